"""The Dask tasks that search one tile: from the running sums, or straight from the cube."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats, Ints
from ...stages.search.bins import Sums, average
from ...stages.search.screen import blocks, coarse_bank, project, screen
from ...stages.search.statistic import Matches, best_matches, dot, reciprocal
from ..store.files import damaged
from ..store.folder import CUBE, CURVES
from . import curves, sums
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


@dataclass(frozen=True)
class StreamSearch:
    """Calling it with a tile updates that tile's sums and returns its pixels of interest."""

    window: Window
    templates: Floats
    """Averaged over the bins."""
    gate: Ints
    tracked: Ints
    """Pixels to confirm whatever the screen says: those of known candidates."""

    @staticmethod
    def plan(window: Window, tracked: Ints) -> "StreamSearch":
        templates = average(window.templates.T, window.bins).T
        weight = np.add.reduceat(window.typical_weight, [span.start for span in window.bins])
        absorbed = None
        if window.reference is not None:
            # Between them, three shapes span the drift of every pixel on the sky.
            years = average(window.mjd - window.mjd.mean(), window.bins) / 365.25
            absorbed = np.array([years, np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)])
        gate = coarse_bank(templates, weight, absorbed)
        return StreamSearch(window, templates.astype(np.float32), gate, tracked)

    def __call__(self, tile: int) -> Matches:
        window, everywhere = self.window, self.window.folder.pixels(tile)
        binned, level = sums.load_tile(window, tile)
        nuisance_of = window.nuisance_of(everywhere, binned=True)
        passed = screen(binned, nuisance_of, self.templates, window.threshold_snr, self.gate)
        tracked = self.tracked[self.tracked // window.folder.tile_pixels == tile]
        wanted, found = np.union1d(everywhere[passed], tracked), []
        for block in blocks(len(wanted), curves.MAX_CACHED):
            pixels = wanted[block]
            flux, weight = (
                curves.fetch(window, pixels)
                if block.start
                else curves.refresh(window, tile, pixels)
            )
            columns = pixels - everywhere[0]
            if not _agree(flux, weight, level[columns], binned.weight[:, columns]):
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
        passed = screen(daily, nuisance_of, window.templates, window.threshold_snr)
        found.append(confirm(window, pixels[passed], flux[:, passed], daily.weight[:, passed]))
    return Matches.join(found)
