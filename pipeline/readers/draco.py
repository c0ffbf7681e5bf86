"""Ring maps and HEALPix maps as CHIME's draco writes them, in HDF5 or Zarr."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import MAX_PIXELS, Grid, HealpixGrid
from ...schemas.inputs import InputSettings
from ...stages.sky.band_average import mark_missing
from ..cluster import Cluster
from .blocks import Plan, band_average, plan
from .containers import attribute, open_container
from .refusal import NOT_A_MAP, Unusable, check_limit
from .ring_axes import ring_grid
from .spectral import SpectralMap
from .stated import Gaps, OpenedMap, beam_of, nside_of, text_of


@dataclass(frozen=True)
class DracoPixels:
    plan: Plan
    grid: Grid
    columns_and_rows: tuple[Ints, Ints] | None
    """Where a ring map's RA and el samples lie in the grid."""
    mjy: float
    assumed_weight: float | None

    def __call__(self, cluster: Cluster) -> tuple[Floats, Floats]:
        flux, weight = band_average(self.plan, cluster)
        if self.assumed_weight is None:
            weight = weight / self.mjy**2
        else:  # the sums counted samples: a pixel with fewer than the best is noisier
            weight = self.assumed_weight * (weight / max(weight.max(), 1))
        flux, weight = mark_missing(flux * self.mjy, weight)
        return self._place(flux, np.nan), self._place(weight, 0.0)

    def _place(self, values: Floats, missing: float) -> Floats:
        if self.columns_and_rows is None:
            return values
        columns, rows = self.columns_and_rows
        placed = np.full(self.grid.shape, missing)
        placed[rows[:, None], columns] = values.T
        return placed.ravel()


def open_draco(path: Path, gaps: Gaps) -> OpenedMap:
    with open_container(path) as container:
        source = SpectralMap(container)
        attrs = {**container.attrs, **source.flux.array.data.attrs}
        unit = text_of(attribute(attrs, "units", "unit"))
        grid: Grid
        if source.sky_axes == ("pixel",):
            frame = gaps.frame(text_of(attribute(attrs, "frame")), "equatorial")
            grid, places = HealpixGrid(nside=nside_of(source.sky_shape[0]), frame=frame), None
            mjy = gaps.mjy_per_unit(unit)
        else:
            check_limit(source.sky_shape[0] * source.sky_shape[1], MAX_PIXELS, "pixels")
            ra_deg, el = (source.axis(name).astype(np.float64) for name in source.sky_axes)
            grid, columns, rows = ring_grid(ra_deg, el, patch=_is_true(attrs, "slowglow_patch"))
            places, mjy = (columns, rows), gaps.mjy_per_unit(unit, "Jy/beam")
        blocks = plan(path, source, _polarisations(source), _channels(source, gaps.settings))
        weight = None if source.noise else gaps.weight()
        widths = attribute(attrs, "slowglow_beam_deg")
        return OpenedMap(
            grid,
            _dates(attrs),
            simulated=_is_true(attrs, "slowglow_simulated"),
            beam=None if widths is None else beam_of(widths),
            pixels=DracoPixels(blocks, grid, places, mjy, weight),
        )


def _is_true(attrs: Mapping[str, Any], name: str) -> bool:
    return text_of(attribute(attrs, name)).lower() in ("true", "1")


def _dates(attrs: Mapping[str, Any]) -> list[str]:
    dates = []
    for name in ("lsd", "csd"):
        days = {text_of(day) for day in np.ravel(attribute(attrs, name))} - {""}
        if len(days) > 1:
            raise Unusable(f"a stack of {len(days)} sidereal days, not a daily map; {NOT_A_MAP}")
        dates += [f"lsd:{day}" for day in days]
    return dates


def _polarisations(source: SpectralMap) -> list[int]:
    if "pol" not in source.flux.axes:
        return [0]
    names = [text_of(name).upper() for name in source.axis("pol").tolist()]
    for wanted in (("XX", "YY"), ("I",)):
        if found := [names.index(name) for name in wanted if name in names]:
            return found
    raise Unusable(f"its polarisations ({', '.join(names)}) include no XX, YY or I; {NOT_A_MAP}")


def _channels(source: SpectralMap, settings: InputSettings) -> list[int]:
    if settings.freq_range_mhz is None or "freq" not in source.flux.axes:
        return list(range(source.flux.lengths.get("freq", 1)))
    low, high = settings.freq_range_mhz
    centres = source.axis("freq")
    chosen = np.flatnonzero((centres >= low) & (centres <= high))
    if chosen.size == 0:
        raise Unusable(
            f"none of its channels ({centres.min():g} to {centres.max():g} MHz) lies in "
            f"{low:g} to {high:g} MHz; change --freq-range-mhz LO HI"
        )
    return [int(channel) for channel in chosen]
