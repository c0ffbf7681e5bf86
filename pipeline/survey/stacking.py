"""Gathering the images of one UTC date into one map on the survey's grid."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote_to_bytes

import numpy as np

from ...schemas.base import Floats
from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.survey import DayRecord, Exposure
from ...stages.search.timeline import day_label
from ...stages.sky.astrometry import angles_deg, unit_vectors
from ...stages.sky.coadd import coadd, mean_time_and_beam
from ...stages.sky.maps import still_fraction
from ..store import cube
from ..store.files import digest, raw
from ..store.ledger import KnownFile, State
from ..store.store import Store
from . import admission

log = logging.getLogger("slowglow")

Outcome = Literal["added", "replaced", "unchanged"]

_SAME_INSTANT_DAYS = 0.01 / 86400
_SAME_PLACE_BEAMS = 1e-3


def file_of(exposure: Exposure) -> Path | None:
    return Path(os.fsdecode(unquote_to_bytes(exposure.file))) if exposure.file else None


def current_day(state: State, label: int) -> DayRecord | None:
    return next((day for day in state.days if day.current and day.day == label), None)


def _same_view(a: Exposure, b: Exposure, beams: float = 1.0) -> bool:
    """Whether both are of one instant, and are centred within so many beams of each other."""
    apart_deg = np.degrees(np.linalg.norm(unit_vectors(a.ra, a.dec) - unit_vectors(b.ra, b.dec)))
    return bool(abs(a.mjd - b.mjd) < _SAME_INSTANT_DAYS and apart_deg < beams * a.beam.ns_deg)


def _same_image(a: Exposure, b: Exposure) -> bool:
    """The weights may differ: a copy may have left its noise map behind."""
    return (a.digest, a.beam) == (b.digest, b.beam) and _same_view(a, b, _SAME_PLACE_BEAMS)


class Stack:
    """`take` each admitted image of one date, then `finish`. It changes nothing in the survey.

    A mean cannot be taken apart. So when an image is replaced, or the stored map is damaged, the
    day is made again from images that ``reread`` fetches from their files.
    """

    def __init__(
        self, store: Store, replacing: bool, reread: Callable[[Path, float], DayMap] | None = None
    ) -> None:
        self._store, self.replacing, self._reread = store, replacing, reread
        self.old: DayRecord | None = None
        self.exposures: list[Exposure] = []
        self.files: list[KnownFile] = []
        self.outcomes: list[Outcome] = []
        self._sums: tuple[Floats, Floats] | None = None
        self._is_borrowed = False
        """Whether the sums are still a single image's own arrays."""

    def take(self, day: DayMap, file: KnownFile | None = None) -> Outcome:
        """Raises `MapError`, and stays as it was, if the image does not belong with the others."""
        new, day = self._placed(day, quote(file.path) if file else None)
        if not self.outcomes:
            self.old = current_day(self._store.state, day_label(day.grid, day.mjd))
            self.exposures = list(self.old.exposures) if self.old else []
        if (outcome := self._listed(new)) != "unchanged":
            self._warn_if_redated(new)
        self.outcomes.append(outcome)
        self.files += [file] if file else []
        self._last = new, day
        if outcome == "added" and not self._must_rebuild:
            self._sums = self._sums or self._stored()
            self._add(day)
        return outcome

    def finish(self) -> DayMap:
        """The day's map. Raises `MapError` if that needs an image that can no longer be had."""
        if self._must_rebuild:
            self._rebuild()
        sums = self._sums or self._stored()
        assert sums is not None
        mjd, beam = mean_time_and_beam(self.exposures)
        others = len(self.exposures) - 1
        source = self.exposures[0].source + f" and {others} more" * bool(others)
        return replace(
            self._last[1], mjd=mjd, flux_mjy=sums[0], weight=sums[1], beam=beam, source=source
        )

    def _placed(self, day: DayMap, file: str | None) -> tuple[Exposure, DayMap]:
        """An image's entry in the ledger, and the image on the survey's grid."""
        ra, dec = angles_deg(admission.image_of(day).projection.centre)
        name, day = digest([raw(day.flux_mjy)]), admission.on_grid(day, self._store.folder.grid)
        still = still_fraction(day.flux_mjy, day.weight)
        admission.refuse_blank(self._store.state, day.source, still)
        source, weight = day.source.encode(errors="replace").decode(), day.weight.mean(dtype=float)
        assert day.beam is not None
        facts = {"mjd": day.mjd, "ra": float(ra), "dec": float(dec), "weight": float(weight)}
        return Exposure(source=source, file=file, digest=name, beam=day.beam, **facts), day

    def _listed(self, new: Exposure) -> Outcome:
        for index, old in enumerate(self.exposures):
            reweighted = not np.isclose(old.weight, new.weight, rtol=1e-6, atol=0)
            meant = self.replacing or old.file == new.file
            if _same_image(old, new) and not (reweighted and meant):
                has_moved = not ((path := file_of(old)) and path.exists())
                if new.file and (has_moved or self.replacing):
                    moved = {"file": new.file, "source": new.source}
                    self.exposures[index] = old.model_copy(update=moved)
                return "unchanged"
        same_file = [old for old in self.exposures if new.file and old.file == new.file]
        rivals = same_file + [old for old in self.exposures if _same_view(old, new)]
        if rivals and not self.replacing:
            held = "this file" if same_file else f"its time and pointing, from {rivals[0].source}"
            raise MapError(
                f"{new.source}: the survey already has different data for {held} "
                f"({admission.date_of(new.mjd)}); pass --replace to use this image instead"
            )
        self.exposures = [*(old for old in self.exposures if old not in rivals), new]
        return "replaced" if rivals else "added"

    def _warn_if_redated(self, new: Exposure) -> None:
        for day in self._store.state.days:
            searched = day.current and not day.set_aside and day is not self.old
            earlier = ((old.file, old.digest) for old in day.exposures)
            if new.file and searched and (new.file, new.digest) in earlier:
                log.warning(
                    "%s: it is also part of day %d (%s); if that date was wrong, run `slowglow "
                    "set-aside` on that day",
                    *(new.source, day.day, admission.date_of(day.mjd)),
                )

    @cached_property
    def _is_damaged(self) -> bool:
        return self.old is not None and not cube.is_intact(self._store.folder, self.old)

    @property
    def _must_rebuild(self) -> bool:
        return "replaced" in self.outcomes or self._is_damaged

    def _stored(self) -> tuple[Floats, Floats] | None:
        if self.old is None:
            return None
        flux, weight = cube.read_day(self._store.folder, self.old.slot)
        flux[weight == 0] = np.nan
        return flux, weight

    def _add(self, day: DayMap) -> None:
        if self._sums is None:
            self._sums, self._is_borrowed = (day.flux_mjy, day.weight), True
            return
        if self._is_borrowed:
            self._sums = self._sums[0].astype(float), self._sums[1].astype(float)
            self._is_borrowed = False
        coadd(*self._sums, day.flux_mjy, day.weight)

    def _rebuild(self) -> None:
        """A day that is out of the search anyway may be replaced without the images it has lost."""
        lenient = self.replacing and self.old is not None and self.old.set_aside_by_operator
        wanted, self.exposures, self._sums = self.exposures, [], None
        for exposure in wanted:
            try:
                found, day = self._fetch(exposure)
            except MapError as error:
                if not lenient:
                    raise MapError(
                        f"its day, {admission.date_of(exposure.mjd)}, must be made again from all "
                        f"its images, but {error}; name that image too, from where it is now, or "
                        "do without it: `slowglow set-aside` the day, then pass --replace"
                    ) from None
                log.warning("%s is made again without an image: %s", self._last[0].source, error)
                continue
            self.exposures.append(exposure.model_copy(update={"weight": found.weight}))
            self._add(day)

    def _fetch(self, exposure: Exposure) -> tuple[Exposure, DayMap]:
        if _same_image(exposure, self._last[0]):
            return self._last
        if (path := file_of(exposure)) is None or self._reread is None:
            raise MapError(f"{exposure.source} is not at hand")
        if not path.exists():
            raise MapError(f"{path} is gone")
        try:
            found, day = self._placed(self._reread(path, exposure.mjd), exposure.file)
        except MapError as error:
            raise MapError(f"one is now refused ({str(error).partition('; ')[0]})") from None
        if not _same_image(exposure, found):
            raise MapError(f"{path} has changed")
        return found, day
