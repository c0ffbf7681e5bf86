"""The steady sources of CHIME's sky, how they vary, and what a catalogue knows of them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import erfa
import numpy as np

from ...schemas.base import Floats, Ints
from ..sky.astrometry import angles_deg, east_north, normalised, unit_vectors
from .chime_field import TYPICAL_INDEX
from .seeds import log_uniform, stream

# Sources per square degree above each flux at 600 MHz: roughly NVSS, and Euclidean at the top.
_FLUX_MJY = np.array([2, 5, 20, 200, 2e3, 2e5])
_DENSITY = np.array([90, 50, 17, 1.8, 0.065, 6.5e-5])
_INDEX_SCATTER = 0.25

# These fit the modulations of ASKAP's VAST light curves.
_MEDIAN_DEPTH, _DEPTH_SCATTER, _DEEPEST = 0.012, 1.05, 0.3
_TIMESCALE_DAYS = (3, 200)

# The Galactic plane at 600 MHz, roughly: a Gaussian ridge that is brighter towards the centre.
_OUTER_KELVIN, _INNER_KELVIN, _INNER_DEG, _PLANE_DEG = 15.0, 100.0, 40.0, 3.0
_MJY_PER_KELVIN_DEG2, _GLOW_ROWS, _FAINTEST_GLOW_MJY = 3369.0, 7, 0.01

CATALOGUE_LIMIT_MJY = 5.0
_WELL_PLACED_MJY, _GOOD_ARCSEC, _POOR_ARCSEC = 20.0, 2.0, 5.0
_CATALOGUE_FLUX_ERROR = 0.3


@dataclass(frozen=True)
class Sources:
    """ICRS unit ``vectors``, and mean fluxes at 600 MHz."""

    vectors: Floats
    flux_mjy: Floats
    spectral_index: Floats
    modulation: Floats
    """The rms of the log flux in the long run; 0 for a source that does not vary."""
    timescale_days: Floats

    @classmethod
    def constant(cls, vectors: Floats, flux_mjy: Floats, spectral_index: float) -> Self:
        ones = np.ones(len(vectors))
        return cls(vectors, flux_mjy, spectral_index * ones, 0 * ones, ones)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        every = [cls.constant(np.zeros((0, 3)), np.zeros(0), 0), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in every]) for f in fields(cls)))

    def take(self, which: Ints) -> Self:
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def __len__(self) -> int:
        return len(self.flux_mjy)


def draw_zone(seed: int, south_deg: int, lively: bool) -> Sources:
    """One degree of declination. Every patch with this seed is then a part of the same sky."""
    rng = stream(seed, "zone", south_deg + 90)
    low, high = np.sin(np.radians([south_deg, south_deg + 1]))
    n = rng.poisson(_DENSITY[0] * 360 * np.degrees(high - low))
    dec_deg = np.degrees(np.arcsin(rng.uniform(low, high, n)))
    rank = np.log(rng.uniform(_DENSITY[-1], _DENSITY[0], n))
    depth = np.minimum(rng.lognormal(np.log(_MEDIAN_DEPTH), _DEPTH_SCATTER, n), _DEEPEST)
    return Sources(
        vectors=unit_vectors(rng.uniform(0, 360, n), dec_deg),
        flux_mjy=np.exp(np.interp(-rank, -np.log(_DENSITY), np.log(_FLUX_MJY))),
        spectral_index=rng.normal(TYPICAL_INDEX, _INDEX_SCATTER, n),
        modulation=depth * lively,
        timescale_days=log_uniform(rng, *_TIMESCALE_DAYS, n),
    )


def glow_zone(south_deg: int) -> Sources:
    """The Galactic plane in one degree of declination, as a lattice finer than any fringe."""
    parts = []
    for dec_deg in south_deg + (np.arange(_GLOW_ROWS) + 0.5) / _GLOW_ROWS:
        around_deg = 360 * np.cos(np.radians(dec_deg))
        n = int(around_deg * _GLOW_ROWS) + 1
        ra_deg = 360 * np.arange(n) / n
        longitude, latitude = np.degrees(erfa.icrs2g(np.radians(ra_deg), np.radians(dec_deg)))
        inner = np.exp(-((((longitude + 180) % 360 - 180) / _INNER_DEG) ** 2))
        kelvin = (_OUTER_KELVIN + _INNER_KELVIN * inner) * np.exp(-((latitude / _PLANE_DEG) ** 2))
        flux_mjy = kelvin * _MJY_PER_KELVIN_DEG2 * around_deg / n / _GLOW_ROWS
        lit = flux_mjy > _FAINTEST_GLOW_MJY
        parts.append(Sources.constant(unit_vectors(ra_deg[lit], dec_deg), flux_mjy[lit], -0.5))
    return Sources.joined(parts)


class Flicker:
    """Daily fluxes whose logarithms are Matérn-3/2 noise: correlation (1 + u) e⁻ᵘ, u = √3 t / τ.

    The noise and its slope are stepped from day 0, so days are quickest in order.
    """

    def __init__(self, sources: Sources, seed: int) -> None:
        self._sources, self._seed = sources, seed
        u = np.sqrt(3) / sources.timescale_days
        self._step = np.exp(-u) * np.array([[1 + u, u], [-u, 1 - u]])
        # With the slope in units of its rms, the state's covariance is the identity.
        (aa, ab), (_, bb) = np.eye(2)[..., None] - np.einsum("ikn,jkn->ijn", self._step, self._step)
        self._kick = np.array([[np.sqrt(aa - ab**2 / bb), ab / np.sqrt(bb)], [0 * u, np.sqrt(bb)]])
        self._latest = 0, self._draw(0)

    def _draw(self, day: int) -> Floats:
        return stream(self._seed, "flicker", day).standard_normal((2, len(self._sources)))

    def flux_mjy(self, day: int) -> Floats:
        depth = self._sources.modulation
        if not depth.any():
            return self._sources.flux_mjy
        known, state = self._latest
        if known > day:
            known, state = 0, self._draw(0)
        for later in range(known + 1, day + 1):
            state = (self._step * state + self._kick * self._draw(later)).sum(axis=1)
        self._latest = day, state
        return np.asarray(self._sources.flux_mjy * np.exp(depth * state[0] - depth**2 / 2))


@dataclass(frozen=True)
class Listed:
    """A catalogue as a user would have it. ``source`` indexes the true ``Sources``."""

    source: Ints
    ra_deg: Floats
    dec_deg: Floats
    flux_mjy: Floats


def listed(sources: Sources, seed: int, limit_mjy: float = CATALOGUE_LIMIT_MJY) -> Listed:
    """With positions to 2″ (5″ below 20 mJy) on each axis and fluxes to 30%."""
    rng = stream(seed, "listed")
    which = np.flatnonzero(sources.flux_mjy > limit_mjy)
    vectors, flux_mjy = sources.vectors[which], sources.flux_mjy[which]
    arcsec = np.where(flux_mjy < _WELL_PLACED_MJY, _POOR_ARCSEC, _GOOD_ARCSEC)
    for axis in east_north(vectors):
        vectors = vectors + axis * np.radians(rng.normal(0, arcsec / 3600))[:, None]
    errors = rng.lognormal(0, _CATALOGUE_FLUX_ERROR, which.size)
    return Listed(which, *angles_deg(normalised(vectors)), flux_mjy * errors)
