"""The Dask tasks that search one tile: from the running sums, or straight from the cube."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...stages.search.bins import Sums, average
from ...stages.search.screen import blocks, ceiling, project
from ...stages.search.statistic import Matches, best_matches, dot, reciprocal
from ..store.files import damaged
from ..store.folder import CUBE, CURVES
from . import ceilings, curves, sums
from .window import Window

_SLAB_PIXELS = 32_768


def confirm(window: Window, pixels: Ints, flux: Floats, weight: Floats) -> Matches:
    """The exact statistic: every day, every template, double precision."""
    templates, nuisance_of = window.templates, window.nuisance_of(pixels, binned=False)
    daily = Sums(flux, weight.astype(float))
    return Matches.join(
        [
            best_matches(pixels[b], project(daily, nuisance_of, b), templates)
            for b in blocks(len(pixels), 256)
        ]
    )


def stream_search(window: Window, tracked: Ints, tile: int) -> Matches:
    """Update a tile's running sums, screen the pixels that are due, and confirm those that pass.

    ``tracked`` pixels, those of known candidates, are confirmed whatever the screen says.
    """
    start, limit = window.folder.span(tile).start, 2 * window.threshold
    known = ceilings.load(window, tile)
    tracked = tracked[tracked // window.folder.tile_pixels == tile] - start
    known.snr_squared[tracked] = np.inf
    due = np.flatnonzero(known.snr_squared >= limit)
    binned, known.level_mjy[due] = sums.load_tile(window, tile, due)
    templates = average(window.templates.T, window.bins).T
    known.snr_squared[due] = ceiling(
        binned, window.nuisance_of(start + due, binned=True), templates
    )
    ceilings.save(window, tile, known)

    wanted, found = np.flatnonzero((known.snr_squared[due] >= limit) | np.isin(due, tracked)), []
    for block in blocks(len(wanted), curves.MAX_CACHED):
        columns = wanted[block]
        pixels = start + due[columns]
        flux, weight = (
            curves.fetch(window, pixels) if block.start else curves.refresh(window, tile, pixels)
        )
        if not _agree(flux, weight, known.level_mjy[due[columns]], binned.weight[:, columns]):
            (window.folder.root / CURVES / str(tile)).unlink(missing_ok=True)
            curves.fetch(window, pixels[:1], verify=True)  # names the chunk, if one is corrupt
            raise damaged(window.folder.root / CUBE, "it disagrees with the running sums")
        found.append(confirm(window, pixels, flux, weight))
    return Matches.join(found)


def _agree(flux: Floats, weight: Floats, level: Floats, binned_weight: Floats) -> bool:
    """Whether light curves add up to their running sums: a check on values read unverified."""
    total, excess = binned_weight.sum(axis=0, dtype=float), flux - level
    pull = weight * excess
    slack = 0.01 * np.sqrt(total) + 1e-6 * np.abs(pull).sum(axis=0) + 1e-12 * total * np.abs(level)
    same_total = np.abs(weight.sum(axis=0, dtype=float) - total) <= 1e-5 * total
    return bool((same_total & (np.abs(pull.sum(axis=0)) <= slack)).all())


def batch_search(window: Window, tile: int) -> Matches:
    """Every template on every day of every pixel, using nothing derived but the calibration."""
    everywhere, found = window.folder.pixels(tile), []
    for slab in blocks(len(everywhere), _SLAB_PIXELS):
        pixels = everywhere[slab]
        flux, weight = np.empty((2, len(window.days), len(pixels)))
        for i, day in enumerate(window.days):
            flux[i], weight[i] = window.read(day, tile, slab, verify=slab.start == 0)
        flux -= dot(flux, weight) * reciprocal(weight.sum(axis=0))
        daily = Sums(flux.astype(np.float32), weight.astype(np.float32))
        nuisance_of = window.nuisance_of(pixels, binned=False, single=True)
        passed = np.flatnonzero(
            ceiling(daily, nuisance_of, window.templates) >= 2 * window.threshold
        )
        found.append(confirm(window, pixels[passed], flux[:, passed], daily.weight[:, passed]))
    return Matches.join(found)
