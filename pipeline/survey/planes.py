"""Where a window's daily planes of flux and weight come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.survey import DayRecord
from ...stages.calibration.solution import Solution
from ...stages.response import Response
from ...stages.search.nuisance import NoiseTerms, Systematics, White, sky_motion
from ...stages.sky.geometry import geometry_of
from ..store import cube
from ..store.filters import read_plane
from ..store.folder import Folder
from ..store.products import load_reference, load_solution


class Day(NamedTuple):
    slot: int
    mjd: float
    digest: str
    solution: str | None
    plane: str | None = None

    @staticmethod
    def of(record: DayRecord) -> "Day":
        return Day(record.slot, record.mjd, record.digest, record.solution, record.plane)

    @property
    def key(self) -> str:
        """Names the day's map and its calibration."""
        return f"{self.mjd:.6f}{self.digest}{self.solution or ''}{self.plane or ''}"


def uncalibrated(
    folder: Folder, day: Day, tile: int, where: Ints | slice = slice(None), *, verify: bool = True
) -> tuple[Floats, Floats]:
    """The plane that a day's solution is fitted to and applied to; see `cube.read_tile`."""
    if day.plane is None:
        return cube.read_tile(folder, day.slot, tile, where, verify=verify)
    pixels = (
        folder.pixels(tile)[where] if isinstance(where, slice) else folder.span(tile).start + where
    )
    return read_plane(folder, day.plane, pixels, verify=verify)


def uncalibrated_map(folder: Folder, day: Day, pixels: Ints | None = None) -> tuple[Floats, Floats]:
    """`uncalibrated` over all the tiles, or in some pixels of any."""
    if day.plane is None:
        return cube.read_day(folder, day.slot, pixels)
    return read_plane(folder, day.plane, slice(None) if pixels is None else pixels)


class Planes(Protocol):
    """Small enough to go with every task: it names the data rather than holding it."""

    def key(self, day: Day) -> str:
        """Names a day's plane: whatever is derived from equal keys is equal."""

    def read(
        self, day: Day, tile: int, where: Ints | slice, *, verify: bool
    ) -> tuple[Floats, Floats]:
        """Flux and weight in part of a tile; see `cube.read_tile`."""

    def noise(self, response: Response, days: Sequence[Day]) -> NoiseTerms:
        """What these days' planes hold besides a constant and white noise."""

    def spikes(self, days: Sequence[Day]) -> Ints:
        """The pixels that were dropped as spikes, once for each such day."""


@dataclass(frozen=True)
class Calibrated:
    """The maps with their solutions applied. A plain survey has none, and no reference sky."""

    folder: Folder
    reference: str | None

    def key(self, day: Day) -> str:
        return day.key

    def read(
        self, day: Day, tile: int, where: Ints | slice, *, verify: bool
    ) -> tuple[Floats, Floats]:
        folder = self.folder
        flux, weight = uncalibrated(folder, day, tile, where, verify=verify)
        if day.solution is None:
            return flux, weight
        start = folder.span(tile).start
        pixels = folder.pixels(tile)[where] if isinstance(where, slice) else start + where
        solution = load_solution(folder, day.solution)
        return solution.apply(geometry_of(folder.grid), flux, weight, pixels)

    def _solutions(self, days: Sequence[Day]) -> list[Solution]:
        return [load_solution(self.folder, day.solution) for day in days if day.solution]

    def noise(self, response: Response, days: Sequence[Day]) -> NoiseTerms:
        if self.reference is None:
            return White()
        reference = load_reference(self.folder, self.reference)
        motion = sky_motion(np.array([day.mjd for day in days]), reference.epoch_mjd.item())
        gain = np.array([solution.gain for solution in self._solutions(days)])
        return Systematics(response, reference.priors, motion, gain)

    def spikes(self, days: Sequence[Day]) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(s.spikes for s in self._solutions(days))])
