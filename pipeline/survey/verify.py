"""Checking a survey's files against its ledger and its cube, and mending what can be derived."""

import json
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...schemas.config import Config
from ...schemas.errors import DamageError, SlowglowError
from ...schemas.survey import DayRecord
from ..bank.files import load_bank
from ..cluster import Cluster
from ..process.progress import track
from ..store import cube, feed
from ..store.files import digest, map_checked, raw, unpack
from ..store.folder import BANKS, CUBE, CURVES, FEED, REFERENCES, SOLUTIONS, SUMS, Folder
from ..store.ledger import Ledger
from . import curves, revise, settings, sums
from .snapshot import Snapshot
from .window import Window
from .writer import DAMAGED, Writer


class Problem(NamedTuple):
    kind: Literal["ledger", "map", "bank", "calibration", "cache", "feed", "metadata"]
    message: str
    slot: int | None = None


def _failure(check: Callable[[], object]) -> str | None:
    try:
        check()
    except (SlowglowError, OSError) as error:
        return str(error).partition("; ")[0]
    return None


def _check_day(folder: Folder, day: DayRecord) -> Problem | None:
    def check() -> None:
        chunks = (
            cube.read_chunk(folder, name, day.slot, tile)
            for name in ("flux", "weight")
            for tile in folder.tiles
        )
        if digest(map(raw, chunks)) != day.digest:
            raise DamageError(f"{folder.root / CUBE}: slot {day.slot} holds another day's data")

    if (cause := _failure(check)) is None:
        return None
    if not day.current:
        outlook = "it had been replaced"
    elif day.set_aside == DAMAGED:
        outlook = f"day {day.day} is set aside until {day.source} is ingested again"
    else:
        outlook = f"after a repair, ingest {day.source} again to restore day {day.day}"
    return Problem("map", f"{cause}; {outlook}", day.slot)


def _check_tile(window: Window, tile: int) -> list[str]:
    """The running sums and the cached light curves against the cube."""
    root, causes = window.folder.root, []

    def check_sums(span: slice, path: Path) -> None:
        stored, built = unpack(path), sums.build(window, span, tile)._asdict()
        if not all(np.allclose(a, built[name], rtol=1e-12, atol=0) for name, a in stored.items()):
            raise DamageError(f"{path}: it disagrees with the cube")

    def check_curves(path: Path) -> None:
        pixels = np.array(unpack(path)["pixels"])
        ours, theirs = (curves.fetch(window, pixels, cached=cached) for cached in (True, False))
        if not np.allclose(ours, theirs, rtol=1e-12, atol=0):
            raise DamageError(f"{path}: it disagrees with the cube")

    for span, name in zip(window.bins, sums.file_names(window, tile), strict=True):
        if (root / SUMS / name).exists() or _is_settled(window):
            causes.append(_failure(partial(check_sums, span, root / SUMS / name)))
    others = [*(root / SUMS).glob(f"*.{tile}.days"), *(root / CURVES).glob(f"ceilings.{tile}")]
    causes += [_failure(partial(map_checked, path)) for path in others]
    causes += [_failure(partial(check_curves, path)) for path in (root / CURVES).glob(str(tile))]
    return [cause for cause in causes if cause]


def _is_settled(window: Window) -> bool:
    """Whether every sum should be there: not after a run that died, or a restore without them."""
    present = {path.name.partition(".")[0] for path in (window.folder.root / SUMS).glob("*")}
    return len(window.days) > 1 and bool(present) and present <= set(window.bin_names)


def _check_feed(root: Path, ledger: Ledger) -> Iterator[Problem]:
    path = root / FEED
    if not path.is_file():
        yield Problem("feed", f"{path}: missing")
        return
    with path.open("rb") as file:
        expected = ledger.alert_lines()
        for number, line in enumerate(file, start=1):
            if line != next(expected, "").encode() + b"\n":
                yield Problem("feed", f"{path}: line {number} differs from the ledger")
                return
        if list(islice(expected, 1)):
            yield Problem("feed", f"{path}: it lacks the latest alerts")


