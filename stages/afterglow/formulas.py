"""Light curves in closed form. Ages and times are in days, and the scale of the flux is free."""

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.base import Floats

_ELECTRON_INDEX = Physics().electron_index


def kilonova(age: Floats, tail_days: Floats, bulk_ratio: Floats, energy_index: Floats) -> Floats:
    """Optically thin emission of ejecta whose energy above speed v falls as v^−k.

    F ∝ R³ v^((5p − 3)/2) with R ∝ v t. The shock coasts until the fastest ejecta feel the medium,
    at ``tail_days``. Slower ejecta then catch up, and v ∝ t^(−3/(5 + k)). Once the bulk has
    arrived, ``bulk_ratio`` times later, v ∝ t^(−3/5).
    """
    u, fed = age / tail_days, 3 / (5 + energy_index)
    ln_speed = -(fed * np.log1p(u**2) + (3 / 5 - fed) * np.log1p((u / bulk_ratio) ** 2)) / 2
    return np.asarray(u * u * u * np.exp((3 + (5 * _ELECTRON_INDEX - 3) / 2) * ln_speed))


def power_law(
    age: Floats, peak_days: Floats, rise: Floats, decline: Floats, sharpness: Floats
) -> Floats:
    """F = (b u^(−s a) + a u^(s b))^(−1/s), u = t / peak: it rises as t^a and falls as t^−b."""
    ln_u = sharpness * np.log(age / peak_days)
    mix = decline * np.exp(-rise * ln_u) + rise * np.exp(decline * ln_u)
    return np.asarray(np.exp(-np.log(mix) / sharpness))


def flare(age: Floats, decay_days: Floats, rise_share: Floats) -> Floats:
    """F = (1 − exp(−t / rise)) exp(−t / decay), with the rise a share of the decay."""
    u = age / decay_days
    return np.asarray(-np.expm1(-u / rise_share) * np.exp(-u))


def bump(age: Floats, duration_days: Floats, rise: Floats, fall: Floats) -> Floats:
    """F = u^a (1 − u)^b for u = t / duration < 1: nearly a Gaussian, but with a start."""
    u = np.minimum(age / duration_days, 1)
    return np.asarray(u**rise * (1 - u) ** fall)


def step(age: Floats, rise_days: Floats) -> Floats:
    """F = tanh(t / rise): a source that switches on and stays."""
    return np.asarray(np.tanh(age / rise_days))
