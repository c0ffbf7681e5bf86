"""Any grid as rows of declination and columns of time, so that a fault is written once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid, HealpixGrid, RingGrid
from ..sky.astrometry import angles_deg
from ..sky.pixels import column_ra_deg, directions, row_dec_deg

DAY_NODES = np.linspace(0, 1, 5)
"""With three, nutation would misplace a 3 kJy source by half the noise."""
_HEALPIX_COLUMNS = 4096


@dataclass(frozen=True)
class Layout:
    """``ra``, ``dec``, ``row`` and ``column`` broadcast to ``grid.shape``.

    Angles are in radians. A ring map's ``dec`` runs beyond the pole, and its ``ra`` is that of the
    meridian. A HEALPix map is cut into equatorial rows about one pixel high.
    """

    ra: Floats
    dec: Floats
    row: Ints
    column: Ints
    n_rows: int
    column_turns: Floats
    """Each column's RA as a fraction of the circle: on a ring map, its time in sidereal days."""


@lru_cache(maxsize=4)
def layout(grid: Grid) -> Layout:
    if isinstance(grid, RingGrid):
        ra_deg, dec_deg = column_ra_deg(grid), row_dec_deg(grid)[:, None]
        row, column = np.arange(grid.n_el)[:, None], np.arange(grid.n_ra)
        return Layout(np.radians(ra_deg), np.radians(dec_deg), row, column, grid.n_el, ra_deg / 360)
    ra_deg, dec_deg = angles_deg(directions(grid, np.arange(grid.n_pixels)))
    assert isinstance(grid, HealpixGrid)
    n_rows = 3 * grid.nside
    return Layout(
        np.radians(ra_deg),
        np.radians(dec_deg),
        np.minimum(((dec_deg + 90) / 180 * n_rows).astype(np.int64), n_rows - 1),
        (ra_deg / 360 * _HEALPIX_COLUMNS).astype(np.int64) % _HEALPIX_COLUMNS,
        n_rows,
        (np.arange(_HEALPIX_COLUMNS) + 0.5) / _HEALPIX_COLUMNS,
    )


def through_the_day(at_nodes: Floats, turns: Floats) -> Floats:
    """A slowly changing array at fractions of a day, by the polynomial through ``DAY_NODES``."""
    basis = np.vander(turns, DAY_NODES.size) @ np.linalg.inv(np.vander(DAY_NODES))
    change = np.einsum("tk,k...->t...", basis, at_nodes - at_nodes[0])
    return np.asarray(at_nodes[0] + change)
