"""The simulated array, and its dirty image of one point source.

This is written apart from the response that the search uses, so that neither can hide the other's
mistakes. Declinations are unfolded: beyond 90° lies the lower transit, half a turn away in RA.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erfc

from ...schemas.base import Bools, Floats
from ...schemas.grid import CHIME_LATITUDE_DEG
from ...schemas.simulation import Product
from .seeds import stream

LATITUDE = float(np.radians(CHIME_LATITUDE_DEG))
LIGHT_M_MHZ = 299.792458
FEEDS, FEED_SPACING_M, CYLINDER_SPACING_M = 256, 0.3048, 22.0
REFERENCE_MHZ = 600.0
"""Fluxes are stated at this frequency."""

_ROTATION = float(np.radians(-0.071))
_SEPARATION_WEIGHTS = {"ringmap": (4, 6, 4, 2), "ringmap_intercyl": (0, 6, 4, 2)}

# ch_pipeline's parameterised primary beam, for XX and YY.
_WIDTH_MHZ = np.array([14.87857614, 9.95746878])
_MERIDIAN = ((0.99798, 1.29544939, 6), (0.98642, 0.81021333, 3))

_REACH_IN_WIDTHS = 3.8  # where the primary beam is 5e-7
_HANDOVER = 0.15
"""A source near the pole never leaves the beam. Its transits blend over this range of cos H."""
_WIDER, _WEIGHT_ERROR, _RIPPLE, _RIPPLE_MHZ = 1.04, 0.02, 0.03, 30.0


def channel_centres_mhz(count: int) -> Floats:
    """Of equal parts of 400 to 800 MHz, ascending."""
    return 400 + 400 * (np.arange(count) + 0.5) / count


def direction_cosines(hour_angle: Floats, dec: Floats) -> tuple[Floats, Floats]:
    """Across and along the cylinders, from angles in radians."""
    east = -np.cos(dec) * np.sin(hour_angle)
    north = np.cos(LATITUDE) * np.sin(dec) - np.sin(LATITUDE) * np.cos(dec) * np.cos(hour_angle)
    return east + _ROTATION * north, north - _ROTATION * east


def meridian_beam(dec: Floats) -> Floats:
    """The primary beam at transit, for XX and YY: shape ``(2, *dec.shape)``."""
    angle = np.abs(dec - LATITUDE)
    return np.stack([peak * np.exp(-((angle / width) ** n)) for peak, width, n in _MERIDIAN])


def transit_share(hour_angle: Floats) -> Floats:
    """1 about this transit and 0 about the other one; the two add up to 1."""
    return np.asarray(erfc(-np.cos(hour_angle) / _HANDOVER) / 2)


def feed_pattern(offset: Floats, mhz: float) -> Floats:
    """F = [sin(256 u) / (256 sin u)]², with u = π · 0.3048 m · offset / λ for an offset in el."""
    turns = offset * (FEED_SPACING_M * mhz / LIGHT_M_MHZ)
    turns = turns - np.round(turns)
    return np.asarray((np.sinc(FEEDS * turns) / np.sinc(turns)) ** 2)


@dataclass(frozen=True)
class Array:
    """``weights`` are those of cylinders 0 to 3 apart."""

    weights: tuple[float, ...]
    widening: float = 1.0
    ripple: float = 0.0
    ripple_phase: float = 0.0

    @classmethod
    def nominal(cls, product: Product) -> Self:
        weights = _SEPARATION_WEIGHTS[product]
        return cls(tuple(w / sum(weights) for w in weights))

    @classmethod
    def as_built(cls, product: Product, seed: int) -> Self:
        """Unlike the model: a beam 4% wider east-west, weights off by 2%, and a 3% ripple."""
        rng = stream(seed, "array")
        errors = 1 + _WEIGHT_ERROR * rng.permutation([-1, -1, 1, 1])
        weights = tuple((errors * cls.nominal(product).weights).tolist())
        return cls(weights, _WIDER, _RIPPLE, rng.uniform(0, 2 * np.pi))

    def reach(self, mhz: float) -> float:
        """The direction cosine across the cylinders beyond which nothing is seen."""
        return float(_REACH_IN_WIDTHS * self.widening * _WIDTH_MHZ.max() / mhz)

    def fastest_fringe(self, mhz: float) -> float:
        """In radians of phase per unit of that direction cosine, widened by the primary beam."""
        longest = 2 * np.pi * 3 * CYLINDER_SPACING_M * mhz / LIGHT_M_MHZ
        return float(longest + 2 * _REACH_IN_WIDTHS * mhz / _WIDTH_MHZ.min())

    def along_track(self, hour_angle: Floats, dec: Floats, mhz: float) -> tuple[Floats, ...]:
        """``(y, peak, floor)``, such that a unit source's map is peak · F(y − el) + floor.

        ``y`` has the shape that the angles share; the others have XX and YY before it. The floor
        is what leaving out the autocorrelations takes from every row.
        """
        x, y = direction_cosines(hour_angle, dec)
        width = self.widening * _WIDTH_MHZ.reshape(2, *[1] * x.ndim)
        gain = 1 + self.ripple * np.sin(2 * np.pi * mhz / _RIPPLE_MHZ + self.ripple_phase)
        beam = meridian_beam(np.broadcast_to(dec, x.shape)) * np.exp(-((x * mhz / width) ** 2))
        beam *= gain * transit_share(hour_angle)
        phase = 2 * np.pi * CYLINDER_SPACING_M * mhz / LIGHT_M_MHZ * x
        within, *between = self.weights
        fringes = sum(w * np.cos(k * phase) for k, w in enumerate(between, 1))
        return y, beam * (within * FEEDS / (FEEDS - 1) + fringes), beam * (-within / (FEEDS - 1))

    def sees(self, hour_angle: Floats, dec: Floats, mhz: float) -> Bools:
        across = direction_cosines(hour_angle, dec)[0]
        return (np.abs(across) < self.reach(mhz)) & (transit_share(hour_angle) > 1e-9)

    def response(self, hour_angle: Floats, dec: Floats, el: Floats, mhz: float) -> Floats:
        """The map of one transit of a unit source. Arguments broadcast; XX and YY come first."""
        y, peak, floor = self.along_track(hour_angle, dec, mhz)
        return peak * feed_pattern(y - el, mhz) + floor
