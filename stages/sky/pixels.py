"""Where each pixel of a grid points, and when.

"Map" directions are unit vectors in the equatorial frame that the pixels are fixed in: CIRS of
date for a ring map, ICRS for a HEALPix map of any frame.
"""

from functools import lru_cache
from typing import Any

import erfa
import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import CHIME_LATITUDE_DEG, Frame, Grid, HealpixGrid, RingGrid
from .astrometry import angles_deg, cirs_to_icrs, icrs_to_cirs, orientation, unit_vectors
from .time import SIDEREAL_DAY


@lru_cache(maxsize=16)
def row_dec_deg(grid: RingGrid) -> Floats:
    """Unfolded declination of each row: beyond 90° lies the lower transit."""
    return np.asarray(CHIME_LATITUDE_DEG + np.degrees(np.arcsin(grid.el)))


def column_ra_deg(grid: RingGrid) -> Floats:
    """The RA on the meridian at each sample."""
    return (grid.ra_start_deg + grid.ra_step_deg * np.arange(grid.n_ra)) % 360


def healpix(grid: HealpixGrid) -> Any:
    from astropy_healpix import HEALPix  # slow to import, and ring surveys never need it

    return HEALPix(grid.nside, order="ring")


def _from_icrs(frame: Frame) -> Floats:
    if frame == "galactic":
        return np.asarray(erfa.s2c(*erfa.icrs2g(*erfa.c2s(np.eye(3)))).T)
    return np.asarray(erfa.ecm06(erfa.DJ00, 0.0)) if frame == "ecliptic" else np.eye(3)


def directions(grid: Grid, pixels: Ints) -> Floats:
    """Map directions of pixel centres, shape ``(*pixels.shape, 3)``."""
    if isinstance(grid, RingGrid):
        row, column = np.divmod(pixels, grid.n_ra)
        return unit_vectors(column_ra_deg(grid)[column], row_dec_deg(grid)[row])
    native = np.stack(healpix(grid).healpix_to_xyz(pixels), axis=-1)
    return np.asarray(native @ _from_icrs(grid.frame))


def is_lower_transit(grid: Grid, pixels: Ints) -> Bools:
    if isinstance(grid, RingGrid):
        return np.asarray(row_dec_deg(grid)[pixels // grid.n_ra] > 90)
    return np.zeros(pixels.shape, bool)


def delay_days(grid: Grid, pixels: Ints) -> Floats:
    """How long after the map's time each pixel was observed."""
    if isinstance(grid, RingGrid):
        return np.asarray(column_ra_deg(grid)[pixels % grid.n_ra] / 360 * SIDEREAL_DAY)
    return np.zeros(pixels.shape)


def to_icrs(grid: Grid, vectors: Floats, mjd: Floats | float) -> Floats:
    """ICRS unit vectors of map directions."""
    return cirs_to_icrs(vectors, orientation(mjd)) if isinstance(grid, RingGrid) else vectors


def from_icrs(grid: Grid, vectors: Floats, mjd: Floats | float) -> Floats:
    """Map directions of ICRS unit vectors."""
    return icrs_to_cirs(vectors, orientation(mjd)) if isinstance(grid, RingGrid) else vectors


@lru_cache(maxsize=16)
def _row_edges_deg(grid: RingGrid) -> Floats:
    dec = row_dec_deg(grid)
    if dec.size == 1:
        return np.asarray(dec + np.array([-0.5, 0.5]) * grid.ra_step_deg)
    padded = np.concatenate([[2 * dec[0] - dec[1]], dec, [2 * dec[-1] - dec[-2]]])
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def pixel_size_deg(grid: Grid, pixels: Ints) -> tuple[Floats, Floats]:
    """East-west and north-south extent on the sky."""
    if isinstance(grid, RingGrid):
        row = pixels // grid.n_ra
        width = grid.ra_step_deg * np.abs(np.cos(np.radians(row_dec_deg(grid))))
        return width[row], np.diff(_row_edges_deg(grid))[row]
    side = np.full(pixels.shape, np.degrees(np.sqrt(4 * np.pi / grid.n_pixels)))
    return side, side


def pixel_at(grid: Grid, vectors: Floats, *, lower: bool = False) -> Ints:
    """The pixel that holds each map direction in the chosen transit, or -1 if none does."""
    if isinstance(grid, HealpixGrid):
        native = np.moveaxis(vectors @ _from_icrs(grid.frame).T, -1, 0)
        found = np.asarray(healpix(grid).xyz_to_healpix(*native), dtype=np.int64)
        return np.full_like(found, -1) if lower else found
    ra, dec = angles_deg(vectors)
    if lower:
        ra, dec = ra + 180, 180 - dec
    row = np.searchsorted(_row_edges_deg(grid), dec) - 1
    step = grid.ra_step_deg
    column = ((ra - grid.ra_start_deg + step / 2) % 360 // step).astype(np.int64)
    if grid.wraps:
        column %= grid.n_ra
    inside = (row >= 0) & (row < grid.n_el) & (column < grid.n_ra)
    return np.where(inside, row * grid.n_ra + column, -1)


def shifted(grid: RingGrid, pixels: Ints, rows: Ints, columns: Ints) -> Ints:
    """The pixels so many rows and columns away, or -1 off the map. Arguments broadcast."""
    row, column = pixels // grid.n_ra + rows, pixels % grid.n_ra + columns
    if grid.wraps:
        column = column % grid.n_ra
    inside = (row >= 0) & (row < grid.n_el) & (column >= 0) & (column < grid.n_ra)
    return np.where(inside, row * grid.n_ra + column, -1)


def neighbours(grid: Grid, pixels: Ints) -> Ints:
    """The adjacent pixels, shape ``(n, 8)``, with -1 where there is none."""
    if isinstance(grid, RingGrid):
        rows, columns = np.array([[-1, -1, -1, 0, 0, 1, 1, 1], [-1, 0, 1, -1, 1, -1, 0, 1]])
        return shifted(grid, pixels[:, None], rows, columns)
    with np.errstate(invalid="ignore"):  # raised for the corners with only seven
        return np.asarray(healpix(grid).neighbours(pixels).T, dtype=np.int64)


def same_grid(a: Grid, b: Grid) -> bool:
    """Equal, apart from the rounding of axes saved in single precision."""
    if not (isinstance(a, RingGrid) and isinstance(b, RingGrid)):
        return a == b
    if a.shape != b.shape:
        return False
    ra_offset = (column_ra_deg(a) - column_ra_deg(b) + 180) % 360 - 180
    return bool(np.abs(ra_offset).max() < 1e-3 and np.allclose(a.el, b.el, rtol=0, atol=1e-6))
