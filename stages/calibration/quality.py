"""Judging a day by its figures of merit."""

from collections.abc import Sequence

import numpy as np

from ...schemas.config import CalibrationSettings
from ...schemas.survey import Quality

_PEERS, _PEER_DAYS = 15, 30


def peers(mjd: float, others: Sequence[tuple[float, Quality]], drifts: bool) -> list[Quality]:
    """The days that one is judged against: enough for a median, few enough to follow a change.

    Where the sky drifts, a day far from them has a poor running mean, and looks noisier.
    """
    nearest = sorted(others, key=lambda other: abs(other[0] - mjd))[:_PEERS]
    return [quality for time, quality in nearest if not drifts or abs(time - mjd) <= _PEER_DAYS]


def why_bad(
    quality: Quality, recent: Sequence[Quality], settings: CalibrationSettings
) -> str | None:
    """The reason to set a day aside, if there is one."""
    if quality.gain is not None and abs(quality.gain - 1) > settings.max_gain_error:
        return f"its gain is {quality.gain:.3g} times the running mean's"
    if (quality.outlier_fraction or 0) > settings.max_outlier_fraction:
        return f"{quality.outlier_fraction:.0%} of its pixels are outliers"
    usual = [other.sigma_mjy for other in recent if other.sigma_mjy]
    if usual and quality.sigma_mjy:
        ratio = quality.sigma_mjy / float(np.median(usual))
        if ratio > settings.max_noise_ratio:
            return f"its noise is {ratio:.3g} times that of recent days"
        if ratio < 1 / settings.max_noise_ratio**2:
            return f"its noise is only {ratio:.2g} of that of recent days, so it is no new sky"
    return None
