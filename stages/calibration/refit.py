"""Fitting the steady sky to a window of calibrated days."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..search.bins import Sums
from ..search.model import SearchModel
from ..search.nuisance import Systematics
from ..search.statistic import Projection, blocks, dot, reciprocal
from .reference import Reference, reference_from_map

_FORECAST_DAYS = 4.0
"""A reference sky serves this long either side of its epoch."""

_GROWTH = 1.15
"""It is also refitted once the window holds this many times as many days."""

_TELLING, _ODDS, _MIN_WINS = 5, 10, 20
"""Pixels vote whose χ² differs by so much. A still sky must win by these odds, and by this many."""

_STEADY_SIGMAS = 4
"""A calibrator's χ² lies within so many σ of its mean."""


def refit_epoch(
    reference: Reference, n_fitted: int, window_mjd: Floats, mjd: float
) -> float | None:
    """The epoch of the reference that a day at ``mjd`` needs; None if this one still serves.

    It was fitted to ``n_fitted`` days. The new epoch lies midway to the next refit.
    """
    n_days, near = len(window_mjd), abs(mjd - reference.epoch_mjd.item()) <= _FORECAST_DAYS
    if near and n_days < _GROWTH * n_fitted:
        return None
    ahead = min(_FORECAST_DAYS - 0.1, (_GROWTH - 1) / 2 * n_days)
    return mjd + ahead if mjd >= window_mjd[-1] else mjd


def moved_to(model: SearchModel, old: Reference, epoch: float) -> Reference:
    """The forecast for a new epoch, with the priors that it implies: where a refit starts."""
    level = old.forecast(model.response, epoch, slice(None))
    return reference_from_map(model, epoch, level, old.sigma_mjy, old.drifts.item(), old.variance)


def stands_still(gain_in_chi_square: Floats) -> bool:
    """Whether nearly all the pixels that can tell fit better without the drift than with it."""
    wins, losses = (np.count_nonzero(sign * gain_in_chi_square > _TELLING) for sign in (1, -1))
    return bool(wins > _ODDS * losses + _MIN_WINS)


class SteadyFit(NamedTuple):
    """Arrays over pixels; see `Reference`."""

    level_mjy: Floats
    variance: Floats
    slope_mjy: Floats
    steady: Bools
    sigma_mjy: Floats
    still: Floats
    """By how much χ² would fall if no drift were expected."""

    @staticmethod
    def join(parts: "Sequence[SteadyFit]") -> "SteadyFit":
        return SteadyFit(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def fit_steady(
    terms: Systematics, bins: list[slice], pixels: Ints, sums: Sums, level_mjy: Floats
) -> SteadyFit:
    """The sky at the drift's origin, from `stack`'s result and the daily nuisance terms."""
    terms, lengths = terms.binned(bins), np.array([b.stop - b.start for b in bins], np.float32)
    fit = SteadyFit.join(
        [_fit(terms, lengths, pixels[b], sums.columns(b)) for b in blocks(len(pixels), 1024)]
    )
    return fit._replace(level_mjy=level_mjy + fit.level_mjy)


def _fit(terms: Systematics, lengths: Floats, pixels: Ints, sums: Sums) -> SteadyFit:
    """level = ⟨x⟩ − Σ aₖ ⟨shapeₖ⟩, for the fitted coefficients aₖ; bins hold ``lengths`` days."""
    flux, weight, lag = sums
    shapes, priors = terms.shapes(pixels, lag), terms.priors[pixels]
    projection = Projection(flux, np.ascontiguousarray(weight), terms.nuisance(pixels, lag))
    n_days = projection.n_days
    coefficients = priors.mean - priors.width * projection.residual[n_days:]
    mean_shapes = projection.mean(shapes)
    level = projection.mean(flux) - dot(mean_shapes, coefficients)
    # The prior rows of the orthonormal axes are a square root of the coefficients' covariance.
    leverage = dot(projection.axes[:, n_days:], mean_shapes * priors.width)
    variance = projection.inverse_total + dot(leverage, leverage)
    dof = np.maximum(np.count_nonzero(projection.weight, axis=0) - 1, 1)
    chi_square = projection.chi_square(projection.residual)
    steady = chi_square < dof + _STEADY_SIGMAS * np.sqrt(2 * dof)
    still = chi_square - projection.chi_square(projection.apply(flux))
    slope = coefficients[:2] if len(shapes) > 1 else np.zeros((2, len(level)), np.float32)
    sigma = np.sqrt(lengths @ (weight > 0) * reciprocal(weight.sum(axis=0)))
    return SteadyFit(np.where(variance > 0, level, np.nan), variance, slope, steady, sigma, still)


def refitted(old: Reference, start: Reference, fit: SteadyFit) -> Reference:
    """``start`` with the fitted sky. Sky that the window has not seen keeps what was known."""
    unseen, kept = np.isnan(fit.level_mjy), vars(old) | {"level_mjy": start.level_mjy}
    maps = {name: values for name, values in fit._asdict().items() if name in kept}
    return replace(start, **{name: np.where(unseen, kept[name], maps[name]) for name in maps})
