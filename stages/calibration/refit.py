"""Fitting the steady sky to a window of calibrated days."""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats
from ..search.nuisance import Priors
from ..search.statistic import Projection, dot


def stands_still(gain_in_chi_square: Floats) -> bool:
    """Whether nearly all the pixels that can tell fit better without the drift than with it."""
    wins, losses = (np.count_nonzero(sign * gain_in_chi_square > 5) for sign in (1, -1))
    return bool(wins > 10 * losses + 20)


class SteadyFit(NamedTuple):
    """Arrays over pixels; see `Reference`."""

    level_mjy: Floats
    variance: Floats
    slope_mjy: Floats
    steady: Bools
    still: Floats
    """By how much χ² would fall if no drift were expected."""


def fit_steady(flux: Floats, shapes: Floats, priors: Priors, projection: Projection) -> SteadyFit:
    """The level at the drift's origin. ``projection`` is of ``flux`` with these terms."""
    n_days = projection.n_days
    coefficients = priors.mean - priors.width * projection.residual[n_days:]
    mean_shapes = projection.mean(shapes)
    level = projection.mean(flux) - dot(mean_shapes, coefficients)
    # The prior rows of the orthonormal axes are a square root of the coefficients' covariance.
    leverage = dot(projection.axes[:, n_days:], mean_shapes * priors.width)
    variance = projection.inverse_total + dot(leverage, leverage)
    dof = np.maximum(np.count_nonzero(projection.weight, axis=0) - 1, 1)
    chi_square = projection.chi_square(projection.residual)
    steady = chi_square < dof + 4 * np.sqrt(2 * dof)
    still = chi_square - projection.chi_square(projection.apply(flux))
    slope = coefficients[:2] if len(shapes) > 1 else np.zeros((2, len(level)), np.float32)
    return SteadyFit(np.where(variance > 0, level, np.nan), variance, slope, steady, still)
