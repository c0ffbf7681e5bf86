"""The planes that a window searches: its days, as the survey's point-source filter leaves them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.survey import DayRecord
from ...stages.search.evidence import Evidence, PixelData
from ...stages.search.look import Look
from ...stages.search.model import SearchModel
from ...stages.search.nuisance import NoiseTerms, White
from ..store import cube
from ..store.filters import load_drift_model, read_plane
from ..store.folder import Folder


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


@dataclass(frozen=True)
class Planes:
    """All that the search asks of a filter. This one does nothing, and `Filtered` deblends.

    Doing nothing suits a beam without lobes. An image needs no more either: its noise has the
    beam's shape, so each pixel is already the best estimate of a point source there. It is small
    enough to go with every task, since it names the data rather than holding it.
    """

    folder: Folder
    drift_model: str | None = None
    """Names the `DriftModel` of a calibrated ring map."""

    peaks_per_task = 512

    def key(self, day: Day) -> str:
        """Names a day's plane: whatever is derived from equal keys is equal."""
        return day.key

    def pixels(self, tile: int, where: Ints | slice) -> Ints:
        """``where`` counts from the tile's first pixel."""
        span = self.folder.span(tile)
        return self.folder.pixels(tile)[where] if isinstance(where, slice) else span.start + where

    def read(
        self, day: Day, tile: int, where: Ints | slice, *, verify: bool
    ) -> tuple[Floats, Floats]:
        """Flux and weight in part of a tile. A day that is not calibrated is as delivered."""
        if day.plane is None:
            return cube.read_tile(self.folder, day.slot, tile, where, verify=verify)
        whole = isinstance(where, slice) and where == slice(None)
        pixels = self.folder.span(tile) if whole else self.pixels(tile, where)
        return read_plane(self.folder, day.plane, pixels, verify=verify)

    def noise(self, model: SearchModel, days: Sequence[Day]) -> NoiseTerms:
        """What these days' planes hold besides a constant and white noise."""
        if self.drift_model is None:
            return White()
        mjd = np.array([day.mjd for day in days])
        return load_drift_model(self.folder, self.drift_model).noise(model, mjd)

    def rank(self, look: Look, data: PixelData) -> Callable[[Ints], Floats] | None:
        """What marks a source's own pixel among those that it lights, if not ρ."""
        return None

    def evidence(self, peaks: Evidence, own: Ints, was_variable: Mapping[int, bool]) -> Evidence:
        """About the peaks in the pixels ``own``, less any that are another's sidelobes."""
        return peaks[np.flatnonzero(np.isin(peaks.peaks.pixel, own))]

    def shares_at(self, pixels: Ints, icrs: Floats) -> Mapping[int, float]:
        """How much of a source in each direction its pixel shows, where the filter knows."""
        return {}

    def advice(self) -> list[str]:
        """What would make the search deeper."""
        return []
