"""Channels reduced to sub-bands that do not change with the day's weights and flags.

The steady sky is some 2000 times the noise and changes by per cents across a sub-band, so a
weighted mean would move whenever the weights do. A sub-band instead estimates the plain mean of all
its channels, flagged or not. For one polarisation and pixel it is Σ a f, where the coefficients a
sum to 1 and minimise

    V = Σ a²/w + Σₘ λₘ (Σ a Qₘ)²,    m = 1, 2.

Qₘ is the Legendre polynomial of degree m across the sub-band, less its plain mean over the
channels, and λₘ is the sky's variance in that term. This is a ridge fit of f = b₀ + b₁Q₁ + b₂Q₂,
read off as b₀. V holds the noise and what the fit leaves of the sky, and the weight is 1/V.
"""

from collections.abc import Sequence

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats
from .band_average import BLANK, mark_missing

SLOPE_OVER_NOISE = 25.0
CURVATURE_OVER_NOISE = 3.0
"""√λ₁ and √λ₂ over the noise of an unflagged sub-band, for CHIME's sky in 25 MHz. Without this
limit on the fit, a sub-band with one or two channels left would have no answer."""

_PAIRS = np.triu_indices(3)


def band_of(
    channel_mhz: Sequence[float] | Floats,
    sub_bands: int,
    polarisations: Sequence[str] = ("XX", "YY"),
) -> Band:
    """The channels in ascending order, in runs whose lengths differ by at most one."""
    count = len(channel_mhz)
    return Band(
        channel_mhz=tuple(sorted(map(float, channel_mhz))),
        sub_band=tuple(at * min(sub_bands, count) // count for at in range(count)),
        polarisations=tuple(polarisations),
    )


def terms_of(band: Band) -> Floats:
    """(1, Q₁, Q₂) of each channel within its own sub-band, with shape ``(channels, 3)``."""
    terms = np.ones((len(band.channel_mhz), 3))
    for sub_band in range(band.n_sub_bands):
        own = np.equal(band.sub_band, sub_band)
        mhz = np.array(band.channel_mhz)[own]
        # The outer edges of the outer channels lie at x = ±1.
        x = (2 * mhz - mhz[0] - mhz[-1]) / (np.ptp(mhz) or 1) * (1 - 1 / len(mhz))
        legendre = np.stack([x, 1.5 * x**2 - 0.5], axis=1)
        terms[own, 1:] = legendre - legendre.mean(axis=0)
    return terms


class SubBandFit:
    """One polarisation of a sub-band of ``n_channels``, gathered a few channels at a time."""

    def __init__(self, n_channels: int, pixels: tuple[int, ...]) -> None:
        self._n_channels = n_channels
        self._flux_sums = np.zeros((3, *pixels))
        self._weight_sums = np.zeros((7, *(1,) * len(pixels)))

    def add(self, terms: Floats, flux: Floats, weight: Floats) -> None:
        """``flux`` is ``(channels, *pixels)``; ``weight`` may have pixel axes of length 1."""
        for q, x, w in zip(terms, flux, weight, strict=True):
            if w.shape[-1] > 1 and (w == w[..., :1]).all():
                w = w[..., :1]
            w = np.where((w > 0) & (w < np.inf), w, 0).astype(np.float64)
            if not (x.min() > -BLANK and x.max() < BLANK):
                good = np.abs(x) < BLANK
                x, w = np.where(good, x, 0), np.where(good, w, 0)
            self._flux_sums += np.multiply.outer(q, w * x)
            products = np.multiply.outer(np.outer(q, q)[_PAIRS], w)
            self._weight_sums = self._weight_sums + np.concatenate([products, [w > 0]])

    def result(self) -> tuple[Floats, Floats]:
        """The flux and its weight: NaN and 0 where no channel has data."""
        total, *others, count = self._weight_sums
        with np.errstate(all="ignore"):
            q1, q2, q11, q12, q22 = (moment / total for moment in others)
            share = self._n_channels / count  # an unflagged sub-band's weight, over Σw
            c11 = q11 - q1 * q1 + share / SLOPE_OVER_NOISE**2
            c22 = q22 - q2 * q2 + share / CURVATURE_OVER_NOISE**2
            c12 = q12 - q1 * q2
            determinant = c11 * c22 - c12 * c12
            k1, k2 = (c22 * q1 - c12 * q2) / determinant, (c11 * q2 - c12 * q1) / determinant
            inflation = 1 + k1 * q1 + k2 * q2
            f0, f1, f2 = self._flux_sums
            return mark_missing((inflation * f0 - k1 * f1 - k2 * f2) / total, total / inflation)


def mean_of_polarisations(fits: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The plain mean of (flux, weight) pairs, missing wherever one is.

    The primary beams of XX and YY differ by up to a factor of 2, so their shares must not change.
    """
    with np.errstate(all="ignore"):
        flux = np.mean([flux for flux, _ in fits], axis=0)
        variance = np.mean([1 / weight for _, weight in fits], axis=0) / len(fits)
        return mark_missing(flux, 1 / variance)


def sub_band_maps(band: Band, flux: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Flux and weight with shape ``(sub-bands, *pixels)``, in float32 and the units given.

    ``flux`` has shape ``(polarisations, channels, *pixels)``, with channels ascending as in
    ``band``. So has ``weight``, but for pixel axes of length 1.
    """
    terms, pixels = terms_of(band), flux.shape[2:]
    maps = np.empty((2, band.n_sub_bands, *pixels), np.float32)
    for sub_band in range(band.n_sub_bands):
        own = np.flatnonzero(np.equal(band.sub_band, sub_band))
        fits = [SubBandFit(len(own), pixels) for _ in flux]
        for fit, x, w in zip(fits, flux, weight, strict=True):
            fit.add(terms[own], x[own], w[own])
        maps[:, sub_band] = mean_of_polarisations([fit.result() for fit in fits])
    return maps[0], maps[1]
