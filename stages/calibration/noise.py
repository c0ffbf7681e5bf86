"""The noise that a day really has, measured from its residuals against the running mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ...schemas.base import Bools, Floats
from ..search.statistic import reciprocal
from ..sky.geometry import Geometry
from .gains import robust_scale

_CLIP = 3.0
_MEAN_CLIPPED, _RELATIVE_SCATTER = 0.7971, 0.752
"""Mean of min(|z|, 3) for a unit Gaussian, and its standard deviation over that mean."""

_LOWEST = 0.7
"""No row is taken to be quieter than this share of the day's noise."""

_COLUMN_BLOCK = 16
"""Columns are judged in runs too, since one alone shows only a large excess."""

_CLEAR_SIGMAS = 4
"""A row or column departs from the rest by this many errors, or is taken to be like them."""

_MIN_BEAMS = 10
"""A shorter row is never taken to differ from the rest."""

_PASSES, _SETTLED = 8, 1.3
"""Clipping lets a pass raise the noise only a few times, so passes go on until none adds this."""

_FAINT, _BRIGHT, _MIN_BRIGHT = 0.5, 0.9, 50
"""Quantiles of flux: the noise is measured below one, and the gain error above the other."""

_PRECISION = 1e-4
"""Of a fitted scale, whose statistical error is a few times 10⁻³ at best."""

_GAIN_ERRORS = (1e-6, 0.3)
"""From rounding, to where a day is no use."""

_MIN_GAIN_ERROR = 5e-4
"""Slow errors that the nuisance terms miss (third-order drift, a wandering mean) are smaller
than this on any one day, but add up over a year. It keeps them from alerting on bright sources."""


@dataclass(frozen=True)
class Noise:
    """The true noise is the claimed noise times its row's factor and its column's."""

    row: Floats
    column: Floats
    gain_error: float
    """The fractional scatter that remains in the steady sources."""


def _unit_scatter(z_of: Callable[[float], Floats], low: float, high: float) -> float:
    """The value between two limits at which the residuals have unit scatter; they fall with it."""

    def excess(ln_value: float) -> float:
        return robust_scale(z_of(np.exp(ln_value))) - 1

    a, b = np.log([low, high])
    if excess(a) <= 0:
        return low
    return high if excess(b) >= 0 else float(np.exp(brentq(excess, a, b, xtol=_PRECISION)))


def _departure(total: Floats, count: Floats) -> Floats:
    """The scatter of each group of residuals where it is clearly not 1; else 1."""
    ratio = total * reciprocal(count) / _MEAN_CLIPPED
    clear = np.abs(ratio - 1) * np.sqrt(count) > _CLEAR_SIGMAS * _RELATIVE_SCATTER
    return np.where(clear, np.maximum(ratio, _LOWEST), 1)


def measure_noise(
    geometry: Geometry,
    residual: Floats,
    claimed: Floats,
    structure: Floats,
    usable: Bools,
    beams_in_row: Floats | float = np.inf,
) -> Noise:
    """Fit variance = (row × column)² claimed + (gain_error × structure)²."""
    sample = np.flatnonzero(usable)
    sample = sample[:: 1 + len(sample) // 100_000]
    faint, bright = np.quantile(structure[sample], [_FAINT, _BRIGHT])
    quiet, loud = sample[structure[sample] <= faint], sample[structure[sample] > bright]

    scale = robust_scale(residual[quiet] / np.sqrt(claimed[quiet]))
    if scale < 1e-6:  # a noiseless model map: all there is to go by is what its weights claim
        return Noise(np.ones(geometry.n_rows), np.ones(geometry.n_columns), 0.0)

    gain_error = 0.0
    r, rest = residual[loud], scale**2 * claimed[loud]
    if len(loud) >= _MIN_BRIGHT and robust_scale(r / np.sqrt(rest)) > 1 + 3 / np.sqrt(len(loud)):
        flux = structure[loud]
        gain_error = _unit_scatter(lambda e: r / np.sqrt(rest + (e * flux) ** 2), *_GAIN_ERRORS)

    row, column = np.full(geometry.n_rows, scale), np.ones(geometry.n_columns)
    size, rest = np.abs(residual) * usable, (gain_error * structure) ** 2
    count = geometry.table(usable.astype(float))
    by_row, by_column = count.sum(axis=1), count.sum(axis=0)
    # Near the pole one source fills a row, and must not be taken for its noise.
    by_row *= beams_in_row >= _MIN_BEAMS
    block = np.arange(geometry.n_columns) // _COLUMN_BLOCK
    starts = np.arange(0, geometry.n_columns, _COLUMN_BLOCK)
    for _ in range(_PASSES):
        variance = geometry.spread((row[:, None] * column) ** 2) * claimed + rest
        z = geometry.table(np.minimum(size / np.sqrt(variance), _CLIP))
        rows, totals = _departure(z.sum(axis=1), by_row), z.sum(axis=0)
        blocks = _departure(*(np.add.reduceat(x, starts) for x in (totals, by_column)))[block]
        columns = blocks * np.maximum(_departure(totals / blocks, by_column), 1)
        row, column = np.maximum(row * rows, _LOWEST * scale), np.maximum(column * columns, 1)
        if max(rows.max(), columns.max()) < _SETTLED:
            break
    return Noise(row, column, max(gain_error, _MIN_GAIN_ERROR))
