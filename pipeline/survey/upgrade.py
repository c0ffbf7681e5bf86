"""Bringing an `earlier` survey to the present calibration, at its first search.

Each day's solution is applied for good and stored as its plane, so no light curve changes. A
running sky is then started from the newest days, and made to carry on from their planes.
"""

import logging
from dataclasses import replace

import numpy as np

from ...schemas.base import Floats
from ...schemas.survey import DayRecord
from ...stages.calibration.sub_bands import Plane
from ...stages.parallel import Each
from ...stages.search.statistic import reciprocal
from ...stages.search.timeline import searchable
from ..process.progress import track
from ..store.filters import RUNNING_SKY, keep_plane, keep_running_sky, load_plane, read_plane
from ..store.folder import Folder
from ..store.ledger import State
from .calibrating import calibrated, rehearsed
from .earlier import EarlierPlanes, is_earlier
from .planes import Day
from .window import model_of

log = logging.getLogger("slowglow")


def _with_plane(folder: Folder, day: DayRecord) -> DayRecord:
    if not (day.current and day.solution) or (day.set_aside_by_operator and not day.plane):
        return day.model_copy(update={"solution": None})  # if it comes back, it is calibrated anew
    planes = EarlierPlanes(folder)
    tiles = [planes.read(Day.of(day), tile, slice(None), verify=True) for tile in folder.tiles]
    flux, weight = np.concatenate(tiles, axis=1)
    tilt = load_plane(folder, day.plane).tilt_mjy if day.plane else flux[:0]
    plane = keep_plane(folder, Plane(flux, weight, tilt))
    return day.model_copy(update={"solution": None, "plane": plane})


def upgraded(folder: Folder, state: State, each: Each) -> State:
    """The state as it is, unless it `is_earlier`."""
    if not is_earlier(state):
        return state
    log.info("%s: storing each day's calibration in the present format", folder.root)
    days = [_with_plane(folder, day) for day in track(state.days, "Upgrading", len(state.days))]
    products = {key: name for key, name in state.products.items() if RUNNING_SKY not in key}
    state = replace(state, days=tuple(days), reference=None, products=products)
    model = model_of(folder, state)
    newest = [day for day in searchable(days, plain=False)[0] if not day.sub_bands_dropped]
    if not (newest := newest[-model.config.calibration.warmup_days :]):
        return state
    sky = rehearsed(folder, model, newest, each)[0]
    sums: Floats = np.zeros((2, folder.grid.n_pixels))
    for day in newest:
        made = calibrated(folder, model, sky, day, each, 1 / len(newest))[0]
        flux, weight = read_plane(folder, day.plane or "", slice(None))
        weight *= made.plane.weight.ravel() > 0
        sums += [weight * (flux - made.plane.flux_mjy.ravel()), weight]
        sky = made.sky
    step = (sums[0] * reciprocal(sums[1])).astype(np.float32).reshape(sky.patch_mjy.shape)
    name = keep_running_sky(folder, replace(sky, patch_mjy=sky.patch_mjy + step))
    return replace(state, products=products | {RUNNING_SKY: name})
