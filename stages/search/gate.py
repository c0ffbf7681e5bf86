"""A bound on ρ over whole groups of templates, which spares most pixels the scan of the bank.

Let M be a pixel's inverse covariance with the constant and the nuisance terms fitted out, and x its
light curve. For any template f in the span of the rows of U, by the Cauchy-Schwarz inequality,

    ρ² = (fᵀMx)² / fᵀMf  ≤  bᵀ G⁻¹ b,        b = U M x,   G = U M Uᵀ.

That holds for any weights and any data, and needs nothing from the day before. A group's own
templates are tried only where its bound reaches the limit, and no group where χ² = xᵀMx, the bound
over all shapes, does not. The kernels work in single precision on `_LANES` pixels at once, which
are the last axis of every array.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..compiled import compiled
from .statistic import Nuisance
from .subspaces import Subspaces

_LANES = 64
_MOSTLY = 48
"""Fewer lanes than this that need the groups wait for others to join them."""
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
        _gate(
            flux, weight, terms, bank, float(limit**2), _scratch(bank, len(terms)), snr, chi_square
        )
    return Gated(snr, chi_square)


@compiled
def _orthonormalise(vectors: Floats, weight: Floats, weighted: Floats, norm: Floats) -> None:
    """Gram-Schmidt in place, as in `Projection`, on the constant, the terms and the light curve.

    ``vectors`` have shape (terms + 2, bins + terms, lanes). The last keeps its length, whose square
    is left in ``norm``. ``weighted`` gets them times the weights: (terms + 2, bins, lanes).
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
        for t in range(weighted.shape[1]):
            for p in range(_LANES):
                weighted[k, t, p] = vectors[k, t, p] * weight[t, p]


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
def _factorise(gram: Floats, overlap: Floats, first: int, factor: Floats) -> None:
    """Cholesky's L Lᵀ = G = U W Uᵀ − Σₖ oₖ oₖᵀ, where oₖ is U's overlap with the kth fitted axis.

    ``gram`` is the lower triangle of U W Uᵀ, and is used up. U's rows of ``overlap`` start at
    ``first``. Row i of ``factor`` gets each oₖ[i], then L[i, :i], then 1 / L[i, i]. A pivot that
    rounding has left negative gives NaN.
    """
    axes, rank, pair = len(overlap) - 1, len(factor), 0
    for i in range(rank):
        for k in range(axes):
            for p in range(_LANES):
                factor[i, k, p] = overlap[k, first + i, p]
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
def _best(rows: Floats, coefficients: Floats, n: int, scratch: Floats) -> float:
    """The greatest ρ = aᵀb / |Lᵀa|, if positive, over the n columns a of flat ``coefficients``.

    ``rows`` are those of Lᵀ, and then b.
    """
    rank = len(rows) - 1
    parts = scratch[: (rank + 1) * n].reshape(rank + 1, n)
    np.dot(rows, coefficients.reshape(rank, n), parts)
    power, overlap, best = parts[0], parts[rank], np.float32(0)
    for t in range(n):
        power[t] *= power[t]
    for i in range(1, rank):
        part = parts[i]
        for t in range(n):
            power[t] += part[t] * part[t]
    for t in range(n):
        overlap[t] *= abs(overlap[t]) / power[t]
    for t in range(n):
        if not overlap[t] <= best:
            best = overlap[t] if overlap[t] > best else np.float32(np.inf)
    return float(np.sqrt(best))


class _Work(NamedTuple):
    """Scratch arrays. ``factors`` outlast a call, and suit the weights in ``known``."""

    overlap: Floats
    gram: Floats
    factors: Floats
    known: Floats
    solved: Floats
    rows: Floats
    parts: Floats


def _scratch(bank: Subspaces, n_terms: int) -> _Work:
    n_groups, rank, n_bins = bank.basis.shape
    shapes = [
        (n_terms + 2, n_groups * rank, _LANES),
        (bank.products.shape[1], _LANES),
        (1 if n_terms else n_groups, rank, n_terms + 1 + rank, _LANES),
        (n_bins, _LANES),
        (rank + 1, _LANES),
        (rank + 1, rank),
        (2 * len(bank.coefficients),),
    ]
    work = _Work(*(np.empty(shape, np.float32) for shape in shapes))
    work.known[:], work.rows[:] = np.nan, 0
    return work


