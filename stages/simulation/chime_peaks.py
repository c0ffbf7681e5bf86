"""How high sources stand in the band average of CHIME's maps, by the array as designed."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import RingGrid
from ..sky.geometry import Ring
from .chime_array import REFERENCE_MHZ, Array, meridian_beam
from .injections import Injections

_COLUMNS_TRIED = np.arange(-8, 9)
"""The array's rotation moves a peak by a few columns."""


def _transit_pixels(ring: Ring, apparent: Floats) -> Ints:
    """The upper transit's, unless only the lower is on the map."""
    upper = ring.pixel_at(apparent)
    return np.where(upper < 0, ring.pixel_at(apparent, lower=True), upper)


def _unfolded(ring: Ring, apparent: Floats, pixels: Ints) -> tuple[Floats, Floats]:
    """RA and dec, in radians, of the transits that these pixels see."""
    lower, dec = ring.is_lower_transit(pixels) & (pixels >= 0), np.arcsin(apparent[:, 2])
    ra = np.arctan2(apparent[:, 1], apparent[:, 0])
    return ra + np.pi * lower, np.where(lower, np.pi - dec, dec)


def primary_beam(grid: RingGrid, apparent: Floats) -> Floats:
    """The mean of XX and YY as these map directions transit."""
    ring = Ring(grid)
    dec = _unfolded(ring, apparent, _transit_pixels(ring, apparent))[1]
    return np.asarray(meridian_beam(dec).mean(axis=0))


@dataclass(frozen=True)
class Peaks:
    """An `Imaging` that keeps the sources where they appear at ``mjd``."""

    array: Array
    grid: RingGrid
    mhz: Floats
    injections: Injections
    mjd: float

    def _shares(self, pixels: Ints) -> Floats:
        """For pixels of shape ``(trials, n)``."""
        ring = Ring(self.grid)
        ra, dec = _unfolded(ring, ring.from_icrs(self.injections.vectors, self.mjd), pixels)
        hour_angle, el = np.radians(ring.ra_deg[ring.column_of(pixels)]) - ra, ring.el
        total = sum(
            self.array.response(hour_angle, dec, el[ring.row_of(pixels)], mhz).mean(axis=0)
            * (mhz / REFERENCE_MHZ) ** self.injections.index
            for mhz in self.mhz
        )
        return np.where(pixels < 0, 0, total / self.mhz.size)

    def along_ra(self, east_deg: Floats) -> Floats:
        """A cut through a unit source in the middle row, shape ``(channels, offsets)``."""
        ring, row = Ring(self.grid), self.grid.n_el // 2
        dec = np.radians(ring.dec_deg[row])
        hour_angle = np.radians(east_deg) / np.cos(dec)
        cuts = [self.array.response(hour_angle, dec, ring.el[row], mhz) for mhz in self.mhz]
        return np.asarray(np.mean(cuts, axis=1))

    def brightest_pixels(self) -> Ints:
        ring = Ring(self.grid)
        transit = _transit_pixels(ring, ring.from_icrs(self.injections.vectors, self.mjd))
        tried = ring.shifted(transit, np.array(0), _COLUMNS_TRIED[:, None])
        return np.asarray(tried[self._shares(tried).argmax(axis=0), np.arange(len(transit))])

    def light_curves_mjy(self, pixels: Ints) -> Floats:
        return np.asarray(self._shares(pixels[None]).T * self.injections.flux_mjy)
