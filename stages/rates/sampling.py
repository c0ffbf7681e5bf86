"""Drawing jets for a rate, and the Monte Carlo error of what is computed from them."""

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ...schemas.afterglow import JetModel
from ...schemas.base import Floats
from ..afterglow.population import Jets, jets_at_quantiles

_REPLICATES = 16
_TILT = 2.0


class Estimate(NamedTuple):
    value: float
    error: float


def favoured_jets(
    rng: np.random.Generator, n: int, model: JetModel, correlated: bool = False
) -> tuple[Jets, Floats]:
    """Jets that favour high energy, high density and small viewing angles, and their weights.

    A few such jets make most of the rate. The points are independent scrambled Sobol sequences,
    interleaved: their scatter gives the error, and a small sample is the start of a larger one.
    """
    log2_points = (-(-n // _REPLICATES) - 1).bit_length()
    seeds = rng.integers(2**63, size=_REPLICATES)
    sequences = [qmc.Sobol(4, seed=int(seed)).random_base2(log2_points) for seed in seeds]
    energy, density, jet, view = np.stack(sequences, axis=1).reshape(-1, 4)[:n].T
    quantiles = np.column_stack([1 - energy**_TILT, 1 - density**_TILT, jet, view**_TILT])
    weight = _TILT**3 * (energy * density * view) ** (_TILT - 1)
    return jets_at_quantiles(quantiles, model, correlated), weight


def mean(values: Floats) -> Estimate:
    """Of one value a jet, with the error from the scatter between the interleaved replicates."""
    means = [values[start::_REPLICATES].mean() for start in range(_REPLICATES)]
    return Estimate(float(values.mean()), float(np.std(means, ddof=1) / np.sqrt(_REPLICATES)))


def ratio(top: Floats, bottom: Floats) -> Estimate | None:
    """Of two means over the same draws, whose errors partly cancel. None if the second is zero."""
    scale = float(bottom.mean())
    if scale == 0:
        return None
    value = float(top.mean()) / scale
    return Estimate(value, mean(top / scale - value * (bottom / scale)).error)


def quantiles(values: Floats, weight: Floats, shares: Floats) -> list[float]:
    """Weighted quantiles; none if nothing has weight."""
    if not weight.any():
        return []
    found = np.quantile(values, shares, weights=weight / weight.max(), method="inverted_cdf")
    return [float(value) for value in found]
