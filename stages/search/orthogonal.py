"""The compiled Gram-Schmidt behind `Projection`, on `_LANES` pixels at once."""

import numpy as np

from ...schemas.base import Floats
from ..compiled import compiled

_LANES = 32
"""A year of days with six terms then stays in the processor's cache."""


def orthonormal_terms(terms: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Terms (terms, days, pixels) with their priors appended, and orthonormal with a constant too.

    Also returns them times the weights, which are 1 for the priors.
    """
    n_terms, n_days, n_pixels = terms.shape
    axes, weighted = np.empty((2, n_terms, n_days + n_terms, n_pixels), weight.dtype)
    terms, weight = (np.require(a, weight.dtype, ["C", "W"]) for a in (terms, weight))
    _orthonormalise(terms, weight, axes, weighted)
    return axes, weighted


@compiled
def _orthonormalise(terms: Floats, weight: Floats, axes: Floats, weighted: Floats) -> None:
    n_terms, rows, n_pixels = axes.shape
    n_days, tiny = len(weight), np.finfo(weight.dtype).tiny
    vectors = np.zeros((n_terms + 1, rows, _LANES), weight.dtype)
    padded, norm = np.ones((rows, _LANES), weight.dtype), np.empty(_LANES, weight.dtype)
    for first in range(0, n_pixels, _LANES):
        n = min(_LANES, n_pixels - first)
        vectors[:, n_days:] = 0
        for t in range(n_days):
            w = weight[t, first:]
            for p in range(n):
                padded[t, p], vectors[0, t, p] = w[p], 1
        for k in range(n_terms):
            vectors[k + 1, n_days + k] = 1
            for t in range(n_days):
                x = terms[k, t, first:]
                for p in range(n):
                    vectors[k + 1, t, p] = x[p]
        for k in range(n_terms + 1):
            for m in range(k + 1):
                norm[:] = 0
                for t in range(rows):
                    for p in range(_LANES):
                        norm[p] += vectors[k, t, p] * padded[t, p] * vectors[m, t, p]
                for t in range(rows if m < k else 0):
                    for p in range(_LANES):
                        vectors[k, t, p] -= norm[p] * vectors[m, t, p]
            for p in range(_LANES):
                norm[p] = 0 if norm[p] <= tiny else 1 / np.sqrt(norm[p])
            for t in range(rows):
                for p in range(_LANES):
                    vectors[k, t, p] *= norm[p]
        for k in range(n_terms):
            for t in range(rows):
                x, w = axes[k, t, first:], weighted[k, t, first:]
                for p in range(n):
                    x[p] = vectors[k + 1, t, p]
                for p in range(n):
                    w[p] = vectors[k + 1, t, p] * padded[t, p]
