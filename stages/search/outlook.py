"""What a source is doing and will do, and how faint a one would be seen."""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats
from ...schemas.curve import Outlook, Trend
from .bank import Bank
from .onset import SAMPLES, Onset, onset
from .refine import Refined, refine
from .statistic import Projection
from .trend import FORECAST_DAYS, TRENDS, Cleaned, Line

_QUANTILES = (0.05, 0.5, 0.95)
# The next four are set with benchmarks/outlook.py, so that 90% ranges hold nine truths in ten.
_LEVEL_ERROR, _SLOPE_ERROR = 1.5, 4.5
"""A line's errors grow so much for curvature too slight to see: about as a parabola's would."""
_INDEX_SPREAD, _TURNOVER = 0.3, 0.35
_STEEPEST = (-30.0, 4.0)
"""Limits on the index, which noise can make absurd while the flux is low."""


class Described(NamedTuple):
    outlook: Outlook
    refined_mjy: Floats
    """The best family's fit on each day, less its weighted mean."""


def describe(
    projection: Projection, model: Floats, mjd: Floats, bank: Bank
) -> list[Described | None]:
    """Each light curve's outlook on its last day; None where nothing fits with a positive flux.

    ``model`` is each one's best template at its fitted amplitude. It and ``mjd`` have shape
    (days, pixels).
    """
    if not model.any():
        return [None] * model.shape[1]
    rough = Cleaned.of(projection, model, mjd[:, 0])
    fits = refine(projection, rough.flux, mjd[:, 0], bank)
    refined = np.stack([own[0].flux_mjy for own in fits], axis=1)
    data = Cleaned.of(projection, refined, mjd[:, 0])
    today = data.today()
    directions, results = data.likely_directions(today), list[Described | None]()
    for i, (own, sure) in enumerate(zip(fits, data.sure_trends(), strict=True)):
        if own[0].ln_lambda <= 0 or not model[:, i].any():
            results.append(None)
            continue
        seen, fit = data.weight[:, i] > 0, data.model[:, i]
        began = onset(mjd[seen, i], data.flux[seen, i], data.weight[seen, i], fit[seen])
        line, trend = Line(*(values[i] for values in today)), sure or TRENDS[directions[i]]
        outlook = _outlook(mjd[-1, i], mjd[seen, i][0], fit[seen], own, began, line, trend)
        results.append(Described(outlook, fit))
    return results


def _outlook(
    mjd: float,
    first_mjd: float,
    fit: Floats,
    families: list[Refined],
    began: Onset,
    line: Line,
    trend: Trend,
) -> Outlook:
    earliest, likeliest, latest = np.quantile(began.mjd, _QUANTILES)
    unseen = likeliest < first_mjd
    floor = fit.min() if unseen else np.median(began.steady_mjy)
    line = line._replace(
        level_error=_LEVEL_ERROR * line.level_error, slope_error=_SLOPE_ERROR * line.slope_error
    )
    flux_now, later = max(line.level - floor, 0), _forecast(line, began, mjd)
    hidden = np.maximum(floor - began.steady_mjy, 0) * unseen
    low, expected, _ = np.quantile(np.maximum(later - hidden, 0), _QUANTILES)
    return Outlook(
        trend=trend,
        merger_mjd_range=(earliest, latest),
        flux_now_mjy=flux_now,
        flux_in_30_days_mjy=expected,
        flux_in_30_days_range_mjy=(low, np.quantile(later, _QUANTILES[-1])),
        flux_now_error_mjy=np.hypot(line.level_error, 0 if unseen else _sigma(began.steady_mjy)),
        peak_flux_mjy=max(fit.max() - floor, flux_now),
        slope_mjy_per_day=line.slope,
        slope_error_mjy_per_day=line.slope_error,
        began_unseen=unseen,
        family=families[0].family,
        next_family=families[1].family,
        family_margin=families[0].ln_lambda - families[1].ln_lambda,
        refined_ln_lambda=families[0].ln_lambda,
    )


def _sigma(samples: Floats) -> float:
    """Half the width of their central 68%."""
    return float(np.ptp(np.quantile(samples, (0.16, 0.84)))) / 2


def _forecast(line: Line, began: Onset, mjd: float) -> Floats:
    """Equally likely fluxes of the transient alone, in `FORECAST_DAYS`.

    The flux goes on as a power of its age, F ∝ t^α, with today's α = t F′ / F. Meanwhile the
    index drifts, mostly downwards, because every rise ends.
    """
    noise = np.random.default_rng(1).standard_normal((4, SAMPLES))
    age = np.maximum(mjd - began.mjd, 0.5)
    flux = np.maximum(line.level - began.steady_mjy, 0.1 * line.level_error)
    slope = line.slope + line.slope_error * noise[0]
    index = np.clip(age * slope / np.maximum(flux, 2 * line.level_error), *_STEEPEST)
    ageing = np.log1p(FORECAST_DAYS / age)
    index += _INDEX_SPREAD * noise[1] - _TURNOVER * noise[2] ** 2
    return np.asarray(np.maximum(flux * np.exp(index * ageing) + line.level_error * noise[3], 0))


def detection_limit_mjy(error: Floats, templates: Floats, snr: float) -> Floats:
    """The change in flux at which each pixel's median template reaches ``snr``; NaN with no data.

    ``templates`` are on the days searched, so the limit compares with a candidate's peak flux.
    ``error`` is that of the amplitude, shape (templates, pixels), and 0 where there is none.
    """
    limits = np.where(error > 0, snr * error * np.ptp(templates, axis=1)[:, None], np.inf)
    limits.sort(axis=0)
    usable = (error > 0).sum(axis=0)
    return np.where(usable > 0, limits[usable // 2, np.arange(error.shape[1])], np.nan)
