"""The days being searched, and how any process gets at their calibrated data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.candidate import Candidate
from ...schemas.config import Config
from ...schemas.survey import DayRecord
from ...stages.calibration.reference import Reference
from ...stages.calibration.solution import Solution
from ...stages.search.bank import Bank
from ...stages.search.bins import partition
from ...stages.search.nuisance import Systematics, sky_motion
from ...stages.search.screen import NuisanceOf
from ...stages.search.statistic import Nuisance, Projection
from ...stages.search.timeline import searchable
from ...stages.sky.astrometry import orientation, sun_and_moon
from ...stages.sky.layout import layout_of
from ...stages.sky.pixels import delay_days
from ..bank.files import load_bank
from ..store import cube
from ..store.files import digest, unpack
from ..store.folder import BANKS, REFERENCES, SOLUTIONS, Folder
from ..store.ledger import State

_YEAR_DAYS = 365.25
_TRACK_DAYS = 30

# These files are named after their content, so a process may keep what it has read.
_bank_at = lru_cache(maxsize=2)(load_bank)
_bodies_at = lru_cache(maxsize=4096)(sun_and_moon)


@lru_cache(maxsize=1)
def _templates_at(path: Path, days: tuple[int, ...]) -> Floats:
    templates = _bank_at(path).templates.take(days, axis=1)
    templates.flags.writeable = False
    return templates


@lru_cache(maxsize=1)
def _reference_at(path: Path) -> Reference:
    return Reference(**unpack(path))


@lru_cache(maxsize=1024)
def _solution_at(root: Path, name: str) -> Solution:
    return Solution(**{key: a.copy() for key, a in unpack(root / SOLUTIONS / name).items()})


def load_reference(folder: Folder, name: str) -> Reference:
    return _reference_at(folder.root / REFERENCES / name)


def load_solution(folder: Folder, name: str) -> Solution:
    return _solution_at(folder.root, name)


class Day(NamedTuple):
    slot: int
    mjd: float
    digest: str
    solution: str | None

    @staticmethod
    def of(record: DayRecord) -> "Day":
        return Day(record.slot, record.mjd, record.digest, record.solution)

    @property
    def key(self) -> str:
        """Names the calibrated data: whatever is derived from equal keys is equal."""
        return f"{self.mjd:.6f}{self.digest}{self.solution or ''}"


@dataclass(frozen=True)
class Window:
    """Small enough to go with every task: it names the data rather than holding it."""

    folder: Folder
    config: Config
    bank_name: str
    reference_name: str | None
    days: Sequence[Day]
    numbers: Ints
    n_observed: int
    """The number of pixels with data on the best-covered day."""

    @staticmethod
    def of(folder: Folder, state: State, *, whole: bool = False) -> "Window":
        """The current window; or, ``whole``, every searchable day of the survey."""
        records, numbers = searchable(state.days, state.config.plain)
        if len(records) and not whole:
            first = int(np.searchsorted(numbers, numbers[-1] - state.config.search.window_days + 1))
            records, numbers = records[first:], numbers[first:]
        coverage = max((record.quality.coverage for record in records), default=1)
        observed = max(round(coverage * folder.grid.n_pixels), 1)
        days = [Day.of(record) for record in records]
        return Window(folder, state.config, state.bank, state.reference, days, numbers, observed)

    @property
    def _bank_path(self) -> Path:
        return self.folder.root / BANKS / f"{self.bank_name}.npz"

    @property
    def bank(self) -> Bank:
        return _bank_at(self._bank_path)

    @property
    def templates(self) -> Floats:
        """The bank on the days that there are, shape (templates, days)."""
        return _templates_at(self._bank_path, tuple((self.numbers - self.numbers[-1] - 1).tolist()))

    @cached_property
    def mjd(self) -> Floats:
        return np.array([day.mjd for day in self.days])

    @property
    def orientation(self) -> Floats:
        return orientation(self.mjd)

    @property
    def sun_and_moon(self) -> Floats:
        """ICRS directions, shape (2, days, 3)."""
        return np.array([_bodies_at(day.mjd + 0.5) for day in self.days]).swapaxes(0, 1)

    def observed_mjd(self, pixels: Ints) -> Floats:
        """When the newest day saw each pixel."""
        return self.days[-1].mjd + delay_days(self.folder.grid, pixels)

    def tracks(self, candidate: Candidate) -> bool:
        """Whether a candidate's ln Λ is still updated daily. Old ones would add up without end."""
        if not self.days or candidate.state == "active":
            return True
        age = self.days[-1].mjd - candidate.last_detected_mjd
        just_faded = candidate.last_alert is not None and candidate.last_alert.state == "active"
        return age < _TRACK_DAYS or just_faded

    @cached_property
    def bins(self) -> list[slice]:
        return partition(self.numbers, self.config.search.window_days)

    @cached_property
    def bin_names(self) -> list[str]:
        return [digest(day.key.encode() for day in self.days[span]) for span in self.bins]

    @property
    def threshold(self) -> float:
        """In ln Λ."""
        if (wanted := self.config.search.false_alarms_per_year) is None:
            return self.config.search.ln_lambda_threshold
        return self.bank.false_alarms.threshold(wanted / _YEAR_DAYS / self.n_observed)

    @property
    def threshold_snr(self) -> float:
        return float(np.sqrt(2 * self.threshold))

    def false_alarms_per_year(self, ln_lambda: float) -> float:
        return self.bank.false_alarms.rate(ln_lambda) * self.n_observed * _YEAR_DAYS

    def read(
        self, day: Day, tile: int, where: Ints | slice = slice(None), *, verify: bool = True
    ) -> tuple[Floats, Floats]:
        """A day's calibrated flux and weight in part of a tile; see `cube.read_tile`."""
        flux, weight = cube.read_tile(self.folder, day.slot, tile, where, verify=verify)
        if day.solution is None:
            return flux, weight
        start = self.folder.span(tile).start
        pixels = self.folder.pixels(tile)[where] if isinstance(where, slice) else start + where
        solution = load_solution(self.folder, day.solution)
        return solution.apply(layout_of(self.folder.grid), flux, weight, pixels)

    @property
    def reference(self) -> Reference | None:
        name = self.reference_name
        return None if name is None else load_reference(self.folder, name)

    @cached_property
    def _motion(self) -> Floats:
        assert self.reference is not None
        return sky_motion(self.mjd, self.reference.epoch_mjd.item())

    @property
    def _solutions(self) -> list[Solution]:
        return [load_solution(self.folder, day.solution) for day in self.days if day.solution]

    def count_spikes(self, pixels: Ints) -> Ints:
        spikes = np.sort(np.concatenate([solution.spikes for solution in self._solutions]))
        return spikes.searchsorted(pixels, side="right") - spikes.searchsorted(pixels)

    def systematics(self, *, binned: bool) -> Systematics:
        """Only for a survey with a reference sky."""
        gain = np.array([solution.gain for solution in self._solutions])
        daily = Systematics(self.folder.grid, self.config.beam, self._motion, gain)
        return daily.binned(self.bins) if binned else daily

    def nuisance_of(self, pixels: Ints, *, binned: bool, single: bool = False) -> NuisanceOf:
        """For light curves whose columns are these pixels, daily or in bins."""
        if (reference := self.reference) is None:
            return lambda columns, lag: None
        systematics = self.systematics(binned=binned)
        if single:
            systematics = systematics.single()

        def nuisance(columns: Ints, lag: Floats | None) -> Nuisance:
            return systematics.nuisance(reference.priors, pixels[columns], lag)

        return nuisance

    def project(self, pixels: Ints, flux: Floats, weight: Floats) -> Projection:
        """Daily light curves of these pixels, ready to filter in double precision."""
        nuisance = self.nuisance_of(pixels, binned=False)(np.arange(len(pixels)), None)
        return Projection(flux, np.asarray(weight, float), nuisance)
