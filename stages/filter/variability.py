"""How much steady sources vary: the population, and what each source's own history adds.

Each source wanders with a modulation m (rms over flux) that is lognormal in the population, as
Matérn-3/2 noise on a time scale that is log-uniform in 3 to 200 days. That form fits the light
curves of ASKAP's VAST survey. The population's median is learnt from the survey's own sources.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats

MEDIAN_MODULATION = 0.012
"""What a new survey starts from."""
_TAME, _YEAR_DAYS = 0.55, 365
_LOG_SPREAD = 1.05
_MAX_MODULATION = 0.3
_MIN_MODULATION = 6e-5
"""No telescope is calibrated better than this."""
_TIME_SCALES_DAYS = np.geomspace(3, 200, 9)
_QUANTILES = np.linspace(-3.5, 4.5, 33)
_HISTORY_DOF = 3.0
"""A slow wander shows only a few independent values, however many days sample it."""
_MEDIAN_OVER_MEAN = 0.79
"""Of a χ² with that many degrees of freedom."""
_BRIGHTEST_SHARE, _MIN_SOURCES = 0.15, 12
"""The median is taken among the brightest, whose own change outweighs their neighbours'."""


class Prior(NamedTuple):
    """A distribution of the modulation: values, and their probabilities along the last axis."""

    modulation: Floats
    probability: Floats

    @property
    def rms(self) -> Floats:
        return np.asarray(np.sqrt(self.probability @ self.modulation**2))


def population(median: float) -> Prior:
    """The tail keeps its ratio to the median, so a sky that proves steady has none."""
    cap = _MAX_MODULATION * max(median / MEDIAN_MODULATION, 0.1)
    density = np.exp(-(_QUANTILES**2) / 2)
    return Prior(
        np.minimum(median * np.exp(_LOG_SPREAD * _QUANTILES), cap), density / density.sum()
    )


def _about_the_mean(days: Floats) -> Floats:
    """The covariance of unit wander on these days, less its mean: (time scales, days, days)."""
    lag = np.sqrt(3) * np.abs(days[:, None] - days) / _TIME_SCALES_DAYS[:, None, None]
    kernel = (1 + lag) * np.exp(-lag)
    kernel -= kernel.mean(axis=1, keepdims=True)
    return np.asarray(kernel - kernel.mean(axis=2, keepdims=True))


def share_seen(mjd: Floats) -> float:
    """The share of its variance that the median source shows within these days."""
    kernels = _about_the_mean(mjd[:: 1 + len(mjd) // 200])
    shares = np.einsum("sii->s", kernels) / kernels.shape[1]
    return float(np.exp(np.log(shares + 1e-12).mean()) * _MEDIAN_OVER_MEAN)


def coherent_days(window_days: int) -> float:
    """τ: along the slowest shape in a window, unit wander is as large as white noise of variance τ.

    Adding τ times the wander's variance to each day's therefore covers every template.
    """
    step = 1 + window_days // 200
    return step * float(
        np.linalg.eigvalsh(_about_the_mean(np.arange(0.0, window_days, step)).mean(axis=0))[-1]
    )


def weighed_share(window_days: int) -> float:
    """Of the variables' variance, what the search's weights allow for.

    Over a year, the rest comes from a few wild ones, which are weighed one by one. A young survey
    has not yet learnt which they are, and all that it sees are the quickest.
    """
    return _TAME * float(np.sqrt(max(_YEAR_DAYS / window_days, 1)))


def median_modulation(variance: Floats, flux_mjy: Floats, seen: float) -> float | None:
    """From sources' variances beyond the noise, mJy²; None if they are too few to tell."""
    if len(flux_mjy) < _MIN_SOURCES:
        return None
    bright = np.argsort(-flux_mjy)[: max(int(_BRIGHTEST_SHARE * len(flux_mjy)), _MIN_SOURCES)]
    squared = np.median(variance[bright] / flux_mjy[bright] ** 2) / seen
    return float(np.sqrt(np.clip(squared, _MIN_MODULATION**2, _MAX_MODULATION**2)))


def learnt(prior: Prior, variance: Floats, background: Floats, flux_mjy: Floats) -> Prior:
    """Each source's own distribution, from the ``variance`` of its light curve.

    That is χ²-distributed about (m × flux)² + ``background``, all in mJy² and for unlimited time.
    """
    expected = (prior.modulation * flux_mjy[:, None]) ** 2 + background[:, None]
    ln_like = -_HISTORY_DOF / 2 * (np.log(expected) + np.maximum(variance, 0)[:, None] / expected)
    odds = prior.probability * np.exp(ln_like - ln_like.max(axis=1, keepdims=True))
    return Prior(prior.modulation, odds / odds.sum(axis=1, keepdims=True))
