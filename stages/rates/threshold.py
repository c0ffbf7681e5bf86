"""The paper's trials factor: degrees of freedom, false-alarm probability and the best threshold."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.special import erfc, erfcinv

from ...schemas.base import Floats
from ..afterglow.model import MAX_AGE_DAYS, LightCurves
from ..afterglow.population import Jets
from ..search.bank import varies
from ..search.false_alarm import unit_shapes

PUBLISHED_DOF = 5
RANK_MATCH = 0.999
RANK_SHARE = 0.99


def tail_probability(ln_lambda: "Floats | float") -> Floats:
    """P(ln Λ above this) for one pixel and template: 2 ln Λ is χ² with one degree of freedom."""
    return np.asarray(erfc(np.sqrt(ln_lambda)))


def false_alarm_probability(ln_lambda: "Floats | float", trials: float) -> Floats:
    """1 − (1 − p)ⁿ for n independent trials."""
    return np.asarray(-np.expm1(trials * np.log1p(-tail_probability(ln_lambda))))


def threshold_for(probability: float, trials: float) -> float:
    """The inverse of `false_alarm_probability`."""
    return float(erfcinv(-np.expm1(np.log1p(-probability) / trials)) ** 2)


def fractional_error(real: Floats, false: Floats) -> Floats:
    """The rms error of a count taken as real: Poisson scatter, and the bias from false alarms."""
    return np.asarray(np.sqrt(real + false + false**2) / real)


def rank_jets(n: int) -> Jets:
    """About n jets on the grid of the paper's Appendix A, seen from evenly spread directions."""
    views = n // 6
    view_deg = np.degrees(np.arccos((np.arange(views) + 0.5) / views))
    grid = itertools.product((1e49, 1e51), (1e-5, 1e-3, 1.0), (np.degrees(0.2),), view_deg)
    return Jets(*np.array(list(grid)).T)


def old_fragments(curves: LightCurves, per_curve: int, rng: np.random.Generator) -> Floats:
    """Unit shapes of year-long windows that open up to five years after the merger."""
    shapes = []
    for row in np.flatnonzero(~curves.failed):
        ages = rng.uniform(1, MAX_AGE_DAYS, (per_curve, 1)) + np.arange(365)
        flux = curves[row : row + 1].at(ages.ravel()).reshape(ages.shape)
        shapes.append(unit_shapes(flux[varies(flux)]).astype(np.float32))
    return np.concatenate(shapes)


def svd_ranks(shapes: Floats, matches: Sequence[float]) -> tuple[Floats, list[int]]:
    """Singular values, and how many vectors rebuild `RANK_SHARE` of unit rows to each match."""
    blocks = np.array_split(shapes, -(-len(shapes) // 4096))
    # The Gram matrix has the same vectors, and needs no second copy of the fragments.
    power, vectors = np.linalg.eigh(np.sum([b.T.astype(float) @ b for b in blocks], axis=0))
    needed = []
    for block in blocks:
        kept = np.cumsum((block @ vectors[:, ::-1]) ** 2, axis=1)
        needed.append([1 + (kept < match**2).sum(axis=1) for match in matches])
    ranks = np.quantile(np.concatenate(needed, axis=1), RANK_SHARE, axis=1, method="inverted_cdf")
    return np.sqrt(np.maximum(power[::-1], 0)), [int(rank) for rank in ranks]
