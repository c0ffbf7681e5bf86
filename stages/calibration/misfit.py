"""Noticing that a channel has been flagged inside a sub-band.

It takes its aliases along, so the sub-band changes unlike the rest. Drift does that too, and so do
the lobes and aliases of a source that varies. Those must pass, or the plane would step, so only
what a whole area of the map shows counts.
"""

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats
from ..parallel import Each, in_turn
from .levelling import row_blocks
from .patches import nan_median

_ROWS = 10
_AREAS = ((5, 5), (1, 19))
"""In runs of that many rows, and columns. Flags can be brief, and aliases can end within a map."""
_WIDE = 11
_SAMPLES = 4.0
"""A misfit is as smooth as the sky, so a filter averages it down this much less than noise."""
_TOLERATED = 2.0
"""Up to this many times the variance of the noise, there is none."""


def _scatter(values: Floats, widen: int = 1) -> Floats:
    """The standard deviation about zero, ignoring NaN, in each area: (areas, runs of rows, ra)."""
    padded = np.pad(np.abs(values), ((0, -len(values) % _ROWS), (0, 0)), "symmetric")
    runs = 1.4826 * np.nan_to_num(nan_median(padded.reshape(-1, _ROWS, values.shape[1]), 1))
    result = []
    for tall, wide in _AREAS:
        column = ndimage.median_filter(runs, (tall, 1))
        # Along one axis SciPy's running median is far quicker. Rows barely reach into each other.
        middle = ndimage.median_filter(column.ravel(), wide).reshape(runs.shape)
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
        shared[rows] = nan_median(np.where(weight[live, rows] > 0, change[live, rows], np.nan), 0)
        mean[rows] = level[live, rows].mean(axis=0)

    each(compare, row_blocks(level))
    lively = _scatter(shared, _WIDE)

    def lower(b: int) -> None:
        excess, own = (
            np.where(weight[b] > 0, odd, np.nan) for odd in (change[b] - shared, level[b] - mean)
        )
        common = _scatter(excess) ** 2 - lively**2
        if (common.max(axis=0) * weight[b].max() > _TOLERATED).any():
            common -= (drift * _scatter(own, _WIDE)) ** 2
            common = common.max(axis=0).repeat(_ROWS, axis=0)[: len(own)]
            weight[b] /= 1 + _SAMPLES * np.maximum(common * weight[b] - _TOLERATED, 0)

    each(lower, live.tolist())
