"""Each light curve's best template, exactly, at less than half the cost of trying them all.

Every template is tried in single precision, on the days since it began. Those that rounding could
have kept from first place are tried again in double precision.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..compiled import compiled, compiled_with
from .statistic import Matches, Projection, anchored, blocks, reciprocal

_RUNS, _PIXELS = 6, 32
"""The templates are taken in so many runs, by their first days, on so many pixels at once."""
_ROUNDING = np.float32(5e-6)
"""Of a sum over a year in single precision, as a share of its terms' sizes: ten times the usual."""
_FLUSHED, _SLACK = 1e-17, np.float32(1e-12)
"""Smaller shares of the largest value become 0, as their products would be slow; and the most that
this can change a sum."""
_ABSORBED, _TINY = 100 * np.finfo(float).eps, np.finfo(float).tiny


class _Run(NamedTuple):
    """Some templates from the first day of any: shape (days, templates), scaled to 1."""

    first: int
    shapes: Floats
    squares: Floats


class Shortlist:
    """Of templates, shape (templates, days)."""

    def __init__(self, templates: Floats) -> None:
        self._exact = exact = np.ascontiguousarray(anchored(templates), float)
        self._first = (exact != 0).argmax(axis=1)
        self._order, self._runs = np.argsort(self._first, kind="stable"), []
        for chosen in np.array_split(self._order, min(_RUNS, len(exact))):
            shapes = exact[chosen, (first := int(self._first[chosen[0]])) :]
            shapes = (shapes * reciprocal(np.abs(shapes).max(axis=1))[:, None]).astype(np.float32)
            shapes *= np.abs(shapes) > _FLUSHED
            squares = np.square(shapes)
            self._runs.append(_Run(first, shapes.T, (squares * (squares > _FLUSHED)).T))

    def best(self, pixels: Ints, projection: Projection) -> Matches:
        """As `best_matches`, for a projection in double precision."""
        n_terms, n = len(projection.axes), len(pixels)
        snr, amplitude, template = np.zeros(n), np.zeros(n), np.zeros(n, np.int64)
        parts = (projection.weight, projection.residual, projection.weighted_axes)
        weight, residual, axes = map(np.ascontiguousarray, parts)
        for block in blocks(n, _PIXELS):
            exact = np.empty((n_terms + 3, block.stop - block.start, projection.n_days))
            rough = np.empty(exact.shape, np.float32)
            _by_pixel(weight, residual, axes, block.start, exact, rough)
            flat, done = rough.reshape(-1, projection.n_days), 0
            lower, upper = np.empty((2, exact.shape[1], len(self._exact)), np.float32)
            for first, shapes, squares in self._runs:
                sums = (flat[len(upper) :, first:] @ shapes).reshape(n_terms + 2, len(upper), -1)
                _bound(flat[: len(upper), first:] @ squares, sums, done, lower, upper)
                done += shapes.shape[1]
            wanted = upper >= np.maximum(lower.max(axis=1, keepdims=True), _SLACK)
            found = (snr[block], template[block], amplitude[block])
            _choose(exact, self._exact, self._first, self._order, wanted, *found)
        return Matches(pixels, snr, template, amplitude)


@compiled
def _by_pixel(
    weight: Floats, residual: Floats, axes: Floats, first: int, exact: Floats, rough: Floats
) -> None:
    """Rows of w, and of w times the residual, the constant and each term: (rows, pixels, days).

    ``rough`` is the same with the weights summing to 1 and the residual's χ² at 1.
    """
    count, n, n_days = exact.shape
    for t in range(n_days):
        for p in range(n):
            exact[0, p, t], exact[2, p, t] = weight[t, first + p], residual[t, first + p]
    for k in range(count - 3):
        for t in range(n_days):
            for p in range(n):
                exact[3 + k, p, t] = axes[k, t, first + p]
    for p in range(n):
        total = chi_square = _TINY
        for t in range(n_days):
            exact[1, p, t] = exact[0, p, t] * exact[2, p, t]
            total, chi_square = total + exact[0, p, t], chi_square + exact[1, p, t] * exact[2, p, t]
        root = 1 / np.sqrt(total)
        for t in range(n_days):
            exact[2, p, t] = exact[0, p, t] * root
        for k in range(count):
            scale = root * (root if k == 0 else 1 / np.sqrt(chi_square) if k == 1 else 1.0)
            for t in range(n_days):
                value = exact[k, p, t] * scale
                rough[k, p, t] = value if abs(value) > _FLUSHED else 0.0


@compiled
def _bound(whole: Floats, sums: Floats, done: int, lower: Floats, upper: Floats) -> None:
    """On ρ, for the templates from ``done`` on, given Σ w f² and their overlaps with the rows."""
    zero = np.float32(0)
    for p in range(len(whole)):
        size, left, low, high = whole[p], whole[p].copy(), lower[p, done:], upper[p, done:]
        for k in range(1, len(sums)):
            for t in range(len(left)):
                left[t] -= sums[k, p, t] * sums[k, p, t]
        for t in range(len(left)):
            doubt = _ROUNDING * size[t] + _SLACK
            error, overlap = _ROUNDING * np.sqrt(size[t]) + _SLACK, sums[0, p, t]
            low[t] = (overlap - error) / np.sqrt(max(left[t], zero) + doubt)
            high[t] = (overlap + error) / np.sqrt(max(left[t] - doubt, zero))


@compiled_with(error_model="numpy", fastmath={"contract", "reassoc"})
def _choose(
    rows: Floats,
    templates: Floats,
    first: Ints,
    order: Ints,
    wanted: Bools,
    snr: Floats,
    template: Ints,
    amplitude: Floats,
) -> None:
    """The arithmetic of `Projection.filter`, for the ``wanted`` (pixels, templates in order)."""
    for p in range(len(wanted)):
        for index in order[wanted[p]]:
            shape, row = templates[index, first[index] :], rows[0, p, first[index] :]
            whole = overlap = fitted = 0.0
            for t in range(len(shape)):
                whole += row[t] * shape[t] * shape[t]
            for k in range(1, len(rows)):
                row, total = rows[k, p, first[index] :], 0.0
                for t in range(len(shape)):
                    total += row[t] * shape[t]
                overlap, fitted = (total, 0.0) if k == 1 else (overlap, fitted + total * total)
            power = whole - fitted
            if power >= _ABSORBED * whole + _TINY and overlap / np.sqrt(power) > snr[p]:
                snr[p], template[p], amplitude[p] = overlap / np.sqrt(power), index, overlap / power
