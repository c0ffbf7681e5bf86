"""The settings of a rate estimate at the depth that a survey achieves."""

import numpy as np

from ...schemas.errors import SlowglowError
from ...stages.rates.depth import equivalent_sigma_mjy, levels, sample_of
from ..store import curves
from ..survey.snapshot import Snapshot

_MIN_DAYS = 4


def achieved(snapshot: Snapshot) -> dict[str, object]:
    """Fields of `RateSettings`."""
    window = snapshot.window
    pixels, sky_fraction = sample_of(window.model.geometry)
    sigma = np.full(len(pixels), np.inf)
    if len(window.days) >= _MIN_DAYS:
        sigma = equivalent_sigma_mjy(window.look, pixels, *curves.fetch(window, pixels))
    if not np.isfinite(sigma).any():
        raise SlowglowError(
            f"{snapshot.folder.root}: too few days have been searched to know its depth"
        )
    sigmas_mjy, seen = levels(sigma)
    return {
        "achieved_sigmas_mjy": sigmas_mjy,
        "sigma_mjy": float(np.median(sigmas_mjy)),
        "sky_fraction": sky_fraction * seen,
        "ln_lambda_threshold": window.significance.alerted_above(),
        "days": window.config.search.window_days,
        "pixels": max(window.n_observed, 2),
    }
