"""What the well-fitting templates say about a source, and how faint a one would be seen."""

from typing import Literal

import numpy as np

from ...schemas.base import Floats
from ...schemas.curve import Outlook
from .bank import Bank

_DELTA_CHI_SQUARE = 4.6
"""90% confidence for two parameters of shape."""

_FLAT = 0.03
_AGE_STEP = 0.1
"""Roughly how far apart in age neighbouring templates lie."""


def outlook(snr: Floats, amplitude: Floats, bank: Bank, mjd: float) -> Outlook | None:
    """From one pixel's ρ and amplitude for every template; ``mjd`` is the window's newest day.

    The true curve lies between templates, so those within the bank's own mismatch of the best
    are allowed too, however bright the source.
    """
    best = int(snr.argmax())
    if snr[best] <= 0:
        return None
    slack = _DELTA_CHI_SQUARE + (1 - bank.min_match**4) * snr[best] ** 2
    allowed = (snr > 0) & (snr**2 >= snr[best] ** 2 - slack)
    now, later = amplitude * bank.templates[:, -1], amplitude * bank.future[:, -1]
    # A nearly flat template can fit any change at an enormous flux, but bright sources are rare.
    peak = np.maximum(amplitude * bank.templates.max(axis=1), 1e-300)
    odds = 4 * _DELTA_CHI_SQUARE * (snr**2 - snr[best] ** 2) / slack / 2 - 2.5 * np.log(peak)
    best = int(np.where(allowed, odds, -np.inf).argmax())
    lookback = min(7, bank.window_days - 1)
    before = amplitude[best] * bank.templates[best, -1 - lookback]
    change = (now[best] - before) * 30 / lookback
    trend: Literal["rising", "fading", "flat"] = "rising" if change > 0 else "fading"
    ages = bank.age_days[allowed]
    return Outlook(
        trend="flat" if abs(change) <= _FLAT * now[best] else trend,
        merger_mjd_range=(
            mjd - ages.max() * (1 + _AGE_STEP) - 1,
            mjd - ages.min() * (1 - _AGE_STEP),
        ),
        flux_now_mjy=now[best],
        flux_in_30_days_mjy=later[best],
        flux_in_30_days_range_mjy=(later[allowed].min(), later[allowed].max()),
    )


def detection_limit_mjy(error: Floats, templates: Floats, snr: float) -> Floats:
    """The change in flux at which each pixel's median template reaches ``snr``; NaN with no data.

    ``templates`` are on the days searched, so the limit compares with a candidate's peak flux.
    ``error`` is that of the amplitude, shape (templates, pixels), and 0 where there is none.
    """
    limits = np.where(error > 0, snr * error * np.ptp(templates, axis=1)[:, None], np.inf)
    limits.sort(axis=0)
    usable = (error > 0).sum(axis=0)
    return np.where(usable > 0, limits[usable // 2, np.arange(error.shape[1])], np.nan)
