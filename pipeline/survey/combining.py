"""Giving each new day one plane, made from its sub-bands."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.base import Floats
from ...schemas.survey import DayRecord, Quality
from ...stages.calibration.quality import peers, why_bad
from ...stages.calibration.solution import Solution
from ...stages.calibration.sub_bands import Combined, RunningSky, combine
from ...stages.parallel import Each
from ...stages.search.model import SearchModel
from ..store import cube
from ..store.filters import RUNNING_SKY, keep_plane
from ..store.folder import Folder
from ..store.ledger import State
from ..store.products import keep_solution
from .running import RunningSkies

log = logging.getLogger("slowglow")


def solved(
    folder: Folder, day: DayRecord, solution: Solution, reason: str | None = None, **more: object
) -> DayRecord:
    """The day as calibrated, and set aside if there is a ``reason``."""
    if reason:
        log.warning("%s: day %d is set aside: %s", day.source, day.day, reason)
    name = keep_solution(folder, solution)
    return day.model_copy(update={"solution": name, "set_aside": reason, **more})


def _add(
    folder: Folder, model: SearchModel, sky: RunningSky, day: DayRecord, each: Each
) -> tuple[Combined, Quality]:
    centres_mhz = np.array(folder.sub_band_mhz or [1.0])  # one alone has no tilt
    read = partial(cube.read_sub_band, folder, day.slot)
    made = combine(model, sky, day.mjd, read, centres_mhz, each)
    return made, day.quality.model_copy(update=made.figures)


def _first_sky(
    folder: Folder, model: SearchModel, days: Sequence[DayRecord], each: Each
) -> tuple[RunningSky, list[tuple[float, Quality]]]:
    """A rehearsal on the warm-up, so that its first day already knows every sub-band and peer."""

    def read(sub_band: int) -> list[tuple[Floats, Floats]]:
        return [cube.read_sub_band(folder, day.slot, sub_band) for day in days]

    days, figures = days[-model.config.calibration.warmup_days :], []
    sky = RunningSky.start(model, [day.mjd for day in days], read, folder.n_sub_bands)
    for day in days:
        made, quality = _add(folder, model, sky, day, each)
        figures.append((day.mjd, quality))
        if not why_bad(quality, [], model.config.calibration):
            sky = made.sky
    return replace(sky, patch_mjy=0 * sky.patch_mjy), figures  # no plane yet that could step


def combined(
    folder: Folder, model: SearchModel, state: State, days: Sequence[DayRecord], each: Each
) -> State:
    """The state in which these days, in order of time, have their planes, if they need any.

    Where a filter follows, that is all their calibration, and they are judged here.
    """
    days = [day for day in days if day.plane is None]
    if not days or not model.combines(folder.n_sub_bands):
        return state
    skies, warm_up = RunningSkies(folder, model, state.products), list[tuple[float, Quality]]()
    if RUNNING_SKY not in state.products:
        first, warm_up = _first_sky(folder, model, days, each)
        skies.take(first)
    for day in days:
        made, quality = _add(folder, model, skies.nearest(day.mjd), day, each)
        day = day.model_copy(update={"plane": keep_plane(folder, made.plane)})
        if model.filters:
            others = warm_up or [(one.mjd, one.quality) for one in state.days if one.solution]
            reason = why_bad(quality, peers(day.mjd, others), model.config.calibration)
            day = solved(folder, day, Solution.none(model.geometry), reason, quality=quality)
        if not day.set_aside:
            skies.take(made.sky)
        state = state.with_days([day])
    return replace(state, products=skies.kept(model.config.search.window_days))
