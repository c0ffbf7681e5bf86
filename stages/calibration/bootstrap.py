"""The first reference sky, learnt from the days of the warm-up together.

Taking the first day as the reference would build its spikes, and steps in gain at the edges of its
gaps, into every later day. So the days and their mean are refined in turn.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...schemas.base import Floats
from ...schemas.config import Config
from ...schemas.grid import Grid, RingGrid
from ..search.screen import blocks
from ..search.statistic import dot, reciprocal
from ..sky.layout import layout_of
from .masks import masked_pixels
from .reference import Reference, reference_from_map
from .solve import Calibration, calibrate

_ROUNDS = 3


def _median(values: Floats) -> Floats:
    """Over days, ignoring NaN."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0, keepdims=True)
    middle = [np.take_along_axis(ordered, k.clip(0), 0)[0] for k in ((count - 1) // 2, count // 2)]
    return np.asarray((middle[0] + middle[1]) / 2)


def _combine(
    days: Iterable[tuple[Floats, Floats]], shape: tuple[int, int], clip: bool
) -> tuple[Floats, Floats, Floats]:
    """The level, daily noise and reduced χ² of each pixel, by a median or a clipped mean."""
    flux, weight = np.empty(shape), np.empty(shape, np.float32)
    for i, day in enumerate(days):
        flux[i], weight[i] = day
    level, sigma, misfit = (np.empty(shape[1]) for _ in range(3))
    for block in blocks(shape[1], 16384):
        w = weight[:, block].astype(float)
        x = np.where(w > 0, flux[:, block], np.nan)
        level[block] = _median(x)
        sigma[block] = np.nan_to_num(_median(np.where(w > 0, w, np.nan))) ** 0.5
        x = np.nan_to_num(x - level[block])
        if clip:
            spread = np.nan_to_num(_median(np.where(w > 0, w * x**2, np.nan)))
            w *= w * x**2 <= 25 * np.maximum(spread, 1)
            level[block] += dot(x, w) * reciprocal(w.sum(axis=0))
        misfit[block] = dot(x**2, w) / np.maximum(np.count_nonzero(w, axis=0), 1)
    return level, reciprocal(sigma), misfit


def _clearly_better(misfit: Floats, other: Floats) -> bool:
    """Whether most of the pixels that can tell two models apart prefer the first."""
    wins, losses = (np.count_nonzero(a + 0.5 < b) for a, b in ((misfit, other), (other, misfit)))
    return bool(wins > 2 * losses + 20)


def bootstrap(
    grid: Grid,
    config: Config,
    mjd: Sequence[float],
    read: Callable[[int], tuple[Floats, Floats]],
) -> tuple[Reference, list[Calibration]]:
    """Calibrate days against their own mean. ``read(i)`` gives day i's flux and weight."""
    layout, pixels, shape = layout_of(grid), np.arange(grid.n_pixels), (len(mjd), grid.n_pixels)
    epoch = float(np.median(mjd))
    fits: list[Calibration] = []

    def delivered(i: int) -> tuple[Floats, Floats]:
        flux, weight = read(i)
        return flux, weight * ~masked_pixels(grid, mjd[i], config.masks)

    def at_epoch(i: int, drifting: bool) -> tuple[Floats, Floats]:
        flux, weight = fits[i].solution.apply(layout, *read(i), pixels, spikes=True)
        change = reference.drift(grid, config.beam, mjd[i], slice(None)) * reference.slope_mjy
        return flux - drifting * change.sum(axis=0), weight

    def combined(drifting: bool) -> tuple[Floats, Floats, Floats]:
        return _combine((at_epoch(i, drifting) for i in range(len(mjd))), shape, clip=True)

    level, sigma, misfit = _combine(map(delivered, range(len(mjd))), shape, clip=False)
    drifts = True
    for done in range(_ROUNDS):
        if done:
            level, sigma, misfit = combined(drifts)
        if done == 1 and isinstance(grid, RingGrid):
            still = combined(False)
            if _clearly_better(still[2], misfit):
                (level, sigma, misfit), drifts = still, False
        reference = reference_from_map(grid, config, epoch, level, sigma, drifts)
        if done:
            reference = replace(reference, steady=misfit < 4)
        fits = [
            calibrate(grid, config, reference, mjd[i], *read(i), own_share=1 / len(mjd))
            for i in range(len(mjd))
        ]
    return reference, fits
