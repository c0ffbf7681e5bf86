"""Noticing that a channel has been flagged inside a sub-band.

It takes its aliases along, so the sub-band changes unlike the rest. Drift does that too, and so do
the lobes and aliases of a source that varies. Those must pass, or the plane would step, so only
what a whole area of the map shows counts.
"""

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats
from ..compiled import compiled
from ..parallel import Each, in_turn
from .levelling import row_blocks

_LANES = 128
_ROWS = 10
_AREAS = ((5, 5), (1, 19))
"""In runs of that many rows, and columns. Flags can be brief, and aliases can end within a map."""
_WIDE = 11
_SAMPLES = 4.0
"""A misfit is as smooth as the sky, so a filter averages it down this much less than noise."""
_TOLERATED = 2.0
"""Up to this many times the variance of the noise, there is none."""


@compiled
def _medians(values: Floats) -> Floats:
    """Down the first axis of (a few, n), ignoring NaN; 0 if all are. Many are sorted at once."""
    count, n = values.shape
    result, lanes = np.zeros(n, values.dtype), np.zeros((count, _LANES), values.dtype)
    seen = np.empty(_LANES, np.int32)
    for first in range(0, n, _LANES):
        width, seen[:] = min(_LANES, n - first), 0
        for i in range(count):
            given, new = values[i, first:], lanes[i]
            for p in range(width):
                seen[p] += given[p] == given[p]
                new[p] = given[p] if given[p] == given[p] else np.inf
            for j in range(i):
                old = lanes[j]
                for p in range(_LANES):
                    a, b = old[p], new[p]
                    old[p], new[p] = a if a < b else b, b if a < b else a
        for p in range(width):
            if seen[p]:
                result[first + p] = (lanes[(seen[p] - 1) // 2, p] + lanes[seen[p] // 2, p]) / 2
    return result


def _median(values: Floats) -> Floats:
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    return _medians(flat).reshape(values.shape[1:])


def _running_median(values: Floats, size: int) -> Floats:
    """Along the first axis, mirrored at its ends."""
    padded = np.pad(values, [(size // 2, size // 2)] + [(0, 0)] * (values.ndim - 1), "symmetric")
    return _median(np.array([padded[i : i + len(values)] for i in range(size)]))


def _scatter(values: Floats, widen: int = 1) -> Floats:
    """The standard deviation about zero, ignoring NaN, in each area: (areas, runs of rows, ra)."""
    padded = np.pad(np.abs(values), ((0, -len(values) % _ROWS), (0, 0)), "symmetric")
    runs = 1.4826 * np.array([_median(run) for run in padded.reshape(-1, _ROWS, values.shape[1])])
    result = []
    for tall, wide in _AREAS:
        column = _running_median(runs, tall) if tall > 1 else runs
        middle = _running_median(column.ravel(), wide).reshape(runs.shape)  # rows barely meet
        result.append(ndimage.maximum_filter1d(middle, wide // 4 * 2 + widen))
    return np.array(result)


def allow_for_misfit(
    level: Floats, change: Floats, weight: Floats, drift: float, each: Each = in_turn
) -> None:
    """Lower the weights where a sub-band changes unlike the rest, by more than the sky could.

    Maps have shape (sub-bands, el, ra). ``drift`` can have changed an alias by that share.
    """
    if len(live := np.flatnonzero(weight.any(axis=(1, 2)))) < 3:
        return
    shared, mean = np.empty((2, *level.shape[1:]), change.dtype)

    def compare(rows: slice) -> None:
        there = weight[live, rows] > 0
        median = _median(np.where(there, change[live, rows], np.nan))
        shared[rows] = np.where(there.any(axis=0), median, np.nan)
        mean[rows] = level[live, rows].mean(axis=0)

    each(compare, row_blocks(level))
    lively = _scatter(shared, _WIDE)

    def lower(b: int) -> None:
        excess = np.where(weight[b] > 0, change[b] - shared, np.nan)
        common = _scatter(excess) ** 2 - lively**2
        if (common.max(axis=0) * weight[b].max() > _TOLERATED).any():
            own = np.where(weight[b] > 0, level[b] - mean, np.nan)
            common -= (drift * _scatter(own, _WIDE)) ** 2
            common = common.max(axis=0).repeat(_ROWS, axis=0)[: len(own)]
            weight[b] /= 1 + _SAMPLES * np.maximum(common * weight[b] - _TOLERATED, 0)

    each(lower, live.tolist())
