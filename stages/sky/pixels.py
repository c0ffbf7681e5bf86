"""A `Geometry`'s methods for callers that hold only a grid."""

from typing import cast

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid, RingGrid
from .geometry import Ring, geometry_of


def row_dec_deg(grid: RingGrid) -> Floats:
    return cast(Ring, geometry_of(grid)).dec_deg


def column_ra_deg(grid: RingGrid) -> Floats:
    return geometry_of(grid).ra_deg.copy()


def directions(grid: Grid, pixels: Ints) -> Floats:
    return geometry_of(grid).directions(pixels)


def delay_days(grid: Grid, pixels: Ints) -> Floats:
    return geometry_of(grid).delay_days(pixels)


def to_icrs(grid: Grid, vectors: Floats, mjd: Floats | float) -> Floats:
    return geometry_of(grid).to_icrs(vectors, mjd)


def from_icrs(grid: Grid, vectors: Floats, mjd: Floats | float) -> Floats:
    return geometry_of(grid).from_icrs(vectors, mjd)


def pixel_size_deg(grid: Grid, pixels: Ints) -> tuple[Floats, Floats]:
    return geometry_of(grid).pixel_size_deg(pixels)


def pixel_at(grid: Grid, vectors: Floats, *, lower: bool = False) -> Ints:
    return geometry_of(grid).pixel_at(vectors, lower=lower)


def same_grid(a: Grid, b: Grid) -> bool:
    """Equal, apart from the rounding of axes saved in single precision."""
    if not (isinstance(a, RingGrid) and isinstance(b, RingGrid)):
        return a == b
    if (a.shape, a.site) != (b.shape, b.site):
        return False
    ra_offset = (column_ra_deg(a) - column_ra_deg(b) + 180) % 360 - 180
    return bool(np.abs(ra_offset).max() < 1e-3 and np.allclose(a.el, b.el, rtol=0, atol=1e-6))
