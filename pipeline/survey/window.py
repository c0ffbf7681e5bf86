"""The days being searched."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats, Ints
from ...schemas.candidate import Candidate
from ...schemas.config import Config
from ...schemas.survey import DayRecord
from ...stages.search.background import Background, Counted
from ...stages.search.bank import Bank
from ...stages.search.bins import Sums, accumulate, partition
from ...stages.search.look import Look
from ...stages.search.model import SearchModel, Significance, search_model, snr_of
from ...stages.search.nuisance import NoiseTerms
from ...stages.search.timeline import first_in_window, on_days, searchable
from ...stages.sky.beam import typical_beam
from ..store.files import digest
from ..store.filters import DRIFT_MODEL, FilterNames
from ..store.folder import Folder
from ..store.ledger import State
from ..store.products import BACKGROUND, load_background, load_bank
from .earlier import EarlierPlanes, is_earlier
from .filtered import Filtered
from .planes import Day, Planes

_TRACK_DAYS = 30
"""A source near the threshold that has not come back by then seldom does."""


def model_of(folder: Folder, state: State) -> SearchModel:
    return search_model(folder.grid, state.config, state.band, state.product)


def _planes(folder: Folder, state: State) -> Planes:
    """The one place where a survey's filter is chosen, from what has been designed for it."""
    if names := FilterNames.among(state.products):
        return Filtered(folder, names=names, settings=(state.config, state.band, state.product))
    if is_earlier(state):
        return EarlierPlanes(folder, reference=state.reference)
    return Planes(folder, state.products.get(DRIFT_MODEL))


def with_their_beam(config: Config, days: Sequence[DayRecord]) -> Config:
    """Each image has a beam of its own, and a source in all of them has the typical one."""
    beams = [day.beam for day in days if day.beam]
    return config.model_copy(update={"beam": typical_beam(beams)}) if beams else config


@dataclass(frozen=True)
class Window:
    """Small enough to go with every task: it names the data rather than holding it.

    ``planes`` reads the days, the store caches them as a `Series`, and `look` does the arithmetic.
    """

    folder: Folder
    config: Config
    band: Band | None
    product: str | None
    bank_name: str
    planes: Planes
    days: Sequence[Day]
    numbers: Ints
    n_observed: int
    """The number of pixels with data on the best-covered day."""
    shares: Mapping[int, float]
    """The `pixel_share` of the candidates, by their pixels."""
    was_variable: Mapping[int, bool]
    """Likewise, whether each that is alerted or taken for a known variable is the latter."""
    background_name: str | None = None
    sign: int = 1
    """Of the templates: -1 searches for dimmings."""

    @staticmethod
    def of(folder: Folder, state: State, *, whole: bool = False) -> "Window":
        """The current window; or, ``whole``, every searchable day of the survey."""
        records, numbers = searchable(state.days, not model_of(folder, state).calibrated)
        first = 0 if whole else first_in_window(numbers, state.config.search.window_days)
        coverage = max((record.quality.coverage for record in records[first:]), default=1)
        return Window(
            folder,
            with_their_beam(state.config, records[first:]),
            state.band,
            state.product,
            state.bank,
            _planes(folder, state),
            [Day.of(record) for record in records[first:]],
            numbers[first:],
            max(round(coverage * folder.grid.n_pixels), 1),
            {one.pixel: one.pixel_share for one in state.candidates if one.pixel_share != 1},
            {
                one.pixel: variable
                for one in state.candidates
                if (variable := "known_variable" in one.vetoes) or one.n_alerts
            },
            state.products.get(BACKGROUND),
        )

    def __getstate__(self) -> dict[str, object]:
        """A worker derives the rest again, which is quicker than sending it."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def model(self) -> SearchModel:
        return search_model(self.folder.grid, self.config, self.band, self.product)

    @property
    def bank(self) -> Bank:
        return load_bank(self.folder, self.bank_name)

    @cached_property
    def templates(self) -> Floats:
        return self.sign * on_days(self.bank.templates, self.numbers)

    @cached_property
    def mjd(self) -> Floats:
        return np.array([day.mjd for day in self.days])

    @property
    def noise(self) -> NoiseTerms:
        return self.planes.noise(self.model, self.days)

    @cached_property
    def look(self) -> Look:
        """Only for a window that has days."""
        times = (self.numbers, self.mjd, self.bins)
        return Look(self.model, self.bank, self.templates, *times, self.noise, self.threshold)

    @cached_property
    def background(self) -> Background | None:
        name = self.background_name
        return None if name is None else load_background(self.folder, name)

    @property
    def significance(self) -> Significance:
        white = (self.config, self.bank, self.n_observed)
        return Significance(*white) if self.background is None else Counted(*white, self.background)

    @cached_property
    def threshold(self) -> float:
        """In ln Λ."""
        return Significance(self.config, self.bank, self.n_observed).threshold

    @property
    def threshold_snr(self) -> float:
        return snr_of(self.threshold)

    def false_alarms_per_year(self, ln_lambda: float) -> float:
        return self.significance.per_year(ln_lambda)

    def observed_mjd(self, pixels: Ints) -> Floats:
        """When the newest day saw each pixel."""
        return self.days[-1].mjd + self.model.geometry.delay_days(pixels)

    def tracks(self, candidate: Candidate) -> bool:
        """Whether a candidate's ln Λ is still updated daily. Old ones would add up without end."""
        if not self.days or candidate.state == "active":
            return True
        age = self.days[-1].mjd - candidate.last_detected_mjd
        just_faded = candidate.last_alert is not None and candidate.last_alert.state == "active"
        return age < _TRACK_DAYS or just_faded

    @cached_property
    def keys(self) -> list[str]:
        return [self.planes.key(day) for day in self.days]

    @cached_property
    def bins(self) -> list[slice]:
        return partition(self.numbers, self.config.search.window_days)

    @cached_property
    def bin_names(self) -> list[str]:
        return [digest(key.encode() for key in self.keys[span]) for span in self.bins]

    def read_day(
        self, day: int, tile: int, where: Ints | slice = slice(None), *, verify: bool = True
    ) -> tuple[Floats, Floats]:
        return self.planes.read(self.days[day], tile, where, verify=verify)

    def sum_bin(self, span: slice, days: Iterable[tuple[Floats, Floats]]) -> Sums:
        """Only the terms of a sky that drifts need each bin's mean time."""
        drifts = self.model.calibrated and self.model.geometry.ring
        return accumulate(days, self.mjd[span] if drifts else None)
