"""The planes that the point-source filter gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats, Ints
from ...schemas.config import Config
from ...stages.filter.evidence import FilteredEvidence
from ...stages.filter.filter import Filter
from ...stages.filter.locate import shares_at
from ...stages.filter.noise import FilteredNoise
from ...stages.filter.plan import advice
from ...stages.filter.strength import strength
from ...stages.response import Response, response_of
from ...stages.search.evidence import Evidence, PixelData
from ...stages.search.look import Look
from ...stages.search.model import SearchModel
from ...stages.search.statistic import blocks
from ..store import filters
from ..store.files import digest
from ..store.filters import FilterNames
from .planes import Day, Planes

_DAYS_AT_ONCE = 48
"""A tile's days with their margins then take about 200 MB."""


@dataclass(frozen=True)
class Filtered(Planes):
    """`Planes` whose pixels are a point source's flux. Days are cached, or filtered when read."""

    names: FilterNames = field(kw_only=True)
    settings: tuple[Config, Band | None, str | None] = field(kw_only=True)
    """From which a worker builds the response."""

    peaks_per_task = 64

    @cached_property
    def response(self) -> Response:
        return response_of(self.folder.grid, *self.settings)

    def __getstate__(self) -> dict[str, object]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @property
    def filter(self) -> Filter:
        return filters.load_filter(self.folder, self.names, self.response)

    def key(self, day: Day) -> str:
        return digest([self.names.plan.encode(), day.key.encode()])

    def _filter(self, days: Sequence[Day], tile: int) -> tuple[Floats, Floats]:
        own, span = self.filter, self.folder.span(tile)
        planes = [filters.read_plane(self.folder, day.plane or "", own.reach(span)) for day in days]
        flux, weight = np.array(planes).swapaxes(0, 1)
        return own.days(span, flux, weight)

    def _outputs(self, day: Day, tile: int, verify: bool) -> tuple[Floats, Floats]:
        if cached := filters.cached_day(self.folder, self.key(day), tile, verify=verify):
            return cached
        flux, weight = self._filter([day], tile)
        return flux[0], weight[0]

    def read(
        self, day: Day, tile: int, where: Ints | slice, *, verify: bool
    ) -> tuple[Floats, Floats]:
        n = len(self.folder.pixels(tile))
        flux, weight = (
            values[:n][where].astype(float) for values in self._outputs(day, tile, verify)
        )
        return flux, weight

    def watched(self, days: Sequence[Day]) -> tuple[Floats, Floats]:
        """The light curves of the watched sources, shape (days, sources)."""
        sizes = {tile: len(self.folder.pixels(tile)) for tile in self.folder.tiles}
        flux, weight = np.empty((2, len(days), len(self.filter.watched)), np.float32)
        for i, day in enumerate(days):
            parts = [np.array(self._outputs(day, tile, True))[:, n:] for tile, n in sizes.items()]
            flux[i], weight[i] = np.hstack(parts)
        return flux, weight

    def update(self, days: Sequence[Day], tile: int) -> None:
        """Cache the days that a tile lacks. Only the survey's writer may."""
        keys = [self.key(day) for day in days]
        lacking = filters.lacking(self.folder, keys, tile)
        for block in blocks(len(lacking), _DAYS_AT_ONCE):
            values = self._filter([days[i] for i in lacking[block]], tile)
            for i, flux, weight in zip(lacking[block], *values, strict=True):
                filters.cache_day(self.folder, keys[i], tile, flux, weight)

    def noise(self, model: SearchModel, days: Sequence[Day]) -> FilteredNoise:
        mjd, scale = np.array([day.mjd for day in days]), model.config.calibration.prior_scale
        return FilteredNoise.of(model.response, self.filter, mjd, scale)

    def rank(self, look: Look, data: PixelData) -> Callable[[Ints], Floats]:
        return partial(strength, self.filter, look, data)

    def evidence(self, peaks: Evidence, own: Ints, was_variable: Mapping[int, bool]) -> Evidence:
        return FilteredEvidence.of(peaks, self.filter, own, was_variable)

    def shares_at(self, pixels: Ints, icrs: Floats) -> Mapping[int, float]:
        return shares_at(self.filter, pixels, icrs)

    def advice(self) -> list[str]:
        return advice(self.filter.plan)
