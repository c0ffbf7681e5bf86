"""The volume in which an afterglow is detected, integrated over distance and noise."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...schemas.base import Floats
from ...schemas.simulation import PAPER_SIGMA_MJY
from ..afterglow.model import LightCurves
from ..search.statistic import ideal_snr
from ..sky.noise import PAPER_RECEIVER_SIGMA_MJY, sigma_mjy
from .space import SHELLS, Space, make_space

FENG_LIMIT_SIGMAS = 3 * PAPER_RECEIVER_SIGMA_MJY / PAPER_SIGMA_MJY
"""Feng's flux limit is three times the receiver's share of a day's noise."""
_BLOCK_VALUES = 200_000
_LOG_SIGNAL = np.arange(-20, 25, 0.02)  # ln mJy at the reference distance
_LOG_SEEN = np.arange(-25, 20, 0.001)  # ln mJy at the telescope


class Visits(NamedTuple):
    """When a sky is mapped, in days from the first map, and each map's weight in mJy⁻²."""

    days: Floats
    weight: Floats

    @staticmethod
    def daily(days: int, sigma_mjy: float = 1.0) -> "Visits":
        return Visits(np.arange(float(days)), np.full(days, sigma_mjy**-2))


class Signal(NamedTuple):
    """What a window holds of each afterglow at the reference distance, in mJy."""

    norm: Floats
    """The ideal S/N in noise of 1 mJy a day."""
    peak: Floats


def window_signal(
    curves: LightCurves, first_age_days: Floats, days: int | Visits, stretch: float = 1.0
) -> Signal:
    """For windows that open at these ages, shape ``(n, k)``; negative before the merger.

    A count of ``days`` stands for a map on each. With `Visits`, the S/N is that in their noise.
    """
    times, weight = days if isinstance(days, Visits) else Visits.daily(days)
    signal = Signal(np.empty(first_age_days.shape), np.empty(first_age_days.shape))
    step = max(1, _BLOCK_VALUES // (first_age_days.shape[1] * len(times)))
    for start in range(0, len(curves), step):
        rows = slice(start, start + step)
        ages = (first_age_days[rows, :, None] + times) / stretch
        flux = curves[rows].at(ages.reshape(len(ages), -1)).reshape(-1, len(times))
        signal.norm[rows] = ideal_snr(flux, weight).reshape(len(ages), -1)
        signal.peak[rows] = flux.max(axis=1).reshape(len(ages), -1)
    return signal


def detection_probability(snr: Floats, ln_lambda_threshold: float) -> Floats:
    """The chance that noise leaves ρ above the threshold, when the template is the true curve."""
    return np.asarray(ndtr(snr - np.sqrt(2 * ln_lambda_threshold)))


def passes_feng(peak_sigmas: Floats) -> Floats:
    """Our reading of Feng's criterion: the true flux exceeds the limit on some day."""
    return np.asarray(peak_sigmas > FENG_LIMIT_SIGMAS, float)


def northern_sigmas_mjy(mean_sigma_mjy: float, n: int = 32) -> Floats:
    """Appendix B's noise in equal areas of the northern sky, scaled from the paper's level."""
    dec_deg = np.degrees(np.arcsin((np.arange(n) + 0.5) / n))
    return sigma_mjy(dec_deg) * (mean_sigma_mjy / PAPER_SIGMA_MJY)


def found_volume_gpc3(
    signal_mjy: Floats, sigmas_mjy: Floats, space: Space, chance: Callable[[Floats], Floats]
) -> Floats:
    """Shape ``(n, SHELLS)``: the detected volume of each shell, averaged over windows and noises.

    ``signal_mjy`` has shape ``(n, windows, stretch nodes)``, and ``chance`` gives the probability
    of detection from the signal over σ.
    """
    # The integral depends on the afterglow through one number, so it is tabulated.
    seen = np.mean([chance(np.exp(_LOG_SEEN) / sigma) for sigma in sigmas_mjy], axis=0)
    steps = np.interp(np.log(space.dimming)[..., None] + _LOG_SIGNAL, _LOG_SEEN, seen)
    table = np.einsum("sjv,sj->vs", steps, space.volume_gpc3)
    table[0] = 0  # a curve that failed, or holds nothing in the window, is not a detection
    log_signal = np.log(np.maximum(signal_mjy, 1e-300))
    found = np.zeros((len(signal_mjy), SHELLS))
    for window in np.moveaxis(log_signal, 1, 0):
        for shell, values in enumerate(space.between_nodes(window).T):
            found[:, shell] += np.interp(values, _LOG_SIGNAL, table[:, shell])
    return np.asarray(found / signal_mjy.shape[1])


def sensitive_volume_gpc3(
    curves: LightCurves,
    first_age_days: Floats,
    days: int = 365,
    sigma_mjy: float = PAPER_SIGMA_MJY,
    ln_lambda_threshold: float = 19.1,
    max_distance_mpc: float = 1500.0,
) -> Floats:
    """Each curve's ∫ 4πr² P(detection) dr in Euclidean space, shape ``(n,)``, unobscured.

    It is averaged over single looks at windows that open at ``first_age_days``, shape ``(n, k)``.
    """
    found = found_volume_gpc3(
        window_signal(curves, first_age_days, days).norm[..., None],
        np.array([sigma_mjy]),
        make_space(max_distance_mpc),
        partial(detection_probability, ln_lambda_threshold=ln_lambda_threshold),
    )
    return np.asarray(found.sum(axis=1))
