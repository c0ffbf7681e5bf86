"""A bound on ρ over whole groups of templates, which spares most pixels the scan of the bank.

Let M be a pixel's inverse covariance with the constant and the nuisance terms fitted out, and x its
light curve. For any template f in the span of the rows of U, by the Cauchy-Schwarz inequality,

    ρ² = (fᵀMx)² / fᵀMf  ≤  bᵀ G⁻¹ b,        b = U M x,   G = U M Uᵀ.

That holds for any weights and any data, and needs nothing from the day before. A group's own
templates are tried only where its bound reaches the limit. The kernels work in single precision on
`_LANES` pixels at once, which are the last axis of every array.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..compiled import compiled
from .statistic import Nuisance
from .subspaces import Subspaces

_LANES = 64
_RIDGE = np.float32(2e-6)
"""Added to G's diagonal, as a share of it: just above rounding, for gaps leave G singular."""

_ONE, _TINY = np.float32(1), np.float32(1e-37)


class Gated(NamedTuple):
    """Each of shape (pixels,); not finite where single precision has failed."""

    snr: Floats
    """The best ρ in the groups whose bound reaches the limit; 0 if none does."""
    chi_square: Floats
    """Of the light curve about a steady sky, priors included."""


def gate(
    flux: Floats, weight: Floats, nuisance: Nuisance | None, bank: Subspaces, limit: float
) -> Gated:
    """For binned light curves, shape (bins, pixels), and a limit on ρ."""
    if nuisance is None:
        terms = np.empty((0, *flux.shape), np.float32)
    else:
        flux, terms = flux - nuisance.expected, nuisance.basis
    flux, weight, terms = (np.require(a, np.float32, ["C", "W"]) for a in (flux, weight, terms))
    snr, chi_square = np.zeros((2, flux.shape[1]), np.float32)
    if len(bank.basis):
        _gate(flux, weight, terms, *bank, float(limit**2), snr, chi_square)
    return Gated(snr, chi_square)


@compiled
def _orthonormalise(vectors: Floats, weight: Floats, weighted: Floats, norm: Floats) -> None:
    """Gram-Schmidt in place, as in `Projection`, on the constant, the terms and the light curve.

    ``vectors`` have shape (terms + 2, bins + terms, lanes). The last keeps its length, whose square
    is left in ``norm``. ``weighted`` gets them times the weights: (bins, terms + 2, lanes).
    """
    count, rows, _ = vectors.shape
    for k in range(count):
        for m in range(k + 1):
            norm[:] = 0
            for t in range(rows):
                for p in range(_LANES):
                    norm[p] += vectors[k, t, p] * weight[t, p] * vectors[m, t, p]
            if m < k:
                for t in range(rows):
                    for p in range(_LANES):
                        vectors[k, t, p] -= norm[p] * vectors[m, t, p]
        if k < count - 1:
            for p in range(_LANES):
                norm[p] = _ONE / np.sqrt(norm[p] + _TINY)
            for t in range(rows):
                for p in range(_LANES):
                    vectors[k, t, p] *= norm[p]
        for t in range(len(weighted)):
            for p in range(_LANES):
                weighted[t, k, p] = vectors[k, t, p] * weight[t, p]


@compiled
def _subtract_dot(total: Floats, a: Floats, b: Floats, n: int) -> None:
    """total −= Σ a[k] b[k] over k < n; four at a time, to store less often."""
    for k in range(0, n - 3, 4):
        for p in range(_LANES):
            total[p] -= (a[k, p] * b[k, p] + a[k + 1, p] * b[k + 1, p]) + (
                a[k + 2, p] * b[k + 2, p] + a[k + 3, p] * b[k + 3, p]
            )
    for k in range(n - n % 4, n):
        for p in range(_LANES):
            total[p] -= a[k, p] * b[k, p]


@compiled
def _factorise(gram: Floats, overlap: Floats, factor: Floats) -> None:
    """Cholesky's L Lᵀ = G = U W Uᵀ − Σₖ oₖ oₖᵀ, where oₖ is U's overlap with the kth fitted axis.

    ``gram`` is the lower triangle of U W Uᵀ, and is used up. Row i of ``factor`` gets each oₖ[i],
    then L[i, :i], then 1 / L[i, i]. A pivot that rounding has left negative gives NaN.
    """
    rank, axes, pair = len(overlap), overlap.shape[1] - 1, 0
    for i in range(rank):
        for k in range(axes):
            for p in range(_LANES):
                factor[i, k, p] = overlap[i, k, p]
        for p in range(_LANES):
            factor[i, axes + i, p] = _RIDGE * gram[pair + i, p] + _TINY
        for j in range(i + 1):
            _subtract_dot(gram[pair], factor[i], factor[j], axes + j)
            if j < i:
                for p in range(_LANES):
                    factor[i, axes + j, p] = gram[pair, p] * factor[j, axes + j, p]
            else:
                for p in range(_LANES):
                    pivot = gram[pair, p] + factor[i, axes + i, p]
                    factor[i, axes + i, p] = _ONE / np.sqrt(pivot)
            pair += 1


