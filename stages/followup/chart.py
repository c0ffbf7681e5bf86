"""The part of the sky that a survey's charts show."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid
from ..sky.astrometry import unit_vectors
from ..sky.geometry import geometry_of
from .angles import equatorial_deg

Bounds = tuple[float, float, float, float]
"""RA from and to, then declination, in degrees. The second RA may pass 360."""

_PRECESSION_DEG = 0.5
"""Room for the difference between a ring map's frame of date and ICRS."""


def bounds_deg(grid: Grid) -> Bounds:
    if (ring := geometry_of(grid).ring) is None:
        return 0.0, 360.0, -90.0, 90.0
    dec, grid = ring.dec_deg, ring.grid
    folded, margin = np.minimum(dec, 180 - dec), _PRECESSION_DEG + grid.ra_step_deg / 2
    south, north = max(folded.min() - margin, -90.0), min(folded.max() + margin, 90.0)
    width = (grid.n_ra - 1) * grid.ra_step_deg + 2 * margin
    if width >= 360 or dec.max() > 90:
        return 0.0, 360.0, float(south), float(north)
    west = (grid.ra_start_deg - margin) % 360
    return west, west + width, float(south), float(north)


def sample_pixels(grid: Grid, shape: tuple[int, int], mjd: float) -> Ints:
    """The pixel at the centre of each cell of a chart, or -1. Rows rise in dec, columns in RA."""
    west, east, south, north = bounds_deg(grid)
    up, across = ((np.arange(n) + 0.5) / n for n in shape)
    ra, dec = np.meshgrid(west + (east - west) * across, south + (north - south) * up)
    geometry = geometry_of(grid)
    vectors = geometry.from_icrs(unit_vectors(ra, dec), mjd)
    upper = geometry.pixel_at(vectors)
    return np.where(upper >= 0, upper, geometry.pixel_at(vectors, lower=True))


def galactic_plane_deg() -> Floats:
    """RA and declination along it, shape (points, 2), in order of RA."""
    points = equatorial_deg(np.arange(0.0, 360.0, 2.0), np.zeros(180)).T
    return np.asarray(points[points[:, 0].argsort()].round(2))
