"""Sidereal days, numbered as CHIME's are, and their place in UTC."""

from datetime import UTC, datetime, timedelta
from typing import TypeVar

from ...schemas.base import Floats
from ...schemas.grid import CHIME_SITE, Site

SIDEREAL_DAY = 86164.098903691 / 86400
"""The length of one turn of the Earth, in days."""

_LSD_ZERO_MJD = 40587 + 1384489291.100 / 86400
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)

_T = TypeVar("_T", float, Floats)


def _turns_ahead(site: Site) -> float:
    return (site.longitude_deg - CHIME_SITE.longitude_deg) % 360 / 360


def lsd_to_mjd(lsd: _T, site: Site = CHIME_SITE) -> _T:
    """UTC of a local sidereal day. CIRS right ascension RA transits at ``lsd + RA / 360°``."""
    return _LSD_ZERO_MJD + (lsd - _turns_ahead(site)) * SIDEREAL_DAY


def mjd_to_lsd(mjd: _T, site: Site = CHIME_SITE) -> _T:
    return (mjd - _LSD_ZERO_MJD) / SIDEREAL_DAY + _turns_ahead(site)


def mjd_to_datetime(mjd: float) -> datetime:
    """The UTC time, to a millisecond."""
    return _MJD_ZERO + timedelta(milliseconds=round(float(mjd) * 86_400_000))


def datetime_to_mjd(time: datetime) -> float:
    """A time without a zone is taken as UTC."""
    return (time.replace(tzinfo=time.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)
