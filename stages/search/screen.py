"""The quick, single-precision pass that decides which pixels deserve an exact look."""

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from .bins import Sums
from .look import Look
from .nuisance import NoiseTerms
from .statistic import Matches, Projection, anchored, blocks, dot, reciprocal

__all__ = ["blocks", "screen", "search_days"]

_MARGIN = 0.9
"""By how much the exact ρ may exceed the screen's: ln Λ 14 is let through for 19.1."""


def screen(pixels: Ints, sums: Sums, noise: NoiseTerms, templates: Floats, snr: float) -> Bools:
    """Which light curves may have an exact ρ of ``snr`` or more. Those that overflow pass."""
    bank, best = anchored(templates).astype(np.float32), np.zeros(len(pixels), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks(len(best), 512):
            flux, weight, lag = sums.columns(block)
            if weight.any():
                nuisance = noise.nuisance(pixels[block], lag)
                projection = Projection(flux, np.ascontiguousarray(weight), nuisance)
                best[block] = projection.filter(bank)[0].max(axis=0)
    return ~(best < snr - _MARGIN)


def search_days(look: Look, pixels: Ints, flux: Floats, weight: Floats) -> Matches:
    """Screen daily light curves, shape (days, pixels), without binning; confirm those that pass."""
    flux = flux - dot(flux, weight) * reciprocal(weight.sum(axis=0))
    daily = Sums(flux.astype(np.float32), weight.astype(np.float32))
    noise = look.noise.binned([slice(day, day + 1) for day in range(len(flux))])
    passed = screen(pixels, daily, noise, look.templates, look.threshold_snr)
    return look.confirm(pixels[passed], flux[:, passed], daily.weight[:, passed])
