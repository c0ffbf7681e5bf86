"""The running statistics: per-pixel weighted sums in time bins.

Sums per template would outgrow the cube. Sums per bin are exact for any weights, do not depend on
the bank, and a bin is simply rebuilt from its few days when one of them changes.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..compiled import compiled
from .statistic import reciprocal

BIN_DAYS = 8
_UNBINNED_DAYS = 64
"""A year makes about this many bins, so no shorter window gains from them."""

_OLDEST_DAYS = 3
"""Of a flare that is leaving the window only a day or two remain, which a bin would drown."""


class Sums(NamedTuple):
    """One bin, each field of shape (pixels,); or several bins, (bins, pixels)."""

    flux: Floats
    """Σwx / Σw, in double precision because a steady source may be 10⁸ σ. 0 where missing."""
    weight: Floats
    lag: Floats | None = None
    """Weighted mean time less the plain mean, in days: gaps shift the epoch of a drifting sky."""

    def columns(self, chosen: Ints | slice) -> "Sums":
        """Of some of the pixels."""
        lag = None if self.lag is None else self.lag[..., chosen]
        return Sums(self.flux[..., chosen], self.weight[..., chosen], lag)


def partition(days: Ints, window_days: int) -> list[slice]:
    """Group the ascending day numbers of a window into bins.

    Bins lie on absolute day numbers, so they outlast the window's motion. The newest 8 to 15 days
    stay single, for young afterglows, and so do the oldest 3 to 10, for those that are leaving.
    """
    if len(days) <= _UNBINNED_DAYS:
        return [slice(i, i + 1) for i in range(len(days))]
    start = days // BIN_DAYS * BIN_DAYS
    oldest = max(days[0], days[-1] - window_days + 1)
    whole = (start >= oldest + _OLDEST_DAYS) & (start + 2 * BIN_DAYS <= days[-1] + 1)
    label = np.where(whole, start, days)
    edges = [0, *(np.flatnonzero(np.diff(label)) + 1).tolist(), len(days)]
    return [slice(a, b) for a, b in pairwise(edges)]


def average(values: Floats, bins: list[slice]) -> Floats:
    """The plain mean over each bin, along the first axis."""
    counts = np.array([b.stop - b.start for b in bins]).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(np.add.reduceat(values, [b.start for b in bins]) / counts)


def accumulate(days: Iterable[tuple[Floats, Floats]], mjd: Floats | None = None) -> Sums:
    """Sum the (flux, weight) of a bin's days. ``lag`` is kept only if their times are given."""
    first, *rest = days
    if not rest:
        return Sums(first[0], first[1].astype(np.float32))
    total, moment, lag = (np.zeros(first[0].shape) for _ in range(3))
    for i, (flux, weight) in enumerate([first, *rest]):
        total += weight
        moment += weight * flux
        if mjd is not None:
            lag += weight * (mjd[i] - mjd.mean())
    inverse = reciprocal(total)
    mean_lag = None if mjd is None else (lag * inverse).astype(np.float32)
    return Sums(moment * inverse, total.astype(np.float32), mean_lag)


def stack(bins: list[Sums]) -> tuple[Sums, Floats]:
    """Bins as single-precision arrays about each pixel's mean level, and that level in mJy."""
    shape = (len(bins), len(bins[0].flux))
    flux, weight = np.empty(shape, np.float32), np.empty(shape, np.float32)
    lag = np.zeros(shape, np.float32) if any(one.lag is not None for one in bins) else None
    level, total = np.zeros((2, shape[1]))
    for i, one in enumerate(bins):
        _add(one.flux, one.weight, weight[i], level, total)
        if lag is not None and one.lag is not None:
            lag[i] = one.lag
    level *= reciprocal(total)
    for i, one in enumerate(bins):
        _subtract(one.flux, level, flux[i])
    return Sums(flux, weight, lag), level


@compiled
def _add(flux: Floats, weight: Floats, kept: Floats, moment: Floats, total: Floats) -> None:
    for p in range(len(kept)):
        kept[p] = weight[p]
        moment[p] += flux[p] * kept[p]
        total[p] += kept[p]


@compiled
def _subtract(flux: Floats, level: Floats, result: Floats) -> None:
    for p in range(len(result)):
        result[p] = flux[p] - level[p]


def add_up(flux: Floats, weight: Floats, level: Floats, binned_weight: Floats) -> bool:
    """Whether daily light curves have the total weight and the mean level of their bins.

    The slack is a hundredth of the mean's error, plus the rounding of single and double precision.
    """
    total, excess = binned_weight.sum(axis=0, dtype=float), flux - level
    pull = weight * excess
    slack = 0.01 * np.sqrt(total) + 1e-6 * np.abs(pull).sum(axis=0) + 1e-12 * total * np.abs(level)
    same_total = np.abs(weight.sum(axis=0, dtype=float) - total) <= 1e-5 * total
    return bool((same_total & (np.abs(pull.sum(axis=0)) <= slack)).all())
