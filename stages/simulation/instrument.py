"""What the telescope does to a day's map. Arrays broadcast to ``grid.shape``."""

from functools import lru_cache

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import Grid, RingGrid
from ...schemas.simulation import SkySettings
from ..sky.astrometry import unit_vectors
from ..sky.pixels import pixel_at
from .layout import layout
from .seeds import log_uniform, stream

_WAVES = 32
_GAIN_PART_RMS = 0.005
"""Of each of the gain's four independent parts, which makes 1% in all."""
_ROW_OFFSET_IN_SIGMA = 10.0
_SPIKES_PER_PIXEL = 1e-4
_SIDEREAL_DAYS_A_YEAR = 366.2422


def wander(seed: int, purpose: str, day: int, count: int = 1) -> Floats:
    """``count`` independent series of unit rms, with periods from ten days to two years."""
    rng = stream(seed, purpose)
    period_days = log_uniform(rng, 10, 730, count * _WAVES).reshape(count, _WAVES)
    phase = 2 * np.pi * (day / period_days + rng.random((count, _WAVES)))
    return np.asarray(np.cos(phase).sum(axis=1) * np.sqrt(2 / _WAVES))


def gain(settings: SkySettings, day: int) -> Floats:
    """A slow wander, a daily jump, a cycle that follows the Sun, and changes within the day.

    The last have periods from an hour to a day, and do not join up at RA 0.
    """
    axes, rng = layout(settings.grid), stream(settings.seed, "gain", day)
    turns = axes.column_turns
    period = np.geomspace(1 / 24, 1, _WAVES) * rng.uniform(0.95, 1.05, _WAVES)
    amplitude = rng.standard_normal(_WAVES) * period * np.sqrt(2 / np.sum(period**2))
    waves = np.cos(2 * np.pi * (turns[:, None] / period + rng.random(_WAVES)))
    solar_time = turns - (day + turns) / _SIDEREAL_DAYS_A_YEAR
    thermal = np.cos(2 * np.pi * (solar_time + stream(settings.seed, "thermal").random()))
    parts = wander(settings.seed, "slow gain", day) + rng.standard_normal()
    parts = parts + np.sqrt(2) * thermal + (waves * amplitude).sum(axis=1)
    return np.asarray(1 + _GAIN_PART_RMS * parts)[axes.column]


def row_offsets_mjy(settings: SkySettings, day: int) -> Floats:
    """Cross-talk: half of its variance is new each day, and half wanders."""
    axes = layout(settings.grid)
    offsets = stream(settings.seed, "row offsets", day).standard_normal(axes.n_rows)
    offsets += wander(settings.seed, "slow row offsets", day, axes.n_rows)
    return (offsets * _ROW_OFFSET_IN_SIGMA * settings.sigma_mjy / 2**0.5)[axes.row]


def weight_error(settings: SkySettings, day: int) -> Floats:
    """Reported weight over true: 1.22, doubling for good in mid-run, and uneven."""
    axes, lasting = layout(settings.grid), stream(settings.seed, "weights")
    step = 2.0 if day >= lasting.uniform(0.3, 0.7) * settings.days else 1.0
    daily = stream(settings.seed, "daily weights", day).lognormal(0, 0.05)
    return (1.22 * step * daily * lasting.lognormal(0, 0.1, axes.n_rows))[axes.row]


@lru_cache(maxsize=2)
def _next_north(grid: Grid) -> Ints:
    axes = layout(grid)
    dec_deg = np.degrees(axes.dec) + 180 / axes.n_rows
    return pixel_at(grid, unit_vectors(np.degrees(axes.ra), dec_deg))


def correlate_rows(settings: SkySettings, white: Floats) -> Floats:
    """Noise of unit variance that correlates with the next row's at 0.3 to 0.7 (HEALPix: 0.5)."""
    grid = settings.grid
    if not isinstance(grid, RingGrid):
        north = _next_north(grid)
        return np.where(north == np.arange(north.size), white, (white + white[north]) / 2**0.5)
    noise = white.copy()
    for row, rho in enumerate(stream(settings.seed, "rows").uniform(0.3, 0.7, grid.n_el - 1)):
        noise[row + 1] = rho * noise[row] + np.sqrt(1 - rho**2) * white[row + 1]
    return noise


def spikes_in_sigma(settings: SkySettings, day: int) -> Floats:
    """Unflagged interference: lone pixels of 10 to 1000 σ, and bursts across a whole column."""
    grid, rng = settings.grid, stream(settings.seed, "spikes", day)
    axes, spikes = layout(grid), np.zeros(grid.n_pixels)
    count = rng.poisson(_SPIKES_PER_PIXEL * grid.n_pixels)
    spikes[rng.integers(grid.n_pixels, size=count)] = log_uniform(rng, 10, 1000, count)
    spikes = spikes.reshape(grid.shape)
    n_columns = axes.column_turns.size
    for column in rng.integers(n_columns, size=rng.poisson(n_columns / 2048)):
        hit = np.broadcast_to(axes.column == column, grid.shape)
        spikes[hit] += log_uniform(rng, 5, 50, 1) * rng.exponential(size=hit.sum())
    return spikes


def flagged(settings: SkySettings, day: int) -> Bools:
    """Gaps of 5° to 60° in RA, one every other day on average."""
    axes, rng = layout(settings.grid), stream(settings.seed, "gaps", day)
    count = rng.poisson(0.5)
    start, width = rng.random((count, 1)), rng.uniform(5, 60, (count, 1)) / 360
    return np.asarray(((axes.column_turns - start) % 1 < width).any(axis=0))[axes.column]


def is_missing(settings: SkySettings, day: int) -> bool:
    """Lone days, and an outage of 2 to 7 days in every 120. Never the first day.

    That loses 9% of days, or 15% of CHIME's.
    """
    season, day_in_season = divmod(day, 120)
    outage = stream(settings.seed, "outage", season)
    start, length = outage.integers(113), outage.integers(2, 8)
    lost = stream(settings.seed, "missing", day).random() < (0.117 if settings.chime else 0.05)
    return day > 0 and bool(lost or start <= day_in_season < start + length)
