"""One sub-band's gain and timing error along RA, against its running mean."""

from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from ...schemas.base import Floats
from ...schemas.grid import RingGrid
from ..compiled import compiled
from .gains import robust_scale, sample_of

_KNOT_DEG = 4.0
"""Gains and timing change over a quarter of an hour or more."""
_GAIN_PRIOR, _SHIFT_PRIOR_DEG = 0.03, 0.01
_KNOT_STEP = 0.1
"""From one knot to the next, either changes by about this share of its prior."""
_PASSES = 4
_TOLERANCE = 3e-3
"""Sources change by this share within the memory, so none is trusted further."""
_CROWDED = 0.5
"""Unless sources fill this share of a map, a transient among them could set the gain."""
_SAMPLES = 5000
_KNOTS_AT_ONCE = 5
"""A cubic spline has four at any column, and a difference of two columns one more."""


@lru_cache(maxsize=2)
def _splines(grid: RingGrid) -> Floats:
    """Cubic B-splines along RA, shape (columns, knots). A day does not join up at RA 0."""
    pieces = max(1, min(round(grid.n_ra * grid.ra_step_deg / _KNOT_DEG), grid.n_ra // 8))
    knots = np.arange(-3, pieces + 4) * grid.n_ra / pieces
    return np.asarray(BSpline.design_matrix(np.arange(grid.n_ra) + 0.5, knots, 3).toarray())


@compiled
def _column_sums(
    terms: Floats, data: Floats, variance: Floats, scale: float, tail: float
) -> Floats:
    """Σ w a b down each column, for each term a, and b each term up to it and then the data x.

    The weights are w = 1 / (scale × variance + tail × x²). The shape is (terms, terms + 1, ra).
    """
    n_terms, n_rows, n = terms.shape
    sums, weight, pull = np.zeros((n_terms, n_terms + 1, n)), np.empty(n), np.empty(n)
    for row in range(n_rows):
        x = data[row]
        for c in range(n):
            weight[c] = 1 / (scale * variance[row, c] + tail * x[c] * x[c])
        for i in range(n_terms):
            a, total = terms[i, row], sums[i, n_terms]
            for c in range(n):
                pull[c] = weight[c] * a[c]
                total[c] += pull[c] * x[c]
            for j in range(i + 1):
                b, total = terms[j, row], sums[i, j]
                for c in range(n):
                    total[c] += pull[c] * b[c]
    return sums


@lru_cache(maxsize=2)
def _prior(grid: RingGrid) -> Floats:
    """The inverse covariance of the gain's knots, and then the shift's.

    Under a mask both stay near their neighbours, and new sky is calibrated by that guess.
    """
    n = _splines(grid).shape[1]
    steps = np.diff(np.eye(n), axis=0) / _KNOT_STEP
    sizes = np.array([_GAIN_PRIOR, _SHIFT_PRIOR_DEG / grid.ra_step_deg])
    return np.kron(np.diag(sizes**-2), np.eye(n) + steps.T @ steps)


@lru_cache(maxsize=2)
def _equations(grid: RingGrid, lag: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Each term's factor in each column by knot; and the products of these, pair by pair.

    Those turn `_column_sums` into half of the normal equations.
    """
    right, left = _splines(grid)[lag:], _splines(grid)[:-lag]
    middle, none = (right + left) / 2, 0 * left
    shapes = np.array(
        [np.hstack(p) for p in ([middle, none], [right - left, none], [none, middle])]
    )
    knot = np.argsort(shapes == 0, axis=2, kind="stable")[..., :_KNOTS_AT_ONCE]
    value, n = np.take_along_axis(shapes, knot, 2), shapes.shape[2]
    a, b = np.s_[:, None, :, :, None], np.s_[None, :, :, None, :]
    products = value[a] * value[b] / (1 + np.eye(3))[..., None, None, None]
    starts = np.arange(0, products.size + 1, _KNOTS_AT_ONCE**2)
    entries = (products.ravel(), (knot[a] * n + knot[b]).ravel(), starts)
    return sparse.csr_array(shapes.reshape(-1, n)), sparse.csr_array(
        entries, (len(starts) - 1, n * n)
    ).T


def gain_and_shift(
    grid: RingGrid, excess: Floats, level: Floats, slope: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Robust splines by column; ``variance`` is infinite in pixels to leave out.

    They are fitted to differences along RA, in which offsets and the diffuse sky cancel.
    """
    lag, basis = max(min(3, grid.n_ra - 1), 1), _splines(grid)

    def step(image: Floats) -> Floats:
        return image[:, lag:] - image[:, :-lag]

    # A difference holds the gain's own slope too, times the level: in the Galaxy, the most of it.
    terms = np.array([step(level), (level[:, lag:] + level[:, :-lag]) / 2, step(slope)])
    (shapes, products), prior = _equations(grid, lag), _prior(grid)
    noise, power = variance[:, lag:] + variance[:, :-lag], terms[0] ** 2 + (lag * terms[2]) ** 2
    tolerance = noise + np.float32(_TOLERANCE**2) * power
    usable, n = np.isfinite(tolerance), basis.shape[1]
    knots, fitted = np.zeros(2 * n), np.zeros((2, grid.n_ra), np.float32)
    if np.count_nonzero(power > 25 * noise) <= _CROWDED * np.count_nonzero(usable):
        return fitted[0], fitted[1]
    sample = sample_of(usable, _SAMPLES)
    for done in range(_PASSES):
        data = step(excess - fitted[0] * level - fitted[1] * slope if done else excess)
        scale = max(robust_scale(data.take(sample) / np.sqrt(tolerance.take(sample))), 1.0)
        sums = _column_sums(terms, data, tolerance, *((scale**2, 1 / 9) if done else (1.0, 0.0)))
        half = (products @ sums[:, :-1].ravel()).reshape(2 * n, -1)
        right = shapes.T @ sums[:, -1].ravel() - prior @ knots
        knots += linalg.solve(half + half.T + prior, right, assume_a="pos")
        fitted = (knots.reshape(2, -1) @ basis.T).astype(np.float32)
    return fitted[0], fitted[1]
