"""The quick, single-precision pass that decides which pixels deserve an exact look."""

from collections.abc import Callable, Iterator

import numpy as np

from ...schemas.base import Floats, Ints
from .bins import Sums
from .statistic import Nuisance, Projection, anchored

_MARGIN = 0.9
"""By how much the exact ρ may exceed the screen's: ln Λ 14 is let through for 19.1."""

NuisanceOf = Callable[[Ints, Floats | None], Nuisance | None]
"""Gives the nuisance terms of some columns of a set of light curves, given their lags."""


def blocks(n: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def project(sums: Sums, nuisance_of: NuisanceOf, block: slice) -> Projection:
    """Some columns of a set of light curves, ready to filter."""
    lag = None if sums.lag is None else sums.lag[:, block]
    weight = np.ascontiguousarray(sums.weight[:, block])
    return Projection(
        sums.flux[:, block], weight, nuisance_of(np.arange(block.start, block.stop), lag)
    )


def ceiling(sums: Sums, nuisance_of: NuisanceOf, templates: Floats) -> Floats:
    """The most that the exact ρ² of each light curve is likely to be; infinite on overflow."""
    bank, best = anchored(templates).astype(np.float32), np.zeros(sums.flux.shape[1], np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in blocks(len(best), 512):
            if sums.weight[:, block].any():
                best[block] = project(sums, nuisance_of, block).filter(bank)[0].max(axis=0)
        return np.nan_to_num((np.maximum(best, 0) + _MARGIN) ** 2, nan=np.inf)


def surprise(flux: Floats, weight: Floats, expected: Floats) -> Floats:
    """The most by which one day can raise ρ²: its χ² about the steady sky.

    ρ² is the χ² of a steady sky less that of the best template. A new day adds at most this to the
    first, and cannot lower the second; a day that leaves the window acts likewise in reverse.
    """
    chi_square = weight * (flux - expected) ** 2
    unknown = np.flatnonzero(np.isnan(chi_square))
    chi_square[unknown] = np.where(weight[unknown] > 0, np.inf, 0)
    return chi_square
