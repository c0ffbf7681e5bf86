"""Each pixel's ceiling on ρ², carried from day to day so that quiet pixels need no daily scan.

A scan sets the ceiling, and every day that enters or leaves the window raises it. Noise takes about
two weeks to lift it to the threshold, and the pixel is then scanned again.
"""

import json
from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats
from ...schemas.config import FREE_SECTIONS
from ...schemas.errors import DamageError
from ...stages.search.screen import surprise
from ..store.files import unpack
from ..store.folder import CURVES
from . import curves
from .window import Day, Window, load_solution

_MAX_CHANGES = 12
"""Beyond this many changed days, most pixels would be due anyway."""


@dataclass(frozen=True)
class Ceilings:
    """Of one tile's pixels."""

    snr_squared: Floats
    level_mjy: Floats
    """The mean flux at the last scan."""


def _settings(window: Window) -> str:
    return window.bank_name + window.config.model_dump_json(exclude=set(FREE_SECTIONS))


def save(window: Window, tile: int, ceilings: Ceilings) -> None:
    note = json.dumps([_settings(window), window.days]).encode()
    arrays = {"note": np.frombuffer(note, np.uint8), **vars(ceilings)}
    curves.store(window, f"ceilings.{tile}", arrays)


def load(window: Window, tile: int) -> Ceilings:
    """The stored ceilings, raised for what has changed since; infinite if they are of no use."""
    try:
        if (ceilings := _raised(window, tile)) is not None:
            return ceilings
    except DamageError:
        pass
    n_pixels = len(window.folder.pixels(tile))
    return Ceilings(np.full(n_pixels, np.inf, np.float32), np.zeros(n_pixels))


def _raised(window: Window, tile: int) -> Ceilings | None:
    stored, span = (
        unpack(window.folder.root / CURVES / f"ceilings.{tile}"),
        window.folder.span(tile),
    )
    settings, listed = json.loads(stored["note"].tobytes())
    before = {(day.mjd, day.digest): day for day in map(Day._make, listed)}
    now = {(day.mjd, day.digest): day for day in window.days}
    gone, new = (
        [a[key] for key in sorted(a.keys() - b)] for a, b in ((before, now), (now, before))
    )
    revised = [(before[key], day) for key, day in now.items() if before.get(key, day) != day]
    if settings != _settings(window) or len(gone) + len(new) + len(revised) > _MAX_CHANGES:
        return None
    ceiling, level = stored["snr_squared"].astype(float), stored["level_mjy"].copy()

    if (reference := window.reference) is None:
        # A day of a run that died may have lost its slot to another map, so its data is gone.
        if revised or {day.slot for day in gone} & {day.slot for day in new}:
            return None
        for day in gone + new:
            ceiling += surprise(*window.read(day, tile), level)
    else:
        # The reference sky only forecasts the days around its epoch. Those that slide out of the
        # window have had their spikes removed, so they count as noise; any other loss is unknown.
        if any(day.mjd > window.days[0].mjd for day in gone):
            return None
        ceiling += 1.5 * len(gone)
        for day in new:
            forecast = reference.forecast(window.folder.grid, window.config.beam, day.mjd, span)
            ceiling += surprise(*window.read(day, tile), forecast)
        for pair in revised:
            old, current = (load_solution(window.folder, day.solution or "") for day in pair)
            if not np.array_equal(old.gain, current.gain):
                return None
            changed = np.setxor1d(old.spikes, current.spikes)
            ceiling[changed[(changed >= span.start) & (changed < span.stop)] - span.start] = np.inf
    return Ceilings(np.minimum(ceiling, 1e30).astype(np.float32), level)