@compiled
def _try_groups(
    weighted: Floats,
    weight: Floats,
    pixels: Ints,
    bank: Subspaces,
    limit: float,
    work: _Work,
    snr: Floats,
) -> None:
    """For the first lanes of `_orthonormalise`'s result, which are these ``pixels``."""
    overlap, gram, factors, known, solved, rows, parts = work
    (n_groups, rank, n_bins), axes = bank.basis.shape, len(weighted) - 1
    changed = axes - 1
    for t in range(n_bins if axes == 1 else 0):
        for p in range(_LANES):
            changed += known[t, p] != weight[t, p]
            known[t, p] = weight[t, p]
    for k in range(0 if changed else axes, axes + 1):
        np.dot(bank.basis.reshape(-1, n_bins), weighted[k], overlap[k])
    total = solved[rank]
    for g in range(n_groups):
        factor, b = factors[g % len(factors)], overlap[axes, g * rank :]
        if changed:
            np.dot(bank.products[g], weight[:n_bins], gram)
            _factorise(gram, overlap, g * rank, factor)
        total[:] = 0
        for i in range(rank):  # solved = L⁻¹ b, and the bound is its square
            for p in range(_LANES):
                solved[i, p] = b[i, p]
            _subtract_dot(solved[i], factor[i, axes:], solved, i)
            for p in range(_LANES):
                solved[i, p] *= factor[i, axes + i, p]
                total[p] += solved[i, p] * solved[i, p]
        for p in range(len(pixels)):
            if not np.isfinite(total[p]):
                snr[pixels[p]] = np.inf
            elif total[p] >= limit:
                for i in range(rank):
                    rows[rank, i], rows[i, i] = b[i, p], _ONE / factor[i, axes + i, p]
                    for j in range(i):
                        rows[j, i] = factor[i, axes + j, p]
                members = bank.coefficients[bank.starts[g] : bank.starts[g + 1]]
                best = _best(rows, members, len(members) // rank, parts)
                snr[pixels[p]] = max(snr[pixels[p]], best)


@compiled
def _gate(
    flux: Floats,
    weight: Floats,
    terms: Floats,
    bank: Subspaces,
    limit: float,
    work: _Work,
    snr: Floats,
    chi_square: Floats,
) -> None:
    n_terms, n_bins, n_pixels = terms.shape
    count = n_terms + 2
    vectors = np.zeros((count, n_bins + n_terms, _LANES), np.float32)
    padded = np.ones((n_bins + n_terms, _LANES), np.float32)
    weighted = np.zeros((count, n_bins, _LANES), np.float32)
    held, held_weight = weighted.copy(), padded.copy()
    total, waiting, n_held = np.empty(_LANES, np.float32), np.empty(_LANES, np.int64), 0
    for first in range(0, n_pixels, _LANES):
        n = min(_LANES, n_pixels - first)
        vectors[:, n_bins:] = 0
        for k in range(n_terms):
            vectors[k + 1, n_bins + k] = 1
        for t in range(n_bins):
            w, x = weight[t, first:], flux[t, first:]
            for p in range(n):
                padded[t, p], vectors[0, t, p], vectors[count - 1, t, p] = w[p], 1, x[p]
            for k in range(n_terms):
                x = terms[k, t, first:]
                for p in range(n):
                    vectors[k + 1, t, p] = x[p]
        _orthonormalise(vectors, padded, weighted, total)
        wanted = n
        for p in range(n):
            chi_square[first + p] = total[p]
            wanted -= total[p] < limit
        if wanted >= _MOSTLY:
            _try_groups(weighted, padded, np.arange(first, first + n), bank, limit, work, snr)
            continue
        for p in range(n):
            if not total[p] < limit:
                for t in range(n_bins):
                    held_weight[t, n_held] = padded[t, p]
                    for k in range(count):
                        held[k, t, n_held] = weighted[k, t, p]
                waiting[n_held] = first + p
                n_held = (n_held + 1) % _LANES
                if not n_held:
                    _try_groups(held, held_weight, waiting, bank, limit, work, snr)
    if n_held:
        _try_groups(held, held_weight, waiting[:n_held], bank, limit, work, snr)
