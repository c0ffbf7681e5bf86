"""Brute force: noise, with or without an afterglow in it, put through the search's statistic."""

import numpy as np

from ...schemas.base import Floats
from ...schemas.simulation import PAPER_BACKGROUND_MJY, PAPER_SIGMA_MJY
from ..afterglow.model import LightCurves
from ..search.statistic import signal_to_noise
from .space import SHELLS, Space
from .volume import passes_feng

_BLOCK = 100


def _observe(signal_mjy: Floats, sigma_mjy: Floats, rng: np.random.Generator) -> Floats:
    return PAPER_BACKGROUND_MJY + signal_mjy + sigma_mjy * rng.standard_normal(signal_mjy.shape)


def noise_ln_lambda(template: Floats, trials: int, rng: np.random.Generator) -> Floats:
    """ln Λ of one template, for either sign of amplitude, in pixels that hold only noise."""
    sigma = np.array(PAPER_SIGMA_MJY)
    rho = []
    for start in range(0, trials, 4 * _BLOCK):
        flux = _observe(np.zeros((min(4 * _BLOCK, trials - start), len(template))), sigma, rng)
        rho.append(signal_to_noise(flux, sigma**-2, template[None])[:, 0])
    return np.concatenate(rho) ** 2 / 2


def simulated_volume_gpc3(
    curves: LightCurves,
    first_age_days: Floats,
    days: int,
    sigmas_mjy: Floats,
    space: Space,
    ln_lambda_threshold: float,
    rng: np.random.Generator,
) -> Floats:
    """`found_volume_gpc3` from one source a window, placed at random in Euclidean space.

    Shape ``(2, n, SHELLS)``: by the likelihood test with the true curve as template, and by
    Feng's criterion.
    """
    curve = np.repeat(np.arange(len(curves)), first_age_days.shape[1])
    total_gpc3 = float(space.volume_gpc3.sum())
    reach = ((rng.permutation(len(curve)) + 1 - rng.random(len(curve))) / len(curve)) ** (1 / 3)
    distance_mpc = 1000 * (3 * total_gpc3 / (4 * np.pi)) ** (1 / 3) * reach
    detected = np.empty((2, len(curve)))
    for start in range(0, len(curve), _BLOCK):
        rows = slice(start, start + _BLOCK)
        ages = first_age_days.reshape(-1, 1)[rows] + np.arange(days)
        signal = curves[curve[rows]].at(ages, distance_mpc[rows])
        sigma = rng.choice(sigmas_mjy, (len(signal), 1))
        rho = np.diagonal(signal_to_noise(_observe(signal, sigma, rng), sigma**-2, signal))
        detected[0, rows] = rho >= np.sqrt(2 * ln_lambda_threshold)
        detected[1, rows] = passes_feng((signal / sigma).max(axis=1))
    cell = curve * SHELLS + np.minimum(reach * SHELLS, SHELLS - 1).astype(int)
    found = np.array([np.bincount(cell, row, len(curves) * SHELLS) for row in detected])
    return np.asarray(found.reshape(2, -1, SHELLS) * total_gpc3 / first_age_days.shape[1])
