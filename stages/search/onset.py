"""When a source began, and on what steady level: a posterior from its rise alone.

Any light curve begins much like a broken power law, whatever it does later. So the data are cut
once the source is well seen, and a library of such rises is tried from every starting day.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...schemas.base import Floats
from ..afterglow.family import Formula
from ..afterglow.formulas import power_law
from ..afterglow.model import MAX_AGE_DAYS
from .statistic import reciprocal

SAMPLES = 400

_RISES = Formula(power_law, ((0.5, 1000), (0.25, 10), (0.05, 4), (0.4, 4)))
_N_RISES, _N_OLD = 256, 12
"""Shapes, and for each the number of starts before the data."""
_POINTS = 384
"""A longer window is binned to this many points."""
_SCALE_POINTS = 30
"""Rises are scaled to 1 over so many points, which keeps their squares in single precision."""
_ENOUGH_SNR, _EXTRA_DAYS = 22.0, 2
"""The data are cut this many days after the source reaches this S/N."""
_OLD_POINTS = 100
"""A start this long before the data is a quarter as likely: most sources would have faded."""
_TEMPERATURE = 1.5
"""χ² is divided by this, since the true rise is not in the library."""
_MISFIT_SCALE = 6.0
"""And by one more for each such excess of the best χ² over what noise can explain."""


class Onset(NamedTuple):
    """Equally likely answers, each field of shape ``(SAMPLES,)``."""

    mjd: Floats
    steady_mjy: Floats
    """The level without the source."""


class _Library(NamedTuple):
    """Times are in points. A rise begins ``phase`` before the first point that it lights."""

    phase: Floats
    young: Floats
    """Shape ``(rises, _POINTS)``."""
    old_age: Floats
    """Shape ``(rises × _N_OLD,)``: the age at the first point, of rises that began before it."""
    old_first: Floats
    old: Floats
    """Shape ``(rises × _N_OLD, _POINTS)``, less the flux at the first point, ``old_first``."""
    old_squares: Floats
    old_highest: Floats
    """The highest flux up to each point."""


@cache
def _library() -> _Library:
    rng, points = np.random.default_rng(0), np.arange(_POINTS)
    parameters, phase = rng.random((_N_RISES, _RISES.n_parameters)), rng.random((_N_RISES, 1))
    young = _RISES.at(parameters, phase + points)
    young = (
        (young / young[:, :_SCALE_POINTS].max(axis=1, keepdims=True)).clip(1e-12).astype(np.float32)
    )
    age = MAX_AGE_DAYS ** ((np.arange(_N_OLD) + rng.random((_N_RISES, _N_OLD))) / _N_OLD).ravel()
    old = _RISES.at(parameters.repeat(_N_OLD, axis=0), age[:, None] + points)
    old /= old[:, :_SCALE_POINTS].max(axis=1, keepdims=True)
    change = (old - old[:, :1]).round(12).astype(np.float32)
    highest = np.maximum.accumulate(old, axis=1).astype(np.float32)
    return _Library(phase[:, 0], young, age, old[:, 0], change, change**2, highest)


def _days_of_rise(flux: Floats, weight: Floats, model: Floats) -> int:
    """How many days it takes for both the data and their fit to depart well from a constant."""
    curves, total = np.stack([flux, model]), weight.cumsum()
    curves -= curves[:, [weight.argmax()]]
    spread = (weight * curves**2).cumsum(axis=1)
    spread -= (weight * curves).cumsum(axis=1) ** 2 * reciprocal(total)
    spread[0] -= (weight > 0).cumsum()
    faint = int(np.count_nonzero(spread.min(axis=0) < _ENOUGH_SNR**2))
    return min(faint + 1 + _EXTRA_DAYS, len(flux))


def onset(mjd: Floats, flux: Floats, weight: Floats, model: Floats) -> Onset:
    """From the days with data of one light curve, and a fit to it, each of shape (days,).

    A rise f from a given start has the odds exp(ρ²/2T) / F. F is its highest flux, since bright
    sources are rare. Every start during the data is equally likely, and earlier ones less so.
    """
    n_days, library = _days_of_rise(flux, weight, model), _library()
    mjd, flux, weight = mjd[:n_days], flux[:n_days], weight[:n_days]
    span = mjd[-1] - mjd[0]
    # A sidereal day is a little short of a day, so the grid follows the data's own spacing.
    days = max(np.maximum(np.rint(np.diff(mjd)), 1).sum(), 1)
    step = max(span, 0.5) / days * math.ceil((days + 1) / (_POINTS - 1))
    point, total = np.rint((mjd - mjd[0]) / step).astype(int), weight.sum()
    mean = weight @ flux / total
    share = np.bincount(point, weight / total).astype(float)
    pull = np.bincount(point, weight * (flux - mean) / np.sqrt(total))
    n, chi_square = len(share), float(pull**2 @ reciprocal(share))

    # Row k of each holds the points from k on, so that one product tries every start.
    series = np.pad([share, pull], ((0, 0), (0, n - 1))).astype(np.float32)
    shares, pulls = np.ascontiguousarray(sliding_window_view(series, n, axis=1))
    young, old = library.young[:, :n], library.old[:, :n]
    level = np.append(young @ shares, old @ shares[0])
    overlap = np.append(young @ pulls, old @ pulls[0])
    squares = np.append(young**2 @ shares, library.old_squares[:, :n] @ shares[0])
    power = np.maximum(squares - level**2, 1e-5 * squares) + 1e-30
    amplitude = np.maximum(overlap, 0) / power
    fitted = amplitude * overlap

    dof = max(int(np.count_nonzero(share)) - 2, 1)
    misfit = max(chi_square - float(fitted.max()) - dof - 2 * math.sqrt(2 * dof), 0)
    temperature = _TEMPERATURE + misfit / _MISFIT_SCALE
    highest = np.append(
        np.maximum.accumulate(young, axis=1)[:, ::-1], library.old_highest[:, n - 1]
    )
    odds = np.exp(np.maximum((fitted - fitted.max()) / np.float32(2 * temperature), -60))
    odds *= (amplitude > 0) / (amplitude * highest + 1)
    points_each = library.old_age * math.log(MAX_AGE_DAYS) / _N_OLD
    odds[young.size :] *= points_each / (1 + library.old_age / _OLD_POINTS) ** 2
    odds = np.cumsum(odds, dtype=float)
    chosen = np.searchsorted(odds, (np.arange(SAMPLES) + 0.5) / SAMPLES * odds[-1])

    is_old, rng = chosen >= young.size, np.random.default_rng(0)
    rise, first = np.divmod(np.minimum(chosen, young.size - 1), n)
    row = np.maximum(chosen - young.size, 0)
    start = np.where(is_old, -library.old_age[row], first - library.phase[rise]) + rng.uniform(
        -0.5, 0.5, SAMPLES
    )
    noise = rng.standard_normal((2, SAMPLES))
    own = amplitude[chosen] + noise[0] / np.sqrt(power[chosen])
    own *= level[chosen] + is_old * library.old_first[row]
    began = np.clip(mjd[0] + step * start, mjd[0] - MAX_AGE_DAYS, mjd[-1])
    return Onset(began, mean + (noise[1] - own) / np.sqrt(total))
