"""The part of the sky that a survey's charts show."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid
from ..sky.astrometry import angles_deg, unit_vectors
from ..sky.geometry import Image, geometry_of
from .angles import equatorial_deg, galactic_deg

Bounds = tuple[float, float, float, float]
"""RA from and to, then declination, in degrees. The second RA may pass 360."""

_PRECESSION_DEG = 0.5
"""Room for the difference between a ring map's frame of date and ICRS."""
_PER_SIDE = 9
_WIDEST_FIELD_DEG = 90.0
"""In RA. A wider image, or one around a pole, is charted as a band of the whole sky."""


def _lattice_deg(image: Image) -> tuple[Floats, Floats]:
    """RA and declination of rows and columns of points, from one edge of the image to the other."""
    x, y = (np.linspace(-0.5, n - 0.5, _PER_SIDE) for n in (image.n_columns, image.n_rows))
    return angles_deg(image.projection.to_icrs(*np.meshgrid(x, y)))


def outline_deg(grid: Grid) -> Floats:
    """RA and declination around a field, shape (points, 2); empty if the grid is no small field."""
    if (image := geometry_of(grid).image) is None:
        return np.empty((0, 2))
    ra, dec = (
        np.concatenate([one[0], one[1:, -1], one[-1, -2::-1], one[-2::-1, 0]])
        for one in _lattice_deg(image)
    )
    ra = np.unwrap(ra, period=360)
    if not np.ptp(ra) < _WIDEST_FIELD_DEG:  # NaN beyond the projection's edge
        return np.empty((0, 2))
    return np.column_stack([ra - ra.min() // 360 * 360, dec])


def bounds_deg(grid: Grid) -> Bounds:
    if len(outline := outline_deg(grid)):
        (west, south), (east, north) = outline.min(axis=0).tolist(), outline.max(axis=0).tolist()
        return west, east, south, north
    if (image := geometry_of(grid).image) and np.isfinite(dec := _lattice_deg(image)[1]).all():
        poles = image.pixel_at(np.array([[0, 0, -1.0], [0, 0, 1.0]])) >= 0
        south, north = np.where(poles, [-90, 90], [dec.min(), dec.max()]).tolist()
        return 0.0, 360.0, south, north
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


def galactic_plane_deg(grid: Grid) -> Floats:
    """RA and declination along it, shape (points, 2): in order of RA, or just across a field."""
    if not len(outline := outline_deg(grid)):
        points = equatorial_deg(np.arange(0.0, 360.0, 2.0), np.zeros(180)).T
        return np.asarray(points[points[:, 0].argsort()].round(2))
    middle, reach = outline.mean(axis=0), 3 * np.ptp(outline[:, 1])
    longitude, latitude = galactic_deg(*middle)
    along = longitude + np.linspace(-reach, reach, 41 if abs(latitude) < reach else 0)
    points = equatorial_deg(along, 0 * along).T
    points[:, 0] += 360 * np.round((middle[0] - points[:, 0]) / 360)
    return np.asarray(points.round(6))