@compiled
def _best(factor: Floats, b: Floats, coefficients: Floats) -> float:
    """The greatest ρ = aᵀb / |Lᵀa| in one pixel, over the columns a of ``coefficients``."""
    rank, axes, n = len(b), factor.shape[1] - len(b), coefficients.shape[1]
    rows = np.zeros((rank + 1, rank), np.float32)
    for i in range(rank):
        rows[rank, i], rows[i, i] = b[i], _ONE / factor[i, axes + i]
        for j in range(i):
            rows[j, i] = factor[i, axes + j]
    parts, power = np.dot(rows, coefficients), np.zeros(n, np.float32)
    for i in range(rank):
        for t in range(n):
            power[t] += parts[i, t] * parts[i, t]
    for t in range(n):
        power[t] = parts[rank, t] / np.sqrt(power[t])
    return float(power.max())


@compiled
def _gate(
    flux: Floats,
    weight: Floats,
    terms: Floats,
    basis: Floats,
    coefficients: Floats,
    starts: Ints,
    products: Floats,
    limit: float,
    snr: Floats,
    chi_square: Floats,
) -> None:
    (n_terms, n_bins, n_pixels), (n_groups, rank, _) = terms.shape, basis.shape
    count, axes = n_terms + 2, n_terms + 1
    vectors = np.zeros((count, n_bins + n_terms, _LANES), np.float32)
    padded = np.ones((n_bins + n_terms, _LANES), np.float32)
    weighted = np.empty((n_bins, count, _LANES), np.float32)
    overlap = np.empty((n_groups, rank, count, _LANES), np.float32)
    gram = np.empty((products.shape[1], _LANES), np.float32)
    factors = np.empty((1 if n_terms else n_groups, rank, axes + rank, _LANES), np.float32)
    solved = np.empty((rank, _LANES), np.float32)
    total = np.empty(_LANES, np.float32)
    for first in range(0, n_pixels, _LANES):
        n = min(_LANES, n_pixels - first)
        changed = 0
        vectors[:, n_bins:] = 0
        for k in range(n_terms):
            vectors[k + 1, n_bins + k] = 1
        for t in range(n_bins):
            w, x = weight[t, first:], flux[t, first:]
            for p in range(n):
                changed += padded[t, p] != w[p]
                padded[t, p] = w[p]
            for p in range(n):
                vectors[0, t, p], vectors[axes, t, p] = 1, x[p]
            for k in range(n_terms):
                x = terms[k, t, first:]
                for p in range(n):
                    vectors[k + 1, t, p] = x[p]
        _orthonormalise(vectors, padded, weighted, total)
        for p in range(n):
            chi_square[first + p] = total[p]
        flat = overlap.reshape(n_groups * rank, count * _LANES)
        np.dot(basis.reshape(-1, n_bins), weighted.reshape(n_bins, -1), flat)
        for g in range(n_groups):
            factor = factors[0 if n_terms else g]
            if changed or n_terms or not first:  # or G is that of the pixels before
                np.dot(products[g], padded[:n_bins], gram)
                _factorise(gram, overlap[g], factor)
            total[:] = 0
            for i in range(rank):  # solved = L⁻¹ b, and the bound is its square
                for p in range(_LANES):
                    solved[i, p] = overlap[g, i, axes, p]
                _subtract_dot(solved[i], factor[i, axes:], solved, i)
                for p in range(_LANES):
                    solved[i, p] *= factor[i, axes + i, p]
                    total[p] += solved[i, p] * solved[i, p]
            for p in range(n):
                if not np.isfinite(total[p]):
                    snr[first + p] = np.inf
                elif total[p] >= limit:
                    members = coefficients[starts[g] : starts[g + 1]].reshape(rank, -1)
                    best = _best(factor[:, :, p], overlap[g, :, axes, p], members)
                    snr[first + p] = max(snr[first + p], best)
