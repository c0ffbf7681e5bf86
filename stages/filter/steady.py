"""The noise model of a ring map that is searched unfiltered: how its steady sky drifts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..search.bins import Sums
from ..search.model import YEAR_DAYS, SearchModel
from ..search.nuisance import Priors, Systematics, sky_motion
from ..search.priors import drift_priors, empty_sky
from ..search.statistic import Projection, blocks, reciprocal

_GROWTH, _MAX_AGE_DAYS = 1.3, 15
"""A model serves until the window holds this many times the days, or it is this old."""
_TELLING, _ODDS, _MIN_WINS = 5, 10, 20
"""Pixels vote whose χ² differs by so much. A still sky must win by these odds, and by this many."""


@dataclass(frozen=True)
class DriftModel:
    """The `Priors` on the steady sky's derivatives, about one epoch."""

    fitted: Floats
    """That epoch's MJD, and how many days the window held."""
    mean: Floats
    width: Floats

    @staticmethod
    def of(model: SearchModel, mjd: Floats, level_mjy: Floats, sigma_mjy: Floats) -> "DriftModel":
        """From flat maps of the sky on the last of these days (NaN if unseen) and of its noise."""
        # Row offsets do not drift, so they are kept out of the derivatives.
        floor = empty_sky(model.geometry, level_mjy)
        priors = drift_priors(model.response, level_mjy - floor, sigma_mjy)
        width = priors.width * np.float32(model.config.calibration.prior_scale)
        return DriftModel(np.array([mjd[-1], len(mjd)]), priors.mean, width)

    def still(self) -> "DriftModel":
        """For a sky that `stands_still`. The widths allow for drift, in case that was misjudged."""
        return replace(self, mean=0 * self.mean, width=np.hypot(self.width, self.mean))

    def is_due(self, mjd: Floats) -> bool:
        """Whether a window of these days needs a new one."""
        epoch, n_days = self.fitted
        return bool(abs(mjd[-1] - epoch) > _MAX_AGE_DAYS or len(mjd) > _GROWTH * n_days)

    def noise(self, model: SearchModel, mjd: Floats) -> Systematics:
        years = (mjd - self.fitted[0])[:, None] / YEAR_DAYS
        creep = np.broadcast_to(years, (len(mjd), model.geometry.n_columns))
        motion = sky_motion(mjd, float(self.fitted[0]))
        return Systematics(model.response, Priors(self.mean, self.width), motion, creep)


class SteadyFit(NamedTuple):
    """Arrays over pixels."""

    level_mjy: Floats
    """At the drift's origin; NaN where there is no day."""
    slope_mjy: Floats
    """Shape (pixels, 2): the change for a beam σ of drift east and north."""
    sigma_mjy: Floats
    """The typical daily noise."""
    still: Floats
    """By how much χ² would fall if no drift were expected."""


def fit_steady(
    terms: Systematics, bins: list[slice], pixels: Ints, sums: Sums, level_mjy: Floats
) -> SteadyFit:
    """The mean of each light curve less its fitted drift, from the result of `stack`."""
    terms, lengths = terms.binned(bins), np.array([b.stop - b.start for b in bins], np.float32)
    level, still = level_mjy.copy(), np.empty(len(pixels))
    slope = np.empty((len(pixels), 2), np.float32)
    for block in blocks(len(pixels), 1024):
        flux, weight, lag = sums.columns(block)
        expected, basis = nuisance = terms.nuisance(pixels[block], lag)
        fit = Projection(flux, np.ascontiguousarray(weight), nuisance)
        drift = expected - np.einsum("ktp,kp->tp", basis, fit.residual[fit.n_days :])
        priors = terms.priors[pixels[block]]
        slope[block] = (priors.mean - priors.width * fit.residual[fit.n_days :])[:2].T
        level[block] += fit.mean(flux - drift)
        still[block] = fit.chi_square(fit.residual) - fit.chi_square(fit.apply(flux))
    total = sums.weight.sum(axis=0)
    sigma = np.sqrt(lengths @ (sums.weight > 0) * reciprocal(total))
    return SteadyFit(np.where(total > 0, level, np.nan), slope, sigma, still)


def stands_still(fit: SteadyFit) -> bool:
    """Whether nearly all the pixels that can tell show no drift, as in maps that were regridded."""
    wins, losses = (np.count_nonzero(sign * fit.still > _TELLING) for sign in (1, -1))
    return bool(wins > _ODDS * losses + _MIN_WINS)
