"""What CHIME does to a day's channels. Maps have shape ``(channels, 2, rows, columns)``."""

from functools import lru_cache

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import RingGrid
from ...schemas.simulation import SkySettings
from ..compiled import compiled_with
from ..sky.pixels import row_dec_deg
from .chime_array import feed_pattern
from .layout import layout
from .seeds import log_uniform, stream

PAD = 12
"""Columns needed on each side to shift a map in time."""

_WAVES = 32
_SMOOTH_PERIODS_DEG = (15, 120)
_COMMON_GAIN, _COMMON_GAIN_DAYS, _GAIN_ALONG_RA, _CHANNEL_GAIN = 0.006, 10.0, 0.005, 0.004
_ROW_OFFSET_MJY = 3.0
_TIMING_DEG, _LEAST_COS_DEC = 3 / 3600, 0.2
_WEIGHT_CHANGE, _WEIGHT_LEFT, _FLAGGED_SHARE = 0.2, 0.3, (0.1, 0.6)
_TAPER = 12.0


def _along_ra(settings: SkySettings, purpose: str, day: int) -> Floats:
    """A smooth series of unit rms, new each day, at each column."""
    rng, ra_deg = stream(settings.seed, purpose, day), 360 * layout(settings.grid).column_turns
    turns = ra_deg[:, None] / log_uniform(rng, *_SMOOTH_PERIODS_DEG, _WAVES) + rng.random(_WAVES)
    return np.asarray(np.cos(2 * np.pi * turns).sum(axis=1) * np.sqrt(2 / _WAVES))


def gain(settings: SkySettings, day: int, channels: int) -> Floats:
    """A common part that wanders, and parts along RA and for each channel that are new each day."""
    kicks = stream(settings.seed, "common gain").standard_normal(day + 1)
    memory = np.exp(-1 / _COMMON_GAIN_DAYS)
    kicks[1:] *= np.sqrt(1 - memory**2)
    common = 1 + _COMMON_GAIN * (kicks @ memory ** np.arange(day, -1, -1))
    own = stream(settings.seed, "channel gains", day).normal(1, _CHANNEL_GAIN, (channels, 1, 1, 1))
    return np.asarray(common * own * (1 + _GAIN_ALONG_RA * _along_ra(settings, "gain", day)))


def row_offsets_mjy(settings: SkySettings, day: int, channels: int) -> Floats:
    shape = channels, 1, layout(settings.grid).n_rows, 1
    return stream(settings.seed, "row offsets", day).normal(0, _ROW_OFFSET_MJY, shape)


def timing_error(settings: SkySettings, grid: RingGrid, day: int) -> Floats:
    """How late each column is sampled, in columns: 3″ on the sky in the map's middle row."""
    cos_dec = max(abs(np.cos(np.radians(row_dec_deg(grid)[grid.n_el // 2]))), _LEAST_COS_DEC)
    return _along_ra(settings, "timing", day) * float(_TIMING_DEG / cos_dec / grid.ra_step_deg)


@compiled_with(fastmath=True)
def _mix_columns(rows: Floats, taps: Floats) -> Floats:
    mixed = np.zeros((len(rows), taps.shape[1]))
    for row in range(len(rows)):
        for tap in range(len(taps)):
            out, shifted, share = mixed[row], rows[row, tap:], taps[tap]
            for column in range(out.size):
                out[column] += share[column] * shifted[column]
    return mixed


def sampled_late(maps: Floats, columns: Floats) -> Floats:
    """Maps with ``PAD`` spare columns each side, read so many columns late by a tapered sinc."""
    offset = np.arange(-PAD, PAD + 1)[:, None] - columns
    taps = np.sinc(offset) * np.exp(_TAPER * (np.sqrt(1 - (offset / (PAD + 1)) ** 2) - 1))
    return _mix_columns(maps.reshape(-1, maps.shape[-1]), taps).reshape(*maps.shape[:-1], -1)


def relative_weights(settings: SkySettings, day: int, channels: int) -> Floats:
    """Shape ``(channels, 2, 1, columns)``, about 1, and 0 where a channel is flagged.

    Weights change daily, one channel is flagged over a range of RA, and one is weakened for good.
    """
    rng, lasting = stream(settings.seed, "daily weights", day), stream(settings.seed, "weights")
    n_columns = layout(settings.grid).column_turns.size
    daily = 1 + _WEIGHT_CHANGE * rng.uniform(-1, 1, (channels, 2, 1, 1))
    weights = np.repeat(daily, n_columns, axis=-1)
    if day >= lasting.uniform(0.3, 0.7) * settings.days:
        weights[lasting.integers(channels)] *= _WEIGHT_LEFT
    width = round(rng.uniform(*_FLAGGED_SHARE) * n_columns)
    flagged = (rng.integers(n_columns) + np.arange(width)) % n_columns
    weights[rng.integers(channels), ..., flagged] = 0
    return weights


@lru_cache(maxsize=1024)
def _row_mixing(el: tuple[float, ...], mhz: float) -> Floats:
    values, vectors = np.linalg.eigh(feed_pattern(np.subtract.outer(el, el), mhz))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T, np.float32)


def unit_noise(settings: SkySettings, grid: RingGrid, day: int, mhz: Floats) -> Floats:
    """White along RA, and with the fault ``correlated_rows`` correlated along el by F."""
    shape = mhz.size, 2, *grid.shape
    noise = stream(settings.seed, "noise", day).standard_normal(shape, np.float32)
    if "correlated_rows" in settings.faults:
        for channel, own in enumerate(mhz.tolist()):
            noise[channel] = _row_mixing(grid.el, own) @ noise[channel]
    return noise
