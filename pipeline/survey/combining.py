"""Giving each new day one plane, made from its sub-bands."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.base import Floats
from ...schemas.survey import DayRecord
from ...stages.calibration.sub_bands import Plane, RunningSky, combine
from ...stages.search.model import SearchModel
from ..store import cube
from ..store.filters import RUNNING_SKY, keep_plane, keep_running_sky, load_running_sky
from ..store.folder import Folder
from ..store.ledger import State


def _add(
    folder: Folder, model: SearchModel, sky: RunningSky, day: DayRecord
) -> tuple[Plane, RunningSky]:
    centres_mhz = np.array(folder.sub_band_mhz or [1.0])  # one alone has no tilt
    return combine(model, sky, day.mjd, partial(cube.read_sub_band, folder, day.slot), centres_mhz)


def _first_sky(folder: Folder, model: SearchModel, days: Sequence[DayRecord]) -> RunningSky:
    """A rehearsal on the warm-up, so that its first day already knows every sub-band."""

    def read(sub_band: int) -> list[tuple[Floats, Floats]]:
        return [cube.read_sub_band(folder, day.slot, sub_band) for day in days]

    days = days[-model.config.calibration.warmup_days :]
    sky = RunningSky.start(folder.grid.shape, days[0].mjd, read, folder.n_sub_bands)
    for day in days:
        sky = _add(folder, model, sky, day)[1]
    return replace(sky, patch_mjy=0 * sky.patch_mjy)  # no plane has been made that could step


def combined(folder: Folder, model: SearchModel, state: State, days: Sequence[DayRecord]) -> State:
    """The state in which these days, in order of time, have their planes, if they need any."""
    days = [day for day in days if day.plane is None]
    if not days or not model.combines(folder.n_sub_bands):
        return state
    name = state.products.get(RUNNING_SKY)
    sky = load_running_sky(folder, name) if name else _first_sky(folder, model, days)
    for day in days:
        plane, sky = _add(folder, model, sky, day)
        state = state.with_days([day.model_copy(update={"plane": keep_plane(folder, plane)})])
    return replace(state, products={**state.products, RUNNING_SKY: keep_running_sky(folder, sky)})
