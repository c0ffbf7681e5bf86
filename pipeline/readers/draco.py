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
from ...stages.sky.sub_bands import band_of
from ..cluster import Cluster
from .blocks import Plan, Selection, plan, reduce_band
from .containers import attribute
from .formats import open_container
from .refusal import NOT_A_MAP, Unusable, check_limit
from .ring_axes import ring_grid
from .spectral import SpectralMap
from .stated import Gaps, OpenedMap, Planes, beam_of, nside_of, text_of


@dataclass(frozen=True)
class DracoPixels:
    plan: Plan
    grid: Grid
    columns_and_rows: tuple[Ints, Ints] | None
    """Where a ring map's RA and el samples lie in the grid."""
    mjy: float
    assumed_weight: float | None

    def __call__(self, cluster: Cluster) -> Planes:
        (flux, weight), sub_bands = reduce_band(self.plan, cluster)
        # With no noise level, the sums count samples: a pixel with fewer than the best is noisier.
        most = float(max(weight.max(), 1))

        def in_mjy(flux: Floats, weight: Floats) -> tuple[Floats, Floats]:
            assumed = self.assumed_weight
            weight = weight / self.mjy**2 if assumed is None else assumed * (weight / most)
            flux, weight = mark_missing(flux * self.mjy, weight)
            return self._place(flux, np.nan), self._place(weight, 0.0)

        with np.errstate(over="ignore"):
            if sub_bands is None:
                return Planes(*in_mjy(flux, weight))
            placed = np.empty((*sub_bands.shape[:2], self.grid.n_pixels), np.float32)
            for at in range(placed.shape[1]):
                placed[0, at], placed[1, at] = in_mjy(*sub_bands[:, at])
            return Planes(*in_mjy(flux, weight), *placed)

    def _place(self, values: Floats, missing: float) -> Floats:
        if self.columns_and_rows is None:
            return values
        columns, rows = self.columns_and_rows
        placed = np.full(self.grid.shape[::-1], missing, values.dtype)
        placed[columns] = values
        return np.asarray(placed.T[np.argsort(rows)]).ravel()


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
        ring, widths = places is not None, attribute(attrs, "slowglow_beam_deg")
        chosen = _selection(source, gaps.settings, gaps.settings.sub_bands if ring else 1)
        if ring and not chosen.band and widths is None:
            gaps.doubts.append("index_map/freq gives no frequencies, which CHIME's response needs")
        weight = None if source.noise else gaps.weight()
        return OpenedMap(
            grid,
            _dates(attrs),
            simulated=_is_true(attrs, "slowglow_simulated"),
            beam=None if widths is None else beam_of(widths),
            pixels=DracoPixels(plan(path, source, chosen), grid, places, mjy, weight),
            band=chosen.band,
            telescope="chime" if ring and chosen.band and widths is None else None,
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


def _selection(source: SpectralMap, settings: InputSettings, sub_bands: int) -> Selection:
    pols, mhz = _polarisations(source), _frequencies(source)
    if mhz is None:
        if settings.freq_range_mhz and "freq" in source.flux.axes:
            raise Unusable("index_map/freq does not give its frequencies; drop --freq-range-mhz")
        return Selection(list(pols.values()), range(source.flux.lengths.get("freq", 1)), None)
    low, high = settings.freq_range_mhz or (0, np.inf)
    channels = [int(at) for at in np.argsort(mhz, kind="stable") if low <= mhz[at] <= high]
    if not channels:
        raise Unusable(
            f"none of its channels ({mhz.min():g} to {mhz.max():g} MHz) lies in "
            f"{low:g} to {high:g} MHz; change --freq-range-mhz LO HI"
        )
    return Selection(list(pols.values()), channels, band_of(mhz[channels], sub_bands, list(pols)))


def _polarisations(source: SpectralMap) -> dict[str, int]:
    if "pol" not in source.flux.axes:
        return {"I": 0}
    names = [text_of(name).upper() for name in source.axis("pol").tolist()]
    for wanted in (["XX", "YY"], ["I"]):
        if found := {name: names.index(name) for name in wanted if name in names}:
            return found
    raise Unusable(f"its polarisations ({', '.join(names)}) include no XX, YY or I; {NOT_A_MAP}")


def _frequencies(source: SpectralMap) -> Floats | None:
    """Each channel's centre in MHz, if the file states them."""
    if not source.has_axis("freq"):
        return None
    centres = source.axis("freq")
    if centres.dtype.kind not in "fiu" or not np.all((centres > 0) & (centres < np.inf)):
        return None
    return centres.astype(np.float64)
