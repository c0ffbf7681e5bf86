"""Channels reduced to sub-bands that do not change with the day's weights and flags.

The steady sky is some 2000 times the noise and changes by per cents across a sub-band, so a
weighted mean would move whenever the weights do. A sub-band instead estimates the plain mean of all
its channels, flagged or not. For one polarisation and pixel it is Σ a f, where the coefficients a
sum to 1 and minimise

    V = σ² Σ a² + Σₘ λₘ (Σ a Qₘ)²,    m = 1, 2.

Qₘ is the Legendre polynomial of degree m across the sub-band, less its plain mean over the
channels, and λₘ is the sky's variance in that term. This is a ridge fit of f = b₀ + b₁Q₁ + b₂Q₂,
read off as b₀. V holds the noise and what the fit leaves of the sky, and the weight is 1/V.

σ² is the mean variance of the channels that are there. Their own weights are not used: aliases
differ from each channel to the next by far more than the noise, so any change in a would show.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import groupby

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats
from .band_average import mark_missing
from .sub_band_kernel import gather

SLOPE_OVER_NOISE = 25.0
CURVATURE_OVER_NOISE = 3.0
"""√λ₁ and √λ₂ over the noise of an unflagged sub-band of 25 MHz. Larger values leak less of CHIME's
sky but amplify more noise across a run of flags; the sum is least near these. Without this limit
on the fit, a sub-band with one or two channels left would have no answer."""

_PAIRS = np.triu_indices(3)
_ROWS_AT_ONCE = 16  # so that the temporaries stay in the cache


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
        self.channels_left = self._n_channels = n_channels
        self._pixels, self._rows = pixels, (math.prod(pixels[:-1]), pixels[-1])
        self._flux_sums, self._pixel_sums = np.zeros((3, *self._rows)), np.zeros((7, *self._rows))
        self._row_sums, self._uneven = np.zeros((7, self._rows[0])), np.zeros(self._rows[0], bool)

    def add(
        self, terms: Floats, flux: Floats, weight: Floats, band_sums: Floats | None = None
    ) -> None:
        """``flux`` is ``(channels, *pixels)``; ``weight`` may have pixel axes of length 1.

        The same pass adds to ``band_sums`` just what ``band_average.accumulate`` would.
        """
        weight = np.broadcast_to(weight, (*flux.shape[:-1], weight.shape[-1]))
        flux, weight = (
            np.ascontiguousarray(values, np.float64).reshape(len(flux), self._rows[0], -1).view()
            for values in (flux, weight)
        )
        flux.flags.writeable = weight.flags.writeable = False  # or each kind is compiled anew
        shape = (2, *self._rows)
        gather(
            np.ascontiguousarray(terms[:, _PAIRS[0]] * terms[:, _PAIRS[1]]),
            flux,
            weight,
            np.zeros(shape) if band_sums is None else band_sums.reshape(shape),
            self._flux_sums,
            self._row_sums,
            self._pixel_sums,
            self._uneven,
        )
        self.channels_left -= len(flux)

    def result(self) -> tuple[Floats, Floats]:
        """The flux and its weight: NaN and 0 where no channel has data."""
        flux, weight = self._solve(self._row_sums[..., None], self._flux_sums)
        weight = np.broadcast_to(weight, self._rows).copy()
        rows = np.flatnonzero(self._uneven)
        for at in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[at : at + _ROWS_AT_ONCE]
            flux[some], weight[some] = self._solve(
                self._pixel_sums[:, some], self._flux_sums[:, some]
            )
        return flux.reshape(self._pixels), weight.reshape(self._pixels)

    def _solve(self, weight_sums: Floats, flux_sums: Floats) -> tuple[Floats, Floats]:
        """b₀ = ⟨f⟩ − k · cov(Q, f) and V = (1 + k · ⟨Q⟩) σ²/n, over the n channels there.

        Here k = C⁻¹⟨Q⟩, and C is cov(Q, Q) with σ²/(λ n) added to its diagonal.
        """
        total, variance = weight_sums[0], weight_sums[6]
        with np.errstate(all="ignore"):
            q1, q2, q11, q12, q22 = weight_sums[1:6] / total
            share = self._n_channels / total
            c11 = q11 - q1 * q1 + share / SLOPE_OVER_NOISE**2
            c22 = q22 - q2 * q2 + share / CURVATURE_OVER_NOISE**2
            c12 = q12 - q1 * q2
            determinant = c11 * c22 - c12 * c12
            k1, k2 = (c22 * q1 - c12 * q2) / determinant, (c11 * q2 - c12 * q1) / determinant
            inflation = 1 + k1 * q1 + k2 * q2
            flux = (inflation * flux_sums[0] - k1 * flux_sums[1] - k2 * flux_sums[2]) / total
            return flux, np.where(total > 0, total**2 / (variance * inflation), 0.0)


class BandReduction:
    """One polarisation's band average and sub-bands, from channels that come in any order.

    ``sums`` is as for ``band_average.accumulate``. ``maps`` is flux and weight, with shape
    ``(2, sub-bands, *pixels)`` in float32, and is whole once every channel has been added.
    """

    def __init__(self, band: Band, pixels: tuple[int, ...]) -> None:
        self.sums = np.zeros((2, *pixels))
        self.maps = np.empty((2, band.n_sub_bands, *pixels), np.float32)
        self._band, self._terms, self._pixels = band, terms_of(band), pixels
        self._open: dict[int, SubBandFit] = {}

    def add(self, channels: Sequence[int], flux: Floats, weight: Floats) -> None:
        """``channels`` are places in the band; the arrays are as for ``SubBandFit.add``."""
        owners, stop = self._band.sub_band, 0
        for sub_band, group in groupby(channels, owners.__getitem__):
            run = list(group)
            start, stop = stop, stop + len(run)
            if sub_band not in self._open:
                self._open[sub_band] = SubBandFit(owners.count(sub_band), self._pixels)
            fit = self._open[sub_band]
            fit.add(self._terms[run], flux[start:stop], weight[start:stop], self.sums)
            if not fit.channels_left:
                with np.errstate(over="ignore"):
                    self.maps[0, sub_band], self.maps[1, sub_band] = fit.result()
                del self._open[sub_band]


def mean_of_polarisations(fits: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The plain mean of (flux, weight) pairs, missing wherever one is.

    The primary beams of XX and YY differ by up to a factor of 2, so their shares must not change.
    """
    with np.errstate(all="ignore"):
        flux = reduce(np.add, (flux for flux, _ in fits)) / len(fits)
        return mark_missing(flux, len(fits) ** 2 / reduce(np.add, (1 / w for _, w in fits)))


def sub_band_maps(band: Band, flux: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Flux and weight with shape ``(sub-bands, *pixels)``, in float32 and the units given.

    ``flux`` has shape ``(polarisations, channels, *pixels)``, with channels ascending as in
    ``band``. So has ``weight``, but for pixel axes of length 1.
    """
    fits = []
    for own_flux, own_weight in zip(flux, weight, strict=True):
        reduction = BandReduction(band, flux.shape[2:])
        reduction.add(range(len(band.channel_mhz)), own_flux, own_weight)
        fits.append((reduction.maps[0], reduction.maps[1]))
    return mean_of_polarisations(fits)
