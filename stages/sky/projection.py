"""Between an image's pixels and ICRS, by astropy's WCS."""

import warnings

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import MapError
from ...schemas.grid import ImageGrid
from .astrometry import angles_deg, east_north, unit_vectors

_TRIALS = 9
"""So many places along each axis are tried, in the search for a centre that lies on the sky."""


class Projection:
    """Pixel coordinates count from 0, with x along the first FITS axis.

    Any celestial frame becomes ICRS by one rotation, which is fitted at the centre. That is exact,
    but for FK4, whose terms of aberration change by milliarcseconds across a field.
    """

    def __init__(self, grid: ImageGrid) -> None:
        # astropy's WCS is slow to import, and only images need it.
        from astropy.coordinates import SkyCoord
        from astropy.io.fits import Header
        from astropy.wcs import WCS
        from astropy.wcs.utils import wcs_to_celestial_frame

        try:
            with warnings.catch_warnings(action="ignore"):
                self._wcs = WCS(Header.fromstring(grid.wcs))
                frame = wcs_to_celestial_frame(self._wcs)
        except ValueError as error:
            cause = " ".join(str(error).split())
            raise MapError(f"its WCS does not give places on the sky ({cause})") from None
        self._axes = [self._wcs.wcs.lng, self._wcs.wcs.lat]
        self._rotation = np.eye(3)
        x, y = self._middle(grid)
        middle = self.to_icrs(x, y)
        near = np.array([middle, *(middle + 1e-3 * axis for axis in east_north(middle))])
        icrs = SkyCoord(*angles_deg(near), unit="deg", frame=frame).icrs
        left, _, right = np.linalg.svd(near.T @ unit_vectors(icrs.ra.deg, icrs.dec.deg))
        self._rotation = left @ right

        self.centre: Floats = self.to_icrs(x, y)
        """The ICRS direction of the middle of the image."""
        ends = self.to_icrs(x + np.array([0.5, 0, -0.5, 0]), y + np.array([0, 0.5, 0, -0.5]))
        steps = np.array(east_north(self.centre)) @ (ends[:2] - ends[2:]).T
        self.degrees_per_pixel: Floats = np.degrees(steps)
        """At the centre: east and north (the rows) for a step in x and in y (the columns)."""
        north = east_north(middle)[1] @ self._rotation
        turn = np.arctan2(*np.array(east_north(self.centre)) @ north)
        self.north_deg = float(np.degrees(turn))
        """The position angle in ICRS, at the centre, of north in the image's own frame."""

    def _middle(self, grid: ImageGrid) -> tuple[Floats, Floats]:
        steps = np.linspace(0, 1, _TRIALS)
        x, y = (part.ravel() for part in np.meshgrid(steps, steps))
        order = np.argsort(np.hypot(x - 0.5, y - 0.5), kind="stable")
        x, y = x[order] * (grid.width - 1), y[order] * (grid.height - 1)
        if not (on_sky := np.flatnonzero(np.isfinite(self.to_icrs(x, y)[:, 0]))).size:
            raise MapError("its WCS puts none of its pixels on the sky")
        return x[on_sky[0]], y[on_sky[0]]

    def to_icrs(self, x: Floats | Ints, y: Floats | Ints) -> Floats:
        """Unit vectors, shape ``(*x.shape, 3)``; NaN beyond the projection's edge."""
        world = self._wcs.pixel_to_world_values(x, y)
        with np.errstate(invalid="ignore"):
            return np.asarray(unit_vectors(*(world[i] for i in self._axes)) @ self._rotation)

    def to_pixels(self, vectors: Floats) -> Floats:
        """x and y, shape ``(2, *vectors.shape[:-1])``; NaN where the projection does not reach."""
        with np.errstate(invalid="ignore"):
            world = angles_deg(vectors @ self._rotation.T)
            x, y = self._wcs.world_to_pixel_values(*(world[self._axes.index(i)] for i in (0, 1)))
        return np.array([x, y], float)
