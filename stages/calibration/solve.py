"""One day's self-calibration against the reference sky."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.survey import Quality
from ..response import Response
from ..search.model import SearchModel
from ..search.statistic import reciprocal
from ..sky.geometry import Geometry
from ..sky.maps import delivered_quality
from .gains import Gains, fit_gains, robust_scale, sample_of, separate_glow
from .masks import masked_pixels, sun_height, sun_ridge
from .noise import measure_noise
from .patches import patch_shape, patch_variance, spread_patches
from .priors import significant
from .reference import Reference
from .solution import Solution

_MIN_PIXELS = 30
"""Fewer give no median worth having, so such a day is only masked."""

_MIN_CALIBRATORS, _CALIBRATOR_SIGMA = 30, 10
"""So many sources, so far above the daily noise, outvote a transient among them."""

_SOURCE_PIXELS, _CONFUSED = 300, 0.3
"""No source lights more pixels than this, or this share of a map; so more need no counting."""

_MIN_SCALE = 0.3
"""Weights are never taken to overstate the noise by more than this, as in a noiseless map."""

_REFIT_SHARE = 0.02
"""Sunlit patches over this share of the map have pulled the gains, which are then fitted again."""

_CLEAN = 0.5
"""The noise is measured where patches add less than this share of the variance."""

_SHARED, _SHARED_SIGMA = 0.2, 2.5
"""An adjacent day shares an outlier if it holds this part of it, and that is above its noise."""

_CROWDED = 0.2
"""With sources in a smaller share of the pixels, transients could be most of them."""

_UNCALIBRATED = 0.03
"""The share of its flux by which a source that is no calibrator may be off."""


class Residuals(NamedTuple):
    """Calibrated flux less the forecast, and its noise; 0 and infinity where either is missing."""

    excess_mjy: Floats
    sigma_mjy: Floats


@dataclass(frozen=True)
class Calibration:
    """Every outlier starts out among the solution's spikes; see `supported`."""

    solution: Solution
    quality: Quality
    outliers: Residuals


def _calibrators(geometry: Geometry, reference: Reference, excess: Floats, usable: Bools) -> Bools:
    """Pixels whose sources may steer the gain: steady, well above the noise, and many of them.

    A gain fitted to only a few would follow a transient among them and erase it.
    """
    bright = usable & reference.steady & (np.abs(excess) > _CALIBRATOR_SIGMA * reference.sigma_mjy)
    pixels = np.flatnonzero(bright)
    if len(pixels) < min(_SOURCE_PIXELS * _MIN_CALIBRATORS, _CONFUSED * np.count_nonzero(usable)):
        around = geometry.neighbours(pixels)
        summits = excess[pixels] >= excess[around].max(axis=1, initial=-np.inf, where=around >= 0)
        if summits.sum() < _MIN_CALIBRATORS:
            bright[:] = False
    return bright


class _Day(NamedTuple):
    """A day against its forecast. Each map is 0, or for ``claimed`` 1, where it is unusable."""

    usable: Bools
    excess: Floats
    claimed: Floats
    """The variance that the weights claim."""
    structure: Floats
    """The flux of the steady sources."""
    calibrators: Bools
    response: Floats
    """The flux that the gain is taken to multiply."""


def _compare(
    geometry: Geometry, reference: Reference, forecast: Floats, flux: Floats, weight: Floats
) -> _Day:
    usable = (weight > 0) & np.isfinite(forecast)
    floor = geometry.spread(reference.floor_mjy[:, None])
    sources = np.where(usable, forecast - floor, 0)
    calibrators = _calibrators(geometry, reference, sources, usable)
    return _Day(
        usable,
        np.where(usable, flux - forecast, 0),
        (1 / np.where(usable, weight, 1)).astype(np.float32),
        significant(sources, reference.sigma_mjy).astype(np.float32),
        calibrators,
        floor + sources * calibrators,
    )


def _fit(
    response: Response, reference: Reference, day: _Day, mjd: float
) -> tuple[Gains, Floats, Floats]:
    """The gains, and the variance to add: by patch, and as a map."""
    geometry = response.geometry
    expected = np.where(day.usable, day.claimed + reference.variance, np.inf)
    variance = expected + (_UNCALIBRATED * day.structure * ~day.calibrators) ** 2
    maps = (day.excess, day.response, day.structure)
    gains = fit_gains(geometry, *maps, variance)
    added: Floats = np.zeros(geometry.n_pixels, np.float32)
    sigma = np.sqrt(expected)
    for again in (True, False):
        common = gains
        if np.count_nonzero(day.calibrators) > _CROWDED * np.count_nonzero(day.usable):
            gains = separate_glow(geometry, common, *maps, variance + added)
        residual = np.where(day.usable, gains.residual(geometry, day.excess, day.response), np.nan)
        z = (residual[::7] / sigma[::7])[(day.usable & (added == 0))[::7]]
        scaled = np.where(day.usable, sigma * max(robust_scale(z), _MIN_SCALE), np.nan)
        patches = patch_variance(response, residual, scaled, sun_height(geometry, mjd) > 0)
        added = spread_patches(response, patches)
        del residual, scaled
        if not again or np.count_nonzero(added) < _REFIT_SHARE * geometry.n_pixels:
            break
        gains = fit_gains(geometry, *maps, variance + added, common)
    return gains, patches, added


