"""The quick, single-precision pass that decides which pixels deserve an exact look."""

from collections.abc import Callable, Iterator

import numpy as np

from ...schemas.base import Floats, Ints
from .bins import Sums
from .statistic import Nuisance, Projection, anchored, reciprocal

SCREEN_MARGIN = 0.9
"""How far below the threshold in ρ the screen lets pixels through: ln Λ 14 for 19.1."""

_GATE_MATCH = 0.88
_GATE_MARGIN = 1.5

NuisanceOf = Callable[[Ints, "Floats | None"], "Nuisance | None"]
"""Gives the nuisance terms of some columns of a set of light curves, given their lags."""


def blocks(n: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def coarse_bank(templates: Floats, weight: Floats, absorbed: Floats | None = None) -> Ints:
    """A few templates that between them resemble all, for typical weights of shape (days,).

    They must still do so when the shapes ``absorbed``, (terms, days), are projected out.
    """
    root = np.sqrt(weight)
    bases = [root[None]] if absorbed is None else [root[None], np.vstack([root, absorbed * root])]
    covers = np.ones((len(templates),) * 2, bool)
    for basis in bases:
        axes = np.linalg.qr(basis.T)[0]
        vectors = anchored(templates) * root
        vectors = vectors - vectors @ axes @ axes.T
        norm = np.linalg.norm(vectors, axis=1)
        vectors *= reciprocal(norm)[:, None]
        covers &= (vectors @ vectors.T >= _GATE_MATCH) | (norm == 0)
    np.fill_diagonal(covers, True)
    gain, wanted, chosen = covers.sum(axis=1), np.ones(len(templates), bool), []
    while wanted.any():
        chosen.append(best := int(gain.argmax()))
        gain -= covers[:, covers[best] & wanted].sum(axis=1)
        wanted &= ~covers[best]
    return np.array(chosen)


def project(sums: Sums, nuisance_of: NuisanceOf, columns: slice | Ints) -> Projection:
    """Some columns of a set of light curves, ready to filter."""
    lag = None if sums.lag is None else sums.lag[:, columns]
    indices = np.arange(columns.start, columns.stop) if isinstance(columns, slice) else columns
    weight = np.ascontiguousarray(sums.weight[:, columns])
    return Projection(sums.flux[:, columns], weight, nuisance_of(indices, lag))


def screen(
    sums: Sums, nuisance_of: NuisanceOf, templates: Floats, snr: float, gate: Ints | None = None
) -> Ints:
    """The columns of ``sums`` that may reach ``snr`` in the exact statistic.

    With a ``gate`` from `coarse_bank`, only pixels that it finds promising meet the whole bank.
    """
    bank = anchored(templates).astype(np.float32)
    floor = snr - SCREEN_MARGIN

    def passing(columns: slice | Ints, filters: Floats, level: float) -> Ints:
        with np.errstate(over="ignore", invalid="ignore"):
            best = project(sums, nuisance_of, columns).filter(filters)[0].max(axis=0)
        return np.flatnonzero(~(best < level))  # an overflow passes too

    first, level = (bank, floor) if gate is None else (bank[gate], floor - _GATE_MARGIN)
    found = [np.empty(0, np.int64)]
    for block in blocks(sums.flux.shape[1], 1024):
        if sums.weight[-1, block].any() or sums.weight[:, block].any():
            found.append(block.start + passing(block, first, level))
    columns = np.concatenate(found)
    if gate is None:
        return columns
    kept = [columns[b][passing(columns[b], bank, floor)] for b in blocks(len(columns), 512)]
    return np.concatenate([columns[:0], *kept])
