"""Calibrating each day as it arrives, and keeping the reference sky up to date."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.base import Ints
from ...schemas.survey import DayRecord
from ...stages.calibration.bootstrap import bootstrap
from ...stages.calibration.reference import Reference, reference_from_map
from ...stages.calibration.refit import SteadyFit, fit_steady, stands_still
from ...stages.calibration.solution import Solution
from ...stages.calibration.solve import Residuals, calibrate, cleared, residuals, supported, why_bad
from ...stages.search.screen import blocks, project
from ...stages.search.statistic import reciprocal
from ...stages.search.timeline import searchable, waiting
from ...stages.sky.layout import layout_of
from ..cluster import Cluster
from ..store import cube
from ..store.folder import REFERENCES, SOLUTIONS, Folder
from ..store.ledger import State
from . import sums
from .window import Window, load_reference, load_solution

log = logging.getLogger("slowglow")

_FORECAST_DAYS = 4.0
"""A reference sky serves this long either side of its epoch."""

_GROWTH = 1.15
"""It is also refitted once the window holds this many times as many days."""

_RECENT_DAYS = 15


def calibrate_new_days(folder: Folder, state: State, cluster: Cluster) -> State:
    """Give each waiting day its solution, from the days calibrated before it."""
    if state.config.plain:
        return state
    if not searchable(state.days, plain=False)[0]:
        return _warm_up(folder, state, cluster)
    for record in waiting(state.days):
        state = _calibrate(folder, _fresh_reference(folder, state, record.mjd, cluster), record)
    return state


def _warm_up(folder: Folder, state: State, cluster: Cluster) -> State:
    days, config = waiting(state.days), state.config
    if len(days) < config.calibration.warmup_days:
        return replace(state, reference=None)
    log.info("warm-up complete: learning the reference sky from %d days", len(days))
    reference, fits = bootstrap(
        folder.grid,
        config,
        [day.mjd for day in days],
        lambda i: cube.read_day(folder, days[i].slot),
    )
    figures = [fit.quality for fit in fits]
    reasons = [why_bad(quality, figures, config.calibration) for quality in figures]
    good = [i for i, reason in enumerate(reasons) if reason is None]
    for i, (day, fit) in enumerate(zip(days, fits, strict=True)):
        solution = fit.solution
        adjacent = [*[k for k in good if k < i][-1:], *[k for k in good if k > i][:1]]
        others = [
            _residuals(folder, state, reference, days[k], fits[k].solution, solution.spikes)
            for k in adjacent
        ]
        solution = cleared(solution, supported(fit.outliers, others))
        state = state.with_days([_solved(folder, day, solution, reasons[i], quality=fit.quality)])
    state = replace(state, reference=folder.keep(REFERENCES, vars(reference)), reference_days=0)
    del reference  # the refit maps it from its file instead
    if not good:
        return replace(state, reference=None)
    return _fresh_reference(folder, state, days[good[-1]].mjd, cluster)


def _solved(
    folder: Folder, day: DayRecord, solution: Solution, reason: str | None = None, **more: object
) -> DayRecord:
    if reason:
        log.warning("%s: day %d is set aside: %s", day.source, day.day, reason)
    name = folder.keep(SOLUTIONS, vars(solution))
    return day.model_copy(update={"solution": name, "set_aside": reason, **more})


def _residuals(
    folder: Folder,
    state: State,
    reference: Reference,
    day: DayRecord,
    solution: Solution,
    pixels: Ints,
) -> Residuals:
    delivered = cube.read_day(folder, day.slot, pixels)
    flux, weight = solution.apply(layout_of(folder.grid), *delivered, pixels, doubtful=True)
    forecast = reference.forecast(folder.grid, state.config.beam, day.mjd, pixels)
    return residuals(flux, weight, forecast, reference.variance[pixels])


def _calibrate(folder: Folder, state: State, day: DayRecord) -> State:
    assert state.reference is not None
    reference, config = load_reference(folder, state.reference), state.config
    fit = calibrate(folder.grid, config, reference, day.mjd, *cube.read_day(folder, day.slot))
    # Days set aside count too, so that a lasting change in the noise becomes the new normal.
    recent = [other.quality for other in state.days if other.solution][-_RECENT_DAYS:]
    if reason := why_bad(fit.quality, recent, config.calibration):
        return state.with_days([_solved(folder, day, fit.solution, reason, quality=fit.quality)])

    # An outlier is a spike until an adjacent day shares it, so each day can clear the other's.
    others = searchable(state.days, plain=False)[0]
    adjacent = [
        *[d for d in others if d.mjd < day.mjd][-1:],
        *[d for d in others if d.mjd > day.mjd][:1],
    ]
    at, support, revised = partial(_residuals, folder, state, reference), [], []
    for other in adjacent:
        assert other.solution is not None
        theirs = load_solution(folder, other.solution)
        support.append(at(other, theirs, fit.solution.spikes))
        shared = supported(at(other, theirs, theirs.spikes), [at(day, fit.solution, theirs.spikes)])
        if shared.any():
            revised.append(_solved(folder, other, cleared(theirs, shared)))
    solution = cleared(fit.solution, supported(fit.outliers, support))
    return state.with_days([*revised, _solved(folder, day, solution, quality=fit.quality)])


def _fit_tile(window: Window, tile: int) -> tuple[NDArray[Any], ...]:
    """The fields of a `SteadyFit`, then the daily noise."""
    assert window.reference is not None
    pixels, (binned, level) = window.folder.pixels(tile), sums.load_tile(window, tile)
    priors, systematics = window.reference.priors, window.systematics(binned=True)
    nuisance_of, fits = window.nuisance_of(pixels, binned=True), []
    for block in blocks(len(pixels), 1024):
        shapes = systematics.shapes(
            pixels[block], None if binned.lag is None else binned.lag[:, block]
        )
        projection = project(binned, nuisance_of, block)
        fits.append(fit_steady(binned.flux[:, block], shapes, priors[pixels[block]], projection))
    fit = SteadyFit(*(np.concatenate(field, axis=-1) for field in zip(*fits, strict=True)))
    lengths = np.array([span.stop - span.start for span in window.bins], np.float32)
    sigma = np.sqrt(lengths @ (binned.weight > 0) * reciprocal(binned.weight.sum(axis=0)))
    return (level + fit.level_mjy, *fit[1:], sigma)


def _with_new_sky(window: Window, reference: Reference) -> Reference:
    """Start the sky that the reference lacks from the newest day alone.

    Its gain there is only extrapolated, and several days would each be wrong in their own way.
    """
    day, pixels = window.days[-1], np.flatnonzero(np.isnan(reference.level_mjy))
    assert day.solution is not None
    delivered = cube.read_day(window.folder, day.slot, pixels)
    solution, layout = load_solution(window.folder, day.solution), layout_of(window.folder.grid)
    return reference.seeded(pixels, *solution.apply(layout, *delivered, pixels, doubtful=True))


def _fresh_reference(folder: Folder, state: State, mjd: float, cluster: Cluster) -> State:
    """Refit the reference sky to the window, unless it is still good for a day at ``mjd``."""
    assert state.reference is not None
    old, window = load_reference(folder, state.reference), Window.of(folder, state)
    n_days = len(window.days)
    near = abs(mjd - old.epoch_mjd.item()) <= _FORECAST_DAYS
    if near and n_days < _GROWTH * state.reference_days:
        return state
    ahead = min(_FORECAST_DAYS - 0.1, (_GROWTH - 1) / 2 * n_days) if mjd >= window.mjd[-1] else 0
    name = _refit(window, _with_new_sky(window, old), mjd + ahead, cluster)
    return replace(state, reference=name, reference_days=n_days)


def _refit(window: Window, old: Reference, epoch: float, cluster: Cluster) -> str:
    """Fit and store the reference sky at a new epoch. Returns its name."""
    folder, grid, config, drifts = (
        window.folder,
        window.folder.grid,
        window.config,
        old.drifts.item(),
    )
    level = old.forecast(grid, config.beam, epoch, slice(None))
    start = reference_from_map(grid, config, epoch, level, old.sigma_mjy, drifts, old.variance)
    name = folder.keep(REFERENCES, vars(start), derived=True)
    # The mapped copy is shared with the workers.
    window, start = replace(window, reference_name=name), load_reference(folder, name)
    parts = cluster.map(partial(_fit_tile, window), folder.tiles)
    *maps, sigma = (np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
    fit = SteadyFit(*maps)
    if drifts and stands_still(fit.still):  # the warm-up was too short to show it
        return _refit(window, replace(old, drifts=np.array([False])), epoch, cluster)
    fields = {
        "level_mjy": fit.level_mjy,
        "variance": fit.variance,
        "slope_mjy": fit.slope_mjy,
        "steady": fit.steady,
        "sigma_mjy": sigma,
    }
    # Sky that the window has not seen keeps what was known of it.
    unseen = np.isnan(fields["level_mjy"])
    kept = vars(old) | {"level_mjy": level}
    fields = {name: np.where(unseen, kept[name], values) for name, values in fields.items()}
    return folder.keep(REFERENCES, vars(start) | fields)