@lru_cache(maxsize=2)
def _beams_in_row(response: Response) -> Floats:
    """How many independent samples each row has."""
    geometry, pixels = response.geometry, np.arange(response.geometry.n_pixels)
    width = geometry.pixel_size_deg(pixels)[0] / response.zenith_fwhm_deg[0]
    return np.asarray(geometry.table(np.minimum(width, 1)).sum(axis=1))


def calibrate(
    model: SearchModel,
    reference: Reference,
    mjd: float,
    flux: Floats,
    weight: Floats,
    own_share: float = 0.0,
) -> Calibration:
    """Fit a day's gains, offsets and noise. ``own_share`` is its part in the reference, if any."""
    geometry, response, config = model.geometry, model.response, model.config
    quality = delivered_quality(weight)
    forecast = reference.forecast(response, mjd, slice(None))
    mask = masked_pixels(geometry, mjd, config.masks, response.echoes)
    mask |= sun_ridge(geometry, mjd, config.masks, flux - forecast, (weight > 0) & ~mask)
    day = _compare(geometry, reference, forecast, flux, weight * ~mask)
    solution = Solution.unity(geometry, reference.floor_mjy, mask, np.isnan(forecast) & ~mask)
    if (n_usable := np.count_nonzero(day.usable)) < _MIN_PIXELS:
        return Calibration(solution, quality, Residuals(np.empty(0), np.empty(0)))

    gains, patches, added = _fit(response, reference, day, mjd)
    factor = np.maximum(1 + gains.gain, 1e-3)
    gain, offset = geometry.spread(factor), gains.offsets(geometry)
    residual = np.where(day.usable, (flux - offset) / gain - forecast, 0)
    claimed, clean = day.claimed / gain**2, day.usable & (added < _CLEAN * day.claimed)
    if np.count_nonzero(clean) < _MIN_PIXELS:
        clean = day.usable
    unfitted = (1 - own_share) * max(1 - gains.parameters / n_usable, 0.5)
    noise = measure_noise(
        geometry,
        residual,
        claimed * unfitted,
        reference.variance,
        day.structure * day.calibrators,
        clean,
        _beams_in_row(response),
    )
    variance = claimed * geometry.spread((noise.row[:, None] * noise.column) ** 2)
    sample = sample_of(day.usable)
    typical = max(np.median(np.abs(forecast[sample])), 10 * np.median(claimed[sample]) ** 0.5)
    variance += added + (noise.gain_error**2 + added / typical**2) * day.structure**2
    limit = config.calibration.spike_sigma**2 * (variance + reference.variance)
    spikes = np.flatnonzero(residual**2 > limit)

    solution = replace(
        solution,
        gain=factor - 1,
        offset_mjy=gains.offset_mjy,
        glow_mjy=solution.glow_mjy if gains.glow_mjy is None else gains.glow_mjy,
        row_noise=noise.row,
        column_noise=noise.column,
        gain_error=np.array([noise.gain_error]),
        patch_shape=np.array(patch_shape(response), np.int64),
        patch_variance=patches,
        typical_mjy=np.array([typical]),
        spikes=spikes,
    )
    figures = {
        "sigma_mjy": np.sqrt(np.median(variance[sample])),
        "gain": np.median(gain[sample]),
        "gain_rms": np.std(gain[sample]),
        "gain_error": noise.gain_error,
        "offset_rms_mjy": np.std(offset[sample]),
        "masked_fraction": mask.mean(),
        "outlier_fraction": len(spikes) / n_usable,
    }
    quality = quality.model_copy(update={name: float(x) for name, x in figures.items()})
    sigma = np.sqrt(variance[spikes] + reference.variance[spikes])
    return Calibration(solution, quality, Residuals(residual[spikes], sigma))


def residuals(
    response: Response,
    reference: Reference,
    solution: Solution,
    mjd: float,
    pixels: Ints,
    flux: Floats,
    weight: Floats,
) -> Residuals:
    """Of some uncalibrated pixels of a day, spikes included, against their forecast."""
    flux, weight = solution.apply(response.geometry, flux, weight, pixels, doubtful=True)
    forecast = reference.forecast(response, mjd, pixels)
    known = (weight > 0) & np.isfinite(forecast)
    sigma = np.sqrt(reciprocal(weight) + reference.variance[pixels])
    return Residuals(np.where(known, flux - forecast, 0), np.where(known, sigma, np.inf))


def supported(outliers: Residuals, adjacent: Iterable[Residuals]) -> Bools:
    """Which outliers an adjacent day shares. A spike lasts one day, and a transient longer."""
    support = np.zeros(len(outliers.excess_mjy), bool)
    for other in adjacent:
        needed = np.maximum(_SHARED * np.abs(outliers.excess_mjy), _SHARED_SIGMA * other.sigma_mjy)
        support |= other.excess_mjy * np.sign(outliers.excess_mjy) > needed
    return support


def cleared(solution: Solution, spikes: Bools | Ints) -> Solution:
    """The solution with some of its spikes taken back as data."""
    return replace(solution, spikes=np.delete(solution.spikes, spikes))
