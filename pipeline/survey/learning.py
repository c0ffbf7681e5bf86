"""Calibrating each day as it arrives, and keeping the reference sky up to date."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.base import Ints
from ...schemas.survey import DayRecord
from ...stages.calibration.bootstrap import bootstrap
from ...stages.calibration.quality import peers, why_bad
from ...stages.calibration.reference import Reference
from ...stages.calibration.refit import (
    SteadyFit,
    fit_steady,
    moved_to,
    refit_epoch,
    refitted,
    stands_still,
)
from ...stages.calibration.solution import Solution
from ...stages.calibration.solve import (
    Residuals,
    calibrate,
    cleared,
    residuals,
    supported,
)
from ...stages.search.bins import stack
from ...stages.search.model import SearchModel
from ...stages.search.nuisance import Systematics
from ...stages.search.timeline import searchable, waiting
from ..cluster import Cluster
from ..store import sums
from ..store.folder import Folder
from ..store.ledger import State
from ..store.products import keep_reference, load_reference, load_solution
from .combining import combined, solved
from .planes import Calibrated, Day, uncalibrated_map
from .window import Window, model_of

log = logging.getLogger("slowglow")


def calibrate_new_days(folder: Folder, state: State, cluster: Cluster) -> State:
    """Give each waiting day its solution, from the days calibrated before it."""
    if not (model := model_of(folder, state)).calibrated:
        return state
    warming_up = not searchable(state.days, plain=False)[0]
    if warming_up and len(waiting(state.days)) < model.config.calibration.warmup_days:
        return replace(state, reference=None)
    state = combined(folder, model, state, waiting(state.days), cluster.threads)
    if model.filters:  # it takes out what gains are left, and needs no reference sky
        return state
    if warming_up:
        name, days = _warm_up(folder, model, waiting(state.days))
        state = replace(state.with_days(days), reference=name, reference_days=0)
        good = [day.mjd for day in days if day.set_aside is None]
        return (
            _refreshed(folder, state, good[-1], cluster) if good else replace(state, reference=None)
        )
    for day in waiting(state.days):
        refreshed = _refreshed(folder, state, day.mjd, cluster)
        assert refreshed.reference is not None
        reference = load_reference(folder, refreshed.reference)
        # A reference moved back to a day before the window would serve the window badly.
        if day.mjd > Window.of(folder, state).mjd[-1] - model.config.search.window_days:
            state = refreshed
        state = state.with_days(_calibrate(folder, model, reference, state.days, day))
    return state


def _adjacent(days: Sequence[DayRecord], day: DayRecord) -> list[DayRecord]:
    """Of days in order of time, the last before this one and the first after it."""
    return [*[d for d in days if d.mjd < day.mjd][-1:], *[d for d in days if d.mjd > day.mjd][:1]]


def _residuals(
    folder: Folder,
    model: SearchModel,
    reference: Reference,
    day: DayRecord,
    solution: Solution,
    pixels: Ints,
) -> Residuals:
    values = uncalibrated_map(folder, Day.of(day), pixels)
    return residuals(model.response, reference, solution, day.mjd, pixels, *values)


def _warm_up(
    folder: Folder, model: SearchModel, days: list[DayRecord]
) -> tuple[str, list[DayRecord]]:
    """The name of the first reference sky, and the days with their solutions."""
    log.info("warm-up complete: learning the reference sky from %d days", len(days))
    reference, fits = bootstrap(
        model, [day.mjd for day in days], lambda i: uncalibrated_map(folder, Day.of(days[i]))
    )
    figures = [(day.mjd, fit.quality) for day, fit in zip(days, fits, strict=True)]
    reasons = [why_bad(own, peers(mjd, figures), model.config.calibration) for mjd, own in figures]
    good = [day for day, reason in zip(days, reasons, strict=True) if reason is None]
    solutions = {day.slot: fit.solution for day, fit in zip(days, fits, strict=True)}
    at, result = partial(_residuals, folder, model, reference), []
    for day, fit, reason in zip(days, fits, reasons, strict=True):
        others = [at(d, solutions[d.slot], fit.solution.spikes) for d in _adjacent(good, day)]
        solution = cleared(fit.solution, supported(fit.outliers, others))
        result.append(solved(folder, day, solution, reason, quality=fit.quality))
    return keep_reference(folder, reference), result


def _calibrate(
    folder: Folder,
    model: SearchModel,
    reference: Reference,
    days: Sequence[DayRecord],
    day: DayRecord,
) -> list[DayRecord]:
    """The day with its solution, and any other of ``days`` whose solution it changes."""
    fit = calibrate(model, reference, day.mjd, *uncalibrated_map(folder, Day.of(day)))
    # Days set aside count too, so that a lasting change in the noise becomes the new normal.
    recent = peers(day.mjd, [(other.mjd, other.quality) for other in days if other.solution])
    if reason := why_bad(fit.quality, recent, model.config.calibration):
        return [solved(folder, day, fit.solution, reason, quality=fit.quality)]

    # An outlier is a spike until an adjacent day shares it, so each day can clear the other's.
    at, support, revised = partial(_residuals, folder, model, reference), [], []
    for other in _adjacent(searchable(days, plain=False)[0], day):
        assert other.solution is not None
        theirs = load_solution(folder, other.solution)
        support.append(at(other, theirs, fit.solution.spikes))
        shared = supported(at(other, theirs, theirs.spikes), [at(day, fit.solution, theirs.spikes)])
        if shared.any():
            revised.append(solved(folder, other, cleared(theirs, shared)))
    solution = cleared(fit.solution, supported(fit.outliers, support))
    return [*revised, solved(folder, day, solution, quality=fit.quality)]


def _refreshed(folder: Folder, state: State, mjd: float, cluster: Cluster) -> State:
    """Refit the reference sky to the window, unless it is still good for a day at ``mjd``."""
    assert state.reference is not None
    old, window = load_reference(folder, state.reference), Window.of(folder, state)
    if (epoch := refit_epoch(old, state.reference_days, window.mjd, mjd)) is None:
        return state
    name = keep_reference(folder, _refit(window, _with_new_sky(window, old), epoch, cluster))
    staying = window.mjd > mjd - window.config.search.window_days  # none, after a long gap
    return replace(state, reference=name, reference_days=int(staying.sum()))


def _with_new_sky(window: Window, reference: Reference) -> Reference:
    """Start the sky that the reference lacks from the newest day alone.

    Its gain there is only extrapolated, and several days would each be wrong in their own way.
    """
    day, pixels = window.days[-1], np.flatnonzero(np.isnan(reference.level_mjy))
    assert day.solution is not None
    values = uncalibrated_map(window.folder, day, pixels)
    solution, geometry = load_solution(window.folder, day.solution), window.model.geometry
    return reference.seeded(pixels, *solution.apply(geometry, *values, pixels, doubtful=True))


def _refit(window: Window, old: Reference, epoch: float, cluster: Cluster) -> Reference:
    folder = window.folder
    name = keep_reference(folder, moved_to(window.model, old, epoch), draft=True)  # for the workers
    window = replace(window, planes=Calibrated(folder, name))
    fit = SteadyFit.join(cluster.map(partial(_fit_tile, window), folder.tiles))
    if old.drifts.item() and stands_still(fit.still):  # the warm-up was too short to show it
        return _refit(window, replace(old, drifts=np.array([False])), epoch, cluster)
    return refitted(old, load_reference(folder, name), fit)


def _fit_tile(window: Window, tile: int) -> SteadyFit:
    terms, binned = window.noise, stack(sums.update_tile(window, tile))
    assert isinstance(terms, Systematics)
    return fit_steady(terms, window.bins, window.folder.pixels(tile), *binned)
