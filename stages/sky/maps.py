"""What counts as data in a delivered map."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.survey import Quality

_MJD_RANGE = (15020, 124593)  # 1900 to 2200
_MAX_FLUX_MJY = 1e18
_WEIGHT_RANGE = (1e-30, 1e24)
"""Beyond these limits lie blank values and junk, not measurements."""

_SAMPLE = 20_000
"""Pixels enough for a median or a share to about 1%."""

_MANY, _RUN = 2**21, 1021
"""A prime length keeps the runs from falling on the same columns of every row."""

_STILL_SIGMA = 1e-3
"""Two pixels of noise differ by less than this many σ once in 1800 times."""


def _in_mjy(day: DayMap, name: str, power: int) -> Any:
    """An array of the map in mJy to a power, converted if it is an astropy quantity."""
    values = getattr(day, name)
    if getattr(values, "unit", None) is None:
        return values
    from astropy import units

    for unit in (units.mJy**power, (units.mJy / units.beam) ** power):
        if values.unit.is_equivalent(unit):
            return values.to_value(unit)
    raise MapError(
        f"{day.source}: {name} is in {str(values.unit) or 'no unit'}, which does not convert to "
        f"{units.mJy**power}"
    )


def _clean(
    day: DayMap, names: tuple[str, str], axes: tuple[int, ...], dtype: type
) -> tuple[Floats, Floats]:
    arrays: list[Floats] = []
    flat, shaped = (*axes, day.grid.n_pixels), (*axes, *day.grid.shape)
    for name, power in zip(names, (1, -2), strict=True):
        if np.shape(values := _in_mjy(day, name, power)) not in (flat, shaped):
            raise MapError(
                f"{day.source}: {name} has shape {np.shape(values)}, but the grid needs {shaped}"
            )
        with np.errstate(over="ignore"):
            arrays.append(np.ma.filled(np.asanyarray(values, dtype), np.nan).reshape(flat))
    flux, weight = arrays
    good = flux < _MAX_FLUX_MJY
    good &= flux > -_MAX_FLUX_MJY
    good &= weight > _WEIGHT_RANGE[0]
    good &= weight < _WEIGHT_RANGE[1]
    if day.grid.kind == "image" and (good | (np.isnan(flux) & (weight == 0))).all():
        return np.ascontiguousarray(flux), np.ascontiguousarray(weight)
    return np.where(good, flux, np.nan), np.where(good, weight, 0)


def cleaned(day: DayMap, *, sub_bands: bool = True) -> DayMap:
    """The map as a survey stores it: flat arrays in mJy, with NaN and 0 in every missing pixel.

    The band average is float64. An image can be a gigabyte, so it stays float32 if it is, and is
    not copied if it is clean. Sub-bands are float32 of shape (sub-bands, pixels), or None if there
    is only one or they are not wanted; ``band`` then has one sub-band too.
    """
    if not _MJD_RANGE[0] < day.mjd < _MJD_RANGE[1]:
        raise MapError(f"{day.source}: MJD {day.mjd} is not between the years 1900 and 2200")
    is_image = day.grid.kind == "image"
    single = is_image and np.asarray(day.flux_mjy).dtype.char == "f"
    flux, weight = _clean(day, ("flux_mjy", "weight"), (), np.float32 if single else np.float64)
    band, sub_flux, sub_weight = day.band, None, None
    given = (
        sub_bands and not is_image and (day.sub_flux_mjy is not None or day.sub_weight is not None)
    )
    if given and band is None:
        raise MapError(f"{day.source}: it has sub-bands but no band to say what they are")
    if given and band and band.n_sub_bands > 1:
        names = ("sub_flux_mjy", "sub_weight")
        sub_flux, sub_weight = _clean(day, names, (band.n_sub_bands,), np.float32)
    elif band:
        band = band.model_copy(update={"sub_band": (0,) * len(band.sub_band)})
    return replace(
        day, flux_mjy=flux, weight=weight, band=band, sub_flux_mjy=sub_flux, sub_weight=sub_weight
    )


def _seen(weight: Floats) -> Ints:
    """The pixels that have data; of a large map, only those in evenly spread runs."""
    if (every := np.count_nonzero(weight) // _MANY) < 2:
        return np.flatnonzero(weight > 0)
    runs = np.arange(0, weight.size - _RUN, every * _RUN)[:, None] + np.arange(_RUN)
    return np.asarray(runs[weight[runs] > 0])


def delivered_quality(weight: Floats) -> Quality:
    seen = weight[_seen(weight)].astype(float)
    sigma = float(np.median(seen[:: 1 + len(seen) // _SAMPLE]) ** -0.5) if seen.size else None
    return Quality(coverage=np.count_nonzero(weight) / weight.size, raw_sigma_mjy=sigma)


def still_fraction(flux_mjy: Floats, weight: Floats) -> float:
    """The share of pixels with |flux − the next pixel's| √weight < `_STILL_SIGMA`.

    Both arrays are flat, and missing pixels are passed over. A measurement gives nearly 0; zeros or
    a fill value that kept their weights give 1.
    """
    seen = _seen(weight)
    here, after = (part[:: 1 + len(seen) // _SAMPLE] for part in (seen[:-1], seen[1:]))
    still = np.abs(flux_mjy[after] - flux_mjy[here]) * np.sqrt(weight[here]) < _STILL_SIGMA
    return float(still.mean()) if still.size else 0.0
