"""The inverse-variance mean of a map over frequency channels."""

import numpy as np

from ...schemas.base import Floats

BLANK = 1e30
"""Values of this size or more are blanks, such as HEALPix's -1.6375e30 in any precision."""


def accumulate(sums: Floats, flux: Floats, weight: Floats) -> None:
    """Add channels to ``sums``, which is Σw and Σwx with shape ``(2, *pixels)``.

    ``flux`` has shape ``(channels, *pixels)``, and so has ``weight`` but for pixel axes of length
    1. Channels are added one at a time, so the sums do not depend on how the band is cut up.
    """
    product = np.empty(sums.shape[1:])
    with np.errstate(over="ignore", invalid="ignore"):
        for x, w in zip(flux, weight, strict=True):
            heaviest = w.max()
            if heaviest <= 0:
                continue
            # Four reductions cost far less than a mask, and a NaN fails each of these tests.
            if not (heaviest < np.inf and w.min() >= 0 and x.min() > -BLANK and x.max() < BLANK):
                good = (w > 0) & (w < np.inf) & (np.abs(x) < BLANK)
                x, w = np.where(good, x, 0), np.where(good, w, 0)
            sums[0] += w
            sums[1] += np.multiply(w, x, out=product, dtype=np.float64)


def inverse_variance(noise: Floats, power: int) -> Floats:
    """Weights from a column of σ to the given power: 1, 2 or -2. Zero where it is not usable."""
    noise = np.asarray(noise, np.float64)
    with np.errstate(all="ignore"):
        weight = noise if power == -2 else 1 / noise ** (2 // power)
        return np.where((noise > 0) & (noise < BLANK), weight, 0.0)


def mark_missing(flux: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """NaN flux and zero weight wherever either is not usable."""
    good = (np.abs(flux) < BLANK) & (weight > 0) & (weight < np.inf)
    return np.where(good, flux, np.nan), np.where(good, weight, 0.0)


def weighted_mean(sums: Floats) -> tuple[Floats, Floats]:
    """The mean and its weight, from the sums of ``accumulate``."""
    with np.errstate(all="ignore"):
        return mark_missing(sums[1] / sums[0], sums[0])