def _check_metadata(folder: Folder) -> Iterator[Problem]:
    home = folder.root / CUBE
    try:
        arrays = json.loads((home / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
        for name, array in arrays.items():
            json.loads((home / name / "zarr.json").read_bytes())
            size = array["chunk_grid"]["configuration"]["chunk_shape"][0]
            for i in range(-(-array["shape"][0] // size) if len(array["shape"]) == 1 else 0):
                map_checked(home / name / f"c.{i}")
    except (OSError, ValueError, KeyError, TypeError, DamageError) as error:
        yield Problem(
            "metadata", f"{home}: its metadata is damaged ({str(error).partition('; ')[0]})"
        )


def _inspect(snapshot: Snapshot, cluster: Cluster) -> list[Problem]:
    folder, state = snapshot.folder, snapshot.state
    root, ledger = folder.root, Ledger(folder.root)
    found = [
        Problem("ledger", f"{ledger.path}: {text}; restore a backup") for text in ledger.problems()
    ]
    checked = track(
        cluster.imap(partial(_check_day, folder), state.days), "Verifying", len(state.days)
    )
    found += filter(None, checked)
    if cause := _failure(partial(load_bank, root / BANKS / f"{state.bank}.npz")):
        found.append(Problem("bank", cause))
    stored = [root / SOLUTIONS / day.solution for day in state.days if day.current and day.solution]
    stored += [root / REFERENCES / state.reference] if state.reference else []
    found += [
        Problem("calibration", c) for path in stored if (c := _failure(partial(map_checked, path)))
    ]
    lost = {problem.slot for problem in found}
    if not any(p.kind == "calibration" for p in found) and lost.isdisjoint(
        d.slot for d in snapshot.window.days
    ):
        tiles = cluster.map(
            partial(_check_tile, snapshot.window), folder.tiles if snapshot.window.days else ()
        )
        found += [Problem("cache", cause) for causes in tiles for cause in causes]
    return [*found, *_check_feed(root, ledger), *_check_metadata(folder)]


def verify(root: Path, cluster: Cluster) -> list[Problem]:
    """What is wrong. Takes no lock: derived files that an ingest retires meanwhile are no fault."""
    snapshot = Snapshot.of(root)
    cluster.require(root)
    found = _inspect(snapshot, cluster)
    if any(problem.kind == "cache" for problem in found):
        again = _inspect(snapshot, cluster)  # a writer may have been replacing that very file
        found = [problem for problem in found if problem in again]
    if found and Snapshot.of(root) != snapshot:
        return [problem for problem in found if problem.kind in ("ledger", "map", "bank")]
    return found


def repair(root: Path, cluster: Cluster) -> tuple[list[Problem], list[Problem]]:
    """What was wrong, and what still is. A day whose map is lost is set aside until redelivered."""
    before = verify(root, cluster)
    kinds = {problem.kind for problem in before}
    if not before or "ledger" in kinds:
        return before, before
    with closing(Writer.existing(root, cluster)) as writer:
        folder, state = writer.folder, writer.state
        if (
            "bank" in kinds
            and settings.adopt_bank(folder, state.config, Config(), cluster).bank != state.bank
        ):
            raise DamageError(f"{root / BANKS}: cannot make the same bank again; restore a backup")
        for name in (SUMS, CURVES):
            folder.sweep(name, ())
        lost = [state.days[p.slot] for p in before if p.slot is not None]
        slots = [day.slot for day in lost if day.current and day.set_aside != DAMAGED]
        if "calibration" in kinds:
            change = {"set_aside": DAMAGED, "set_aside_by_operator": True}
            writer.commit(state.with_days([state.days[s].model_copy(update=change) for s in slots]))
            revise.reprocess(writer, Config())
        elif slots:
            revise.set_aside(writer, slots, DAMAGED)
        elif (window := Window.of(folder, state)).days:
            cluster.map(partial(sums.update_tile, window), folder.tiles)
        feed.publish(folder, writer.ledger, writer.state.n_alerts, rewrite="feed" in kinds)
        cube.describe(folder, writer.state.days, sky=True)
    return before, verify(root, cluster)
