"""A point source in one channel of a CHIME ring map, in closed form.

The numbers are those of CHIME's array and of the parameterised primary beam in ch_pipeline. With
x and y the source's direction cosines across and along the cylinders, and λ the wavelength,

    map = flux · meridian(za) · exp(−(x ν / s)²) · [w₀ (256 F − 1)/255 + F Σₖ wₖ cos(2π k D x/λ)]
    F = [sin(256 u) / (256 sin u)]²,    u = π d (y − el)/λ,    k = 1, 2, 3.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import CHIME_LATITUDE_DEG

FEEDS = 256
FEED_SPACING_M = 0.3048
CYLINDER_SPACING_M = 22.0
ROTATION = float(np.radians(-0.071))
LATITUDE = float(np.radians(CHIME_LATITUDE_DEG))
WAVELENGTH_M_MHZ = 299.792458

SEPARATION_WEIGHTS = {
    "ringmap": np.array([4, 6, 4, 2]) / 16,
    "ringmap_intercyl": np.array([0, 6, 4, 2]) / 12,
}
"""wₖ of each product, for cylinders 0 to 3 apart."""


class Feed(NamedTuple):
    """One polarisation's primary beam: ``peak · exp(−|za / scale|^power)`` on the meridian."""

    width_mhz: float
    peak: float
    scale: float
    power: int

    def meridian(self, zenith_angle: Floats) -> Floats:
        """The angle is in radians, at transit."""
        return np.asarray(self.peak * np.exp(-(np.abs(zenith_angle / self.scale) ** self.power)))

    def across(self, x: Floats, mhz: Floats) -> Floats:
        return np.asarray(np.exp(-((x * mhz / self.width_mhz) ** 2)))


POLARISATIONS = {
    "XX": Feed(14.87857614, 0.99798, 1.29544939, 6),
    "YY": Feed(9.95746878, 0.98642, 0.81021333, 3),
}


def array_cosines(hour_angle: Floats, dec: Floats) -> tuple[Floats, Floats]:
    """x and y of the rotated array, from radians. Beyond 90°, ``dec`` is the lower transit."""
    east = -np.cos(dec) * np.sin(hour_angle)
    north = np.cos(LATITUDE) * np.sin(dec) - np.sin(LATITUDE) * np.cos(dec) * np.cos(hour_angle)
    return east + ROTATION * north, north - ROTATION * east


def peak_hour_angle(dec: Floats) -> Floats:
    """Where x is 0: the rotated array sees a source peak off the meridian, by 4.26′ × sin(za)."""
    return np.asarray(np.arcsin(np.clip(ROTATION * np.sin(dec - LATITUDE) / np.cos(dec), -1, 1)))


def north_south(offset: Floats, mhz: Floats) -> Floats:
    """F at ``offset`` = y − el. It repeats every λ/d, which makes the aliases."""
    turns = offset * FEED_SPACING_M * mhz / WAVELENGTH_M_MHZ
    turns = turns - np.rint(turns)
    return np.asarray((np.sinc(FEEDS * turns) / np.sinc(turns)) ** 2)


def alias_offset(mhz: float) -> float:
    """How far in el a source's copy lies."""
    return WAVELENGTH_M_MHZ / mhz / FEED_SPACING_M


def east_west(x: Floats, mhz: Floats, weights: Floats) -> tuple[Floats, float]:
    """The bracket is ``F · first + second``; the second is the missing autocorrelations."""
    phase = 2 * np.pi * CYLINDER_SPACING_M * x * mhz / WAVELENGTH_M_MHZ
    fringes = sum(weights[k] * np.cos(k * phase) for k in (1, 2, 3))
    return np.asarray(fringes + weights[0] * FEEDS / (FEEDS - 1)), -weights[0] / (FEEDS - 1)


def channel_response(
    hour_angle: Floats, dec: Floats, el: Floats, mhz: Floats, polarisation: str, product: str
) -> Floats:
    """The share of a source's flux in a pixel. Angles are in radians, and all arrays broadcast."""
    feed, (x, y) = POLARISATIONS[polarisation], array_cosines(hour_angle, dec)
    fringes, pedestal = east_west(x, mhz, SEPARATION_WEIGHTS[product])
    primary = feed.meridian(dec - LATITUDE) * feed.across(x, mhz)
    return np.asarray(primary * (north_south(y - el, mhz) * fringes + pedestal))
