"""The Dask tasks that search one tile: from the running sums, or straight from the cube."""

import numpy as np

from ...schemas.base import Ints
from ...stages.search.bins import add_up, stack
from ...stages.search.screen import screen, search_days
from ...stages.search.statistic import Matches, blocks
from ..store import curves, sums
from .window import Window

_SLAB_PIXELS = 32_768
"""A year of so many pixels takes 200 MB."""


def stream_search(window: Window, tracked: Ints, tile: int) -> Matches:
    """Update a tile's running sums, screen its pixels, and confirm those that pass.

    ``tracked`` pixels, those of known candidates, are confirmed whatever the screen says.
    """
    look, everywhere = window.look, window.folder.pixels(tile)
    bins = sums.update_tile(window, tile)
    passed = screen(look, everywhere, bins)
    wanted, found = np.flatnonzero(passed | np.isin(everywhere, tracked)), []
    for block in blocks(len(wanted), curves.MAX_CACHED):
        pixels = everywhere[wanted[block]]
        binned, level = stack([one.columns(wanted[block]) for one in bins])
        flux, weight = (
            curves.fetch(window, pixels) if block.start else curves.refresh(window, tile, pixels)
        )
        if not add_up(flux, weight, level, binned.weight):
            raise curves.disagreement(window, tile, pixels)  # they were read unverified
        found.append(look.confirm(pixels, flux, weight))
    return Matches.join(found)


def batch_search(window: Window, tile: int) -> Matches:
    """Every template on every day of every pixel, using nothing derived but the calibration."""
    everywhere, found = window.folder.pixels(tile), []
    for slab in blocks(len(everywhere), _SLAB_PIXELS):
        pixels = everywhere[slab]
        flux, weight = np.empty((2, len(window.days), len(pixels)))
        for day in range(len(window.days)):
            flux[day], weight[day] = window.read_day(day, tile, slab, verify=slab.start == 0)
        found.append(search_days(window.look, pixels, flux, weight))
    return Matches.join(found)
