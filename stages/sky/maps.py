"""What counts as data in a delivered map."""

import numpy as np

from ...schemas.base import Floats
from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.survey import Quality

_MJD_RANGE = (15020, 124593)  # 1900 to 2200
_MAX_FLUX_MJY = 1e18
_WEIGHT_RANGE = (1e-30, 1e24)
"""Beyond these limits lie blank values and junk, not measurements."""


def cleaned(day: DayMap) -> tuple[Floats, Floats]:
    """Flat float64 flux and weight, with NaN and 0 in every missing pixel."""
    if not _MJD_RANGE[0] < day.mjd < _MJD_RANGE[1]:
        raise MapError(f"{day.source}: MJD {day.mjd} is not between the years 1900 and 2200")
    arrays = []
    for name, values in (("flux_mjy", day.flux_mjy), ("weight", day.weight)):
        if hasattr(values, "unit"):
            raise MapError(f"{day.source}: {name} carries a unit; pass plain mJy and mJy⁻²")
        if np.shape(values) not in (day.grid.shape, (day.grid.n_pixels,)):
            raise MapError(
                f"{day.source}: {name} has shape {np.shape(values)}, but the grid needs "
                f"{day.grid.shape}"
            )
        arrays.append(np.ma.filled(np.asanyarray(values, float), np.nan).ravel())
    flux, weight = arrays
    good = (
        (np.abs(flux) < _MAX_FLUX_MJY) & (weight > _WEIGHT_RANGE[0]) & (weight < _WEIGHT_RANGE[1])
    )
    return np.where(good, flux, np.nan), np.where(good, weight, 0)


def delivered_quality(weight: Floats) -> Quality:
    seen = weight[weight > 0]
    sigma = float(np.median(seen[:: 1 + len(seen) // 20_000]) ** -0.5) if seen.size else None
    return Quality(coverage=seen.size / weight.size, raw_sigma_mjy=sigma)
