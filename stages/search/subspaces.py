"""The bank as a few groups of templates, each of which lies in a subspace of low rank."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints

_RANK = 14
"""A higher rank takes fewer groups, but noise in so many dimensions passes the bound too often: at
14, in 4% of the pixels for each group."""

_ERROR = 0.03
"""The share of a template's norm that may lie outside its subspace: a match of 0.9995."""

_SEARCH_STEPS = 5
"""A group's size is found to within 1 part in 2⁵ of the templates that are left."""


class Subspaces(NamedTuple):
    """Template t of group g is column t of its coefficients times ``basis[g]``, plus a constant."""

    basis: Floats
    """Shape (groups, rank, bins)."""
    coefficients: Floats
    """Flat: for each group, an array of shape (rank, templates)."""
    starts: Ints
    """Where each group's coefficients begin, and the last one's end."""
    products: Floats
    """basis[g, i] × basis[g, j] for j ≤ i, in that order: shape (groups, pairs, bins)."""


def _span(shapes: Floats, rank: int) -> Floats:
    """The principal components of some rows: shape (bins, rank)."""
    return np.linalg.eigh(shapes.T @ shapes)[1][:, : -rank - 1 : -1]


def _held(shapes: Floats, span: Floats) -> Bools:
    return np.asarray(np.square(shapes @ span).sum(axis=1) >= 1 - _ERROR**2)


def _next_group(shapes: Floats, rank: int) -> Floats:
    """The span of as many of the first rows as one can hold."""
    low, high, size, best = rank, len(shapes) + 1, len(shapes), None
    for _ in range(_SEARCH_STEPS + 1):
        if _held(shapes[:size], span := _span(shapes[:size], rank)).all():
            low, best = size, span
        else:
            high = size
        if (size := (low + high) // 2) <= low:
            break
    return _span(shapes[:rank], rank) if best is None else best


def subspaces(templates: Floats, lengths: Ints) -> Subspaces:
    """Of binned templates, shape (templates, bins), whose bins hold so many days."""
    return _subspaces(np.asarray(templates, float).tobytes(), tuple(lengths.tolist()))


@lru_cache(maxsize=2)
def _subspaces(data: bytes, lengths: tuple[int, ...]) -> Subspaces:
    days, templates = np.array(lengths), np.frombuffer(data).reshape(-1, len(lengths))
    templates = templates[np.ptp(templates, axis=1) > 0]
    templates = templates - templates[:, :1]
    templates /= np.abs(templates).max(axis=1, keepdims=True)
    # Templates that change most steeply at about the same time differ only there, and smoothly.
    steep = np.diff(templates) ** 4
    templates = templates[np.argsort(steep @ np.arange(len(days) - 1) / steep.sum(axis=1))]
    shapes = (templates - (templates @ days / days.sum())[:, None]) * np.sqrt(days)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)

    rank, spans, parts = min(_RANK, len(days)), [], [np.empty(0)]
    while len(shapes):
        held = _held(shapes, span := _next_group(shapes, rank))
        spans.append(span.T / np.sqrt(days))
        parts.append((shapes[held] @ span).T.ravel())
        shapes = shapes[~held]
    basis = np.array(spans, np.float32).reshape(-1, rank, len(days))
    i, j = np.tril_indices(rank)
    return Subspaces(
        basis,
        np.concatenate(parts).astype(np.float32),
        np.cumsum([len(part) for part in parts]),
        np.ascontiguousarray(basis[:, i] * basis[:, j]),
    )
