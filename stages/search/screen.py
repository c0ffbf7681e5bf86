"""The quick, single-precision pass that decides which pixels deserve an exact look."""

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from .bins import Sums, stack
from .gate import gate
from .look import Look
from .nuisance import NoiseTerms
from .statistic import Matches, Projection, anchored, blocks, dot, reciprocal
from .subspaces import subspaces

_MARGIN = 1.2
"""By how much the exact ρ may exceed that on the bins: ln Λ 12.4 is let through for 19.1. It is
set by steps and short flares, which 8-day bins match at only about 0.9."""

_GATE_MARGIN = 0.8
"""By how much ρ on the bins may exceed the gate's, whose templates are slightly simplified. Gaps
and nuisance terms magnify the difference, but 999 times in 1000 it stays under this."""

_RESTLESS_SIGMAS = 4
"""A pixel whose χ² is so far above its mean is scanned whatever the gate says. That makes sure of
every source well above the threshold, at the price of 1 pixel in 2000."""

_WORTH_A_GATE = 3_000_000
"""Pixels × templates. Fewer are scanned sooner than the gate is set up."""

_STACK_PIXELS, _FILTER_PIXELS = 5120, 512
"""The first spreads the cost of a call for each bin; the second stays in the processor's cache."""


def scan(pixels: Ints, sums: Sums, noise: NoiseTerms, templates: Floats) -> Floats:
    """Each light curve's best ρ over every template; infinite on overflow."""
    bank, best = anchored(templates).astype(np.float32), np.zeros(len(pixels), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks(len(best), _FILTER_PIXELS):
            flux, weight, lag = sums.columns(block)
            if weight.any():
                nuisance = noise.nuisance(pixels[block], lag)
                projection = Projection(flux, np.ascontiguousarray(weight), nuisance)
                best[block] = projection.filter(bank)[0].max(axis=0)
    return np.where(np.isnan(best), np.inf, best)


def _gated(look: Look, pixels: Ints, bins: list[Sums], limit: float) -> tuple[Bools, Bools]:
    """The pixels that the gate passes, and those that it leaves to a scan."""
    bank = subspaces(look.binned_templates, np.array([b.stop - b.start for b in look.bins]))
    snr, chi_square, dof = np.zeros((3, len(pixels)), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for part in blocks(len(pixels), _STACK_PIXELS):
            sums = stack([one.columns(part) for one in bins])[0]
            dof[part] = (sums.weight > 0).sum(axis=0, dtype=np.int16)
            for block in blocks(part.stop - part.start, 2 * _FILTER_PIXELS):
                if dof[part][block].any():
                    flux, weight, lag = sums.columns(block)
                    nuisance = look.binned_noise.nuisance(pixels[part][block], lag)
                    found = gate(flux, weight, nuisance, bank, limit)
                    snr[part][block], chi_square[part][block] = found
    quiet = chi_square <= dof + _RESTLESS_SIGMAS * np.sqrt(2 * dof)
    passed = np.isfinite(snr) & (snr >= limit)
    return passed, ~passed & ~(quiet & (snr < limit - _GATE_MARGIN))


def screen(look: Look, pixels: Ints, bins: list[Sums]) -> Bools:
    """Which pixels may have an exact ρ above the threshold, given their sums in each bin."""
    limit, templates = look.threshold_snr - _MARGIN, look.binned_templates
    if len(pixels) * len(templates) >= _WORTH_A_GATE:
        passed, doubtful = _gated(look, pixels, bins, limit)
    else:
        passed, doubtful = np.zeros(len(pixels), bool), np.ones(len(pixels), bool)
    due = np.flatnonzero(doubtful)
    for chosen in (due[part] for part in blocks(len(due), _STACK_PIXELS)):
        sums = stack([one.columns(chosen) for one in bins])[0]
        passed[chosen] = scan(pixels[chosen], sums, look.binned_noise, templates) >= limit
    return passed


def search_days(look: Look, pixels: Ints, flux: Floats, weight: Floats) -> Matches:
    """Scan daily light curves, (days, pixels), with no bins or gate; confirm those that pass."""
    flux = flux - dot(flux, weight) * reciprocal(weight.sum(axis=0))
    daily = Sums(flux.astype(np.float32), weight.astype(np.float32))
    noise = look.noise.binned([slice(day, day + 1) for day in range(len(flux))])
    passed = scan(pixels, daily, noise, look.templates) >= look.threshold_snr - _MARGIN
    return look.confirm(pixels[passed], flux[:, passed], daily.weight[:, passed])
