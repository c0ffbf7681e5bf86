"""The first reference sky, learnt from the days of the warm-up together.

Taking the first day as the reference would build its spikes, and steps in gain at the edges of its
gaps, into every later day. So the days and their mean are refined in turn.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats
from ..search.model import SearchModel
from ..search.statistic import blocks, dot, reciprocal
from .masks import masked_pixels, sun_ridge
from .patches import nan_median
from .reference import Reference, reference_from_map
from .refit import stands_still
from .solve import Calibration, calibrate

_REFINEMENTS = 2
"""The first takes the gains out of the mean, and the second what they had hidden."""

_CLIP = 5
"""In σ: a day this far from the median is a spike."""

_STEADY_MISFIT = 4
"""The reduced χ² of a calibrator; generous, as the noise is only roughly known yet."""


class _Mean(NamedTuple):
    level: Floats
    sigma: Floats
    """The daily noise."""
    misfit: Floats
    """Reduced χ² about the level."""


def _combine(days: Iterable[tuple[Floats, Floats]], shape: tuple[int, int], clip: bool) -> _Mean:
    """By a median, or a clipped mean."""
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    for i, day in enumerate(days):
        flux[i], weight[i] = day
    level, (sigma, misfit) = np.empty(shape[1]), np.empty((2, shape[1]), np.float32)
    for block in blocks(shape[1], 16384):
        w = weight[:, block].astype(float)
        x = np.where(w > 0, flux[:, block], np.nan)
        level[block] = nan_median(x, 0)
        sigma[block] = np.nan_to_num(nan_median(np.where(w > 0, w, np.nan), 0)) ** 0.5
        x = np.nan_to_num(x - level[block])
        if clip:
            spread = np.nan_to_num(nan_median(np.where(w > 0, w * x**2, np.nan), 0))
            w *= w * x**2 <= _CLIP**2 * np.maximum(spread, 1)
            level[block] += dot(x, w) * reciprocal(w.sum(axis=0))
        misfit[block] = dot(x**2, w) / np.maximum(np.count_nonzero(w, axis=0), 1)
    return _Mean(level, reciprocal(sigma), misfit)


def bootstrap(
    model: SearchModel,
    mjd: Sequence[float],
    read: Callable[[int], tuple[Floats, Floats]],
) -> tuple[Reference, list[Calibration]]:
    """Calibrate days against their own mean. ``read(i)`` gives day i's flux and weight."""
    geometry, config = model.geometry, model.config
    shape = (len(mjd), geometry.n_pixels)
    epoch = float(np.median(mjd))

    def delivered(i: int, ridge: bool = False) -> tuple[Floats, Floats]:
        flux, weight = read(i)
        mask = masked_pixels(geometry, mjd[i], config.masks, model.response.echoes)
        if ridge:
            mask |= sun_ridge(geometry, mjd[i], config.masks, None, weight > 0)
        return flux, weight * ~mask

    def sunlit(i: int, level: Floats) -> bool:
        flux, weight = delivered(i)
        return bool(sun_ridge(geometry, mjd[i], config.masks, flux - level, weight > 0).any())

    def solved(reference: Reference) -> list[Calibration]:
        share = 1 / len(mjd)
        return [calibrate(model, reference, t, *read(i), share) for i, t in enumerate(mjd)]

    def at_epoch(reference: Reference, fits: list[Calibration], drifts: bool) -> _Mean:
        def day(i: int) -> tuple[Floats, Floats]:
            flux, weight = (np.array(values) for values in read(i))
            for b in blocks(geometry.n_pixels, 2**16):
                given = (flux[b], weight[b], np.arange(b.start, b.stop))
                flux[b], weight[b] = fits[i].solution.apply(geometry, *given, doubtful=True)
                change = reference.drift(model.response, mjd[i], b) * reference.slope_mjy[:, b]
                flux[b] -= drifts * change.sum(axis=0)
            return flux, weight

        return _combine(map(day, range(len(mjd))), shape, clip=True)

    mean, drifts = _combine(map(delivered, range(len(mjd))), shape, clip=False), True
    if sum(sunlit(i, mean.level) for i in range(len(mjd))) > len(mjd) / 2:
        # The Sun's ridge moves too slowly for the median to reject it.
        mean = _combine((delivered(i, ridge=True) for i in range(len(mjd))), shape, clip=False)
    reference = reference_from_map(model, epoch, mean.level, mean.sigma, drifts)
    for done in range(_REFINEMENTS):
        del mean  # on a large grid, this is where a survey needs the most memory
        fits = solved(reference)
        mean = at_epoch(reference, fits, drifts)
        if done == 0 and geometry.ring:
            still = at_epoch(reference, fits, drifts=False)
            if stands_still(len(mjd) * (mean.misfit - still.misfit)):
                mean, drifts = still, False
            del still
        del reference
        reference = reference_from_map(model, epoch, mean.level, mean.sigma, drifts)
        reference = replace(reference, steady=mean.misfit < _STEADY_MISFIT)
    del mean
    return reference, solved(reference)
