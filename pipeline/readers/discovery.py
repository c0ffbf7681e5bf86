"""Finding the daily maps among files and folders, by their names."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...schemas.errors import MapError
from ...schemas.inputs import InputSettings
from ..process.progress import log
from . import names
from .companions import NOISE_MAP, companion_kind, noise_map_of, reason_to_pass_over
from .names import PRODUCTS, product_of, revision_of
from .refusal import Unusable, refusing

_LEDGER = "ledger.sqlite"


@dataclass(frozen=True)
class Discovery:
    maps: list[Path]
    """Sorted, each once."""
    refused: list[MapError]


def discover(
    paths: Sequence[Path], settings: InputSettings, revision: str | None = None
) -> Discovery:
    """The maps of one revision and product at or under the paths. What is passed over is logged.

    Without a ``revision``, the latest one found is taken.
    """
    search = _Search()
    for path in paths:
        search.add(path)
    search.keep_to(revision)
    search.pair_noise_maps()
    product = settings.product or _choose_product(search.named, search.found)
    maps: dict[str, Path] = {}
    for path in (*search.named, *search.found):
        if (other := product_of(path)) in (None, product):
            maps.setdefault(os.path.realpath(path), path)
        elif path in search.named or product not in PRODUCTS:
            search.refused.append(
                MapError(
                    f"{path}: a {other} map, but the survey takes {product}; "
                    f"ingest it into another survey with --product {other}"
                )
            )
        else:
            search.pass_over(f"{other} (the survey takes {product})", path)
    if search.passed_over:
        counts = (
            f"{len(passed)} {reason}, such as {passed[0].name}"
            for reason, passed in sorted(search.passed_over.items())
        )
        log.info("passed over: %s", "; ".join(counts))
    if paths and not maps and not search.refused:
        log.warning("no daily maps in %s", ", ".join(map(str, paths)))
    return Discovery(sorted(maps.values()), search.refused)


def signature(path: Path, *, strict: bool = False) -> str:
    """A fingerprint from sizes and modification times, which changes when the map does.

    A ``strict`` one also changes when the file is copied over with its size and time kept.
    """

    def stamp(status: os.stat_result) -> str:
        return f"{status.st_size}:{status.st_mtime_ns}" + f":{status.st_ctime_ns}" * strict

    with refusing(path):
        if not path.is_dir():
            return stamp(path.stat())
        listing = sorted(f"{name}:{stamp(status)}" for name, status in _files(str(path), ""))
        return hashlib.sha256(os.fsencode("\n".join(listing))).hexdigest()[:32]


def _files(folder: str, prefix: str) -> Iterator[tuple[str, os.stat_result]]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _files(entry.path, f"{prefix}{entry.name}/")
            else:
                yield prefix + entry.name, entry.stat()


def _choose_product(named: Sequence[Path], found: Sequence[Path]) -> str | None:
    """The commonest product among the files named, or else among those in folders."""
    by_name, in_folders = (Counter(map(product_of, paths)) for paths in (named, found))
    present = [product for product in PRODUCTS if by_name[product] or in_folders[product]]
    chosen = max(present, key=lambda p: (by_name[p], in_folders[p]), default=None)
    if len(present) > 1:
        log.warning("found %s maps: taking %s; --product changes it", " and ".join(present), chosen)
    return chosen


def _is_zarr(folder: Path) -> bool:
    return folder.suffix.lower() == ".zarr" or any(
        (folder / marker).exists() for marker in (".zgroup", "zarr.json")
    )


@dataclass
class _Search:
    named: list[Path] = field(default_factory=list)
    found: list[Path] = field(default_factory=list)
    refused: list[MapError] = field(default_factory=list)
    passed_over: dict[str, list[Path]] = field(default_factory=dict)
    _visited: set[Path] = field(default_factory=set)

    def pass_over(self, reason: str, path: Path) -> None:
        self.passed_over.setdefault(reason, []).append(path)

    def add(self, path: Path, *, named: bool = True) -> None:
        try:
            with refusing(path):
                self._add(path, named)
        except MapError as error:
            self.refused.append(error)

    def pair_noise_maps(self) -> None:
        """A noise map that is named along with its image, as by ``*.fits``, is no epoch."""
        noise = [path for path in self.named if companion_kind(path.name) == NOISE_MAP]
        used = {noise_map_of(path) for path in (*self.named, *self.found)} if noise else set()
        for path in filter(used.__contains__, noise):
            if reason := reason_to_pass_over(path):
                self.named.remove(path)
                self.pass_over(reason, path)

    def keep_to(self, revision: str | None) -> None:
        """Revisions differ in calibration and weights, so mixing them would look like change."""
        own = {path: revision_of(path) for path in (*self.named, *self.found)}
        present = sorted(set(filter(None, own.values())), key=lambda name: (len(name), name))
        if not present:
            return
        named = [name for name in present if any(own[path] == name for path in self.named)]
        chosen = revision or (named or present)[-1]
        for other in present:
            if other == chosen:
                continue
            first = next(path for path in own if own[path] == other)
            count = sum(name == other for name in own.values())
            message = (
                f"{first}{f' and {count - 1} more' * (count > 1)}: {other} is another revision "
                f"than the survey's, {chosen}; give it a survey of its own"
            )
            if other in named or chosen not in present:
                self.refused.append(MapError(message))
            else:
                log.warning("passed over %s", message)
            self.named = [path for path in self.named if own[path] != other]
            self.found = [path for path in self.found if own[path] != other]

    def _add(self, path: Path, named: bool) -> None:
        path.stat()
        folder = path.is_dir() and not _is_zarr(path)
        if path.is_dir() and (path / _LEDGER).exists():
            if named:
                raise Unusable("a survey, not a folder of maps; name the folder the maps are in")
            self.pass_over("survey folder", path)
        elif names.is_unfinished(path):
            if named and not folder:
                raise Unusable("CHIME has not finished this day; wait until it is in rev_NN/<day>")
            self.pass_over("unfinished", path)
        elif folder and names.is_workshop(path):
            self.pass_over("software or settings", path)
        elif folder:
            self._walk(path)
        elif names.is_by_product(path.name):
            raise Unusable("by its name, not a flux map; name the ringmap or ringmap_intercyl file")
        elif not named and (reason := reason_to_pass_over(path)):
            self.pass_over(reason, path)
        else:
            (self.named if named else self.found).append(path)

    def _walk(self, folder: Path) -> None:
        if (real := folder.resolve()) in self._visited:  # links can lead in a circle
            return
        self._visited.add(real)
        paths, of_a_day = sorted(folder.iterdir()), names.is_day_folder(folder)
        days = {names.chime_day(path.name) for path in paths if product_of(path)} - {None}
        for path in paths:
            name = path.name
            stray = names.chime_day(name) in days and not product_of(path)
            if names.is_temporary(name):
                self.pass_over("hidden or temporary", path)
            elif names.is_by_product(name) or stray or (of_a_day and not names.is_daily_map(name)):
                self.pass_over("CHIME products other than flux maps", path)
            elif names.is_map_like(name) or os.path.isdir(path):  # noqa: PTH112 (it never raises)
                self.add(path, named=False)
            else:
                self.pass_over("without a map's extension", path)
