"""Keeping the point-source filter and its noise model up to date, and the days filtered."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.base import Floats
from ...schemas.candidate import Candidate
from ...stages.calibration.sub_bands import anchored
from ...stages.filter.cells import with_margin
from ...stages.filter.filter import solve, strips_in
from ...stages.filter.noise import Bright, history_of, watched_curves
from ...stages.filter.plan import Steady, plan_for
from ...stages.filter.scatter import SAMPLE_DAYS, Sample
from ...stages.filter.steady import DriftModel, SteadyFit, fit_steady, stands_still
from ...stages.search.bins import stack
from ...stages.search.nuisance import Systematics
from ..cluster import Cluster
from ..process.progress import track
from ..store import curves, filters, sums
from ..store.catalog import load_catalog
from ..store.filters import DRIFT_MODEL, RUNNING_SKY, FilterNames
from ..store.folder import Folder
from ..store.ledger import State
from .filtered import Filtered
from .planes import Planes
from .window import Window

log = logging.getLogger("slowglow")


def _solve(window: Window, name: str, rows: range) -> tuple[str, str]:
    folder, response = window.folder, window.model.response
    plan = filters.load_plan(folder, name)
    imager, days = response.imager(plan.shares.tolist()), window.days[-SAMPLE_DAYS:]
    wide, n_ra = with_margin(imager.grid, rows), imager.grid.n_ra
    pixels = slice(wide.start * n_ra, wide.stop * n_ra)
    # These planes are verified as they are filtered, before anything is committed.
    maps = [filters.read_plane(folder, day.plane or "", pixels, verify=False) for day in days]
    flux, weight = np.reshape(maps, (len(days), 2, -1, n_ra)).swapaxes(0, 1)
    sample = Sample(window.mjd[-SAMPLE_DAYS:], flux, weight)
    return filters.keep_design(folder, solve(imager, plan, rows, sample))


def _filter_days(window: Window, cluster: Cluster) -> None:
    assert isinstance(window.planes, Filtered)
    cluster.map(partial(window.planes.update, window.days), window.folder.tiles)


def watched(window: Window, state: State) -> tuple[Floats, Floats]:
    """The `watched_curves` of a filtered window, and their weights."""
    planes = window.planes
    assert isinstance(planes, Filtered)
    pixels = np.unique([one.pixel for one in _real(state)]).astype(np.int64)
    bright, (flux, weight) = (
        Bright(pixels, *curves.fetch(window, pixels)),
        planes.watched(window.days),
    )
    noise = planes.noise(window.model, window.days)
    return watched_curves(noise, window.mjd, flux, weight, bright), weight


def _real(state: State) -> list[Candidate]:
    """Those that have been alerted, unless they have since proved to be variables."""
    return [c for c in state.candidates if c.n_alerts and "known_variable" not in c.vetoes]


def refiltered(folder: Folder, state: State, cluster: Cluster) -> State:
    """The state whose filter suits its window. Only a sky that drifts needs one designed."""
    window = Window.of(folder, state)
    if not (window.model.calibrated and window.model.geometry.ring and window.days):
        return state
    design = _with_deblending if window.model.filters else _with_drift_model
    return design(window, state, cluster)


def _fit_tile(window: Window, tile: int) -> SteadyFit:
    terms, binned = window.noise, stack(sums.update_tile(window, tile))
    assert isinstance(terms, Systematics)
    return fit_steady(terms, window.bins, window.folder.pixels(tile), *binned)


def _steady_sky(window: Window, drift: DriftModel, cluster: Cluster) -> SteadyFit:
    draft = Planes(window.folder, filters.keep_drift_model(window.folder, drift, draft=True))
    tiles = cluster.map(partial(_fit_tile, replace(window, planes=draft)), window.folder.tiles)
    return SteadyFit(*map(np.concatenate, zip(*tiles, strict=True)))


def _with_drift_model(window: Window, state: State, cluster: Cluster) -> State:
    """The running sky gives a first model, with which the steady sky is fitted to the window."""
    folder, model, name = window.folder, window.model, window.planes.drift_model
    if name and not filters.load_drift_model(folder, name).is_due(window.mjd):
        return state
    sky = filters.load_running_sky(folder, state.products[RUNNING_SKY])
    sigma = model.geometry.spread(sky.sigma_mjy[:, None])
    first = DriftModel.of(model, window.mjd, sky.plane_mjy.ravel(), sigma)
    if still := stands_still(fit := _steady_sky(window, first, cluster)):
        fit = _steady_sky(
            window, replace(first, mean=0 * first.mean, width=0 * first.width), cluster
        )
    found = DriftModel.of(model, window.mjd, fit.level_mjy, fit.sigma_mjy)
    name = filters.keep_drift_model(folder, found.still() if still else found)
    sky = anchored(sky, fit.level_mjy, fit.slope_mjy.T, float(window.mjd[-1]))
    kept = {DRIFT_MODEL: name, RUNNING_SKY: filters.keep_running_sky(folder, sky)}
    return replace(state, products={**state.products, **kept})


def _with_deblending(window: Window, state: State, cluster: Cluster) -> State:
    folder = window.folder
    sky = filters.load_running_sky(folder, state.products[RUNNING_SKY])
    steady, old = Steady.of(window.model, sky), window.planes
    history = None
    if isinstance(old, Filtered):
        _filter_days(window, cluster)
        if not old.filter.plan.is_due(window.mjd, steady, state.catalog):
            return state
        history = history_of(old.filter, window.mjd, *watched(window, state))

    catalog = None if state.catalog is None else load_catalog(folder, state.catalog)
    plan = plan_for(window.model, steady, window.mjd, catalog, state.catalog, history, _real(state))
    log.info("designing the point-source filter for %d steady sources", len(plan.sources))
    name = filters.keep_plan(folder, plan)
    strips = [rows for tile in folder.tiles for rows in strips_in(folder.grid, folder.span(tile))]
    solved = cluster.imap(partial(_solve, window, name), strips)
    names = FilterNames(name, tuple(track(solved, "Deblending", len(strips))))
    state = replace(state, products={**state.products, **names.products})
    _filter_days(Window.of(folder, state), cluster)
    return state
