"""The settings of a rate estimate at the depth that a survey achieves."""

from pathlib import Path

import numpy as np

from ...schemas.band import Band
from ...schemas.errors import SlowglowError
from ...stages.rates.depth import equivalent_sigma_mjy, levels, sample_of
from ..store import curves
from ..survey.snapshot import Snapshot

_MIN_DAYS = 4


def frequency_of(survey: Path, band: Band | None) -> float:
    """In MHz, of a survey of images. A jet's flux depends on it, so it is never assumed."""
    if band is None:
        raise SlowglowError(
            f"{survey}: its images state no frequency, so a jet's flux in them is unknown; put "
            "RESTFRQ in their headers and ingest them into a new survey"
        )
    return band.middle_mhz


def achieved(snapshot: Snapshot) -> dict[str, object]:
    """Fields of `RateSettings`; and for images, the ``frequency_mhz`` of its physics."""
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
    own: dict[str, object] = {}
    if snapshot.folder.grid.kind == "image":
        own["frequency_mhz"] = frequency_of(snapshot.folder.root, window.band)
    return own | {
        "achieved_sigmas_mjy": sigmas_mjy,
        "sigma_mjy": float(np.median(sigmas_mjy)),
        "sky_fraction": sky_fraction * seen,
        "ln_lambda_threshold": window.significance.alerted_above(),
        "days": window.config.search.window_days,
        "pixels": max(window.n_observed, 2),
    }
