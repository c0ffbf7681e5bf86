"""Calibrating each new day against the running sky, which gives it one plane."""

import logging
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.base import Floats
from ...schemas.survey import DayRecord, Quality
from ...stages.calibration.quality import peers, why_bad
from ...stages.calibration.running_sky import RunningSky
from ...stages.calibration.selfcal import Epoch
from ...stages.calibration.spikes import supported
from ...stages.calibration.sub_bands import Combined, Plane, combine, first_sky
from ...stages.parallel import Each
from ...stages.search.model import SearchModel
from ...stages.search.timeline import searchable, waiting
from ..store import cube
from ..store.filters import RUNNING_SKY, keep_plane, load_plane
from ..store.folder import Folder
from ..store.ledger import State
from .running import RunningSkies
from .window import model_of

log = logging.getLogger("slowglow")


def calibrated(
    folder: Folder, model: SearchModel, sky: RunningSky, day: DayRecord, each: Each, share: float
) -> tuple[Combined, Quality]:
    """``share`` is the day's part in ``sky`` already."""
    centres_mhz = np.array(folder.sub_band_mhz or [1.0])  # one alone has no tilt
    read = partial(cube.read_sub_band, folder, day.slot)
    made = combine(model, sky, Epoch(day.mjd, day.beam, share), read, centres_mhz, each)
    return made, day.quality.model_copy(update=made.figures)


def rehearsed(
    folder: Folder, model: SearchModel, days: Sequence[DayRecord], each: Each
) -> tuple[RunningSky, list[tuple[float, Quality]]]:
    """A running sky from the warm-up, so that its first day knows every sub-band and peer."""

    def read(sub_band: int) -> list[tuple[Floats, Floats]]:
        return [cube.read_sub_band(folder, day.slot, sub_band) for day in days]

    epochs, figures = [Epoch(day.mjd, day.beam) for day in days], []
    sky = first_sky(model, epochs, read, folder.n_sub_bands)
    for day in days:
        made, quality = calibrated(folder, model, sky, day, each, 1 / len(days))
        figures.append((day.mjd, quality))
        if not why_bad(quality, [], model.config.calibration):
            sky = made.sky
    # There is no plane yet that could step, and a spike must not vouch for itself.
    return replace(sky, patch_mjy=0 * sky.patch_mjy, spiked=0 * sky.spiked), figures


def _with_shared_spikes(
    folder: Folder, state: State, day: DayRecord, plane: Plane
) -> tuple[State, Plane]:
    """A new day and the searched days on either side of it can each clear the other's spikes."""
    days = searchable(state.days, plain=False)[0]
    place = bisect(days, day.mjd, key=lambda other: other.mjd)
    for other in days[max(place - 1, 0) : place + 1]:
        theirs = load_plane(folder, other.plane or "")
        if (cleared := supported(theirs, plane)) is not theirs:
            name = keep_plane(folder, cleared)
            state = state.with_days([other.model_copy(update={"plane": name})])
        plane = supported(plane, theirs)
    return state, plane


def calibrate_new_days(folder: Folder, state: State, each: Each) -> State:
    """The state in which each waiting day has its plane, once the warm-up is complete."""
    model, days = model_of(folder, state), waiting(state.days)
    settings, drifts = model.config.calibration, model.geometry.ring is not None
    warming_up = not searchable(state.days, plain=False)[0]
    if not model.calibrated or len(days) < (settings.warmup_days if warming_up else 1):
        return state
    skies, warm_up = RunningSkies(folder, model, state.products), list[tuple[float, Quality]]()
    if RUNNING_SKY not in state.products:
        first, warm_up = rehearsed(folder, model, days[-settings.warmup_days :], each)
        skies.take(first)
    for day in days:
        share = 1 / len(warm_up) if warm_up else 0.0
        made, quality = calibrated(folder, model, skies.nearest(day.mjd), day, each, share)
        # Days set aside count too, so that a lasting change in the noise becomes the new normal.
        others = warm_up or [(one.mjd, one.quality) for one in state.days if one.is_calibrated]
        plane = made.plane
        if reason := why_bad(quality, peers(day.mjd, others, drifts), settings):
            log.warning("%s: day %d is set aside: %s", day.source, day.day, reason)
        else:
            skies.take(made.sky)
            state, plane = _with_shared_spikes(folder, state, day, plane)
        change = {"plane": keep_plane(folder, plane), "quality": quality, "set_aside": reason}
        state = state.with_days([day.model_copy(update=change)])
    return replace(state, products=skies.kept(model.config.search.window_days))
