"""The parts of a day's map that are not searched."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.config import MaskSettings
from ...schemas.grid import CHIME_SITE
from ..sky.astrometry import angles_deg, sun_and_moon, unit_vectors
from ..sky.geometry import Geometry
from ..sky.time import lsd_to_mjd, mjd_to_lsd
from .patches import nan_median

BRIGHT_SOURCES = {
    "Cas A": (350.866, 58.812),
    "Cyg A": (299.868, 40.734),
    "Tau A": (83.633, 22.015),
    "Vir A": (187.706, 12.391),
}
"""The four that CHIME's own pipeline masks: ICRS degrees."""
_FLUX_JY = {"Cas A": 3300, "Cyg A": 3600, "Tau A": 1100, "Vir A": 400}
_TOLERATED_JY = 5.0
"""At 600 MHz. Their fainter lobes and aliases are no worse than ordinary bright sources."""
_SUN_CONTRAST, _MOON_CONTRAST = 3.5e8, 1.6e5
"""These move, so they are masked down to 1 mJy."""

_RIDGE_RADII, _MIN_BESIDE = 3, 4
"""The ridge is compared with at least so many columns, out to this many radii of the Sun's mask."""

_RIDGE_DEVIATIONS = 10
"""In median deviations, about 7σ: noise never masks a ridge that is not there."""


@lru_cache(maxsize=1)
def _sky(geometry: Geometry) -> tuple[Floats, Floats]:
    vectors = np.empty((geometry.n_pixels, 3), np.float32)
    for start in range(0, geometry.n_pixels, 2**18):
        pixels = np.arange(start, min(start + 2**18, geometry.n_pixels))
        vectors[pixels] = geometry.directions(pixels)
    return vectors, vectors[:, 2].copy()


def _near(geometry: Geometry, body: Floats, radius_deg: float) -> Ints:
    """Pixels within a radius of a body, given its map direction as each column transits."""
    vectors, sin_dec = _sky(geometry)
    dec = angles_deg(body)[1]
    low, high = np.sin(
        np.radians(np.clip([dec.min() - radius_deg, dec.max() + radius_deg], -90, 90))
    )
    band = np.flatnonzero((sin_dec >= np.float32(low)) & (sin_dec <= np.float32(high)))
    cosine = np.einsum("pi,pi->p", vectors[band], body[geometry.column_of(band)])
    return band[cosine > np.cos(np.radians(radius_deg))] if radius_deg else band[:0]


def _sun_and_moon(geometry: Geometry, mjd: float) -> list[Floats]:
    """Their map directions as each column transits, shape (columns, 3) each."""
    assert geometry.site is not None
    lsd = mjd_to_lsd(mjd, geometry.site) - 1e-6
    transit = lsd_to_mjd(lsd + (geometry.ra_deg / 360 - lsd) % 1, geometry.site)
    hours = mjd + np.linspace(-0.01, 1.01, 9)
    return [
        np.stack(
            [np.interp(transit, hours, axis) for axis in geometry.from_icrs(body, mjd).T], axis=1
        )
        for body in sun_and_moon(hours)
    ]


def sun_ridge(
    geometry: Geometry, mjd: float, settings: MaskSettings, excess: Floats | None, present: Bools
) -> Bools:
    """The columns around the Sun's transit, unless the map less its forecast shows them clean.

    CHIME focuses east-west only, so the Sun can light up the whole meridian. ``excess`` is
    NaN where there is no forecast, or None if there is none at all.
    """
    ring, radius = geometry.ring, settings.sun_deg
    if ring is None or ring.site != CHIME_SITE or ring.grid.ra_step_deg > radius:
        return np.zeros(geometry.n_pixels, bool)
    sun_ra, sun_dec = angles_deg(_sun_and_moon(geometry, mjd)[0])
    away = np.abs((geometry.ra_deg - sun_ra + 180) % 360 - 180) * np.cos(np.radians(sun_dec))
    if excess is not None:
        around = np.flatnonzero(away < _RIDGE_RADII * radius)
        there = present.reshape(ring.grid.shape)[:, around]
        table = np.where(there, excess.reshape(ring.grid.shape)[:, around], np.nan)
        level, inner = nan_median(table, 0), away[around] < radius
        beside = level[~inner & np.isfinite(level)]
        if len(beside) >= _MIN_BESIDE:
            middle, core = np.median(beside), level[inner & there.any(axis=0)]
            if (
                np.abs(core - middle) <= _RIDGE_DEVIATIONS * np.median(np.abs(beside - middle))
            ).all():
                return np.zeros(geometry.n_pixels, bool)
    return geometry.spread(away) < radius


def masked_pixels(
    geometry: Geometry,
    mjd: float,
    settings: MaskSettings,
    echoes: Callable[[Floats, float], Bools] | None = None,
) -> Bools:
    """Around the Sun, the Moon and the brightest sources; and all daytime, if asked.

    ``echoes`` is the response's, which adds their lobes and aliases. An image has no mask.
    """
    if geometry.site is None:
        return np.zeros(geometry.n_pixels, bool)
    sun, moon = _sun_and_moon(geometry, mjd)
    bodies = [(sun, settings.sun_deg, _SUN_CONTRAST), (moon, settings.moon_deg, _MOON_CONTRAST)]
    for name, position in BRIGHT_SOURCES.items():
        fixed = np.broadcast_to(geometry.from_icrs(unit_vectors(*position), mjd), sun.shape)
        bodies.append((fixed, settings.bright_source_deg, _FLUX_JY[name] / _TOLERATED_JY))
    mask = np.zeros(geometry.n_pixels, bool)
    for body, radius_deg, contrast in bodies:
        mask[_near(geometry, body, radius_deg)] = True
        if echoes is not None and radius_deg:
            mask |= echoes(body, contrast)
    if settings.daytime:
        mask |= geometry.spread(sun_height(geometry, mjd)) > 0
    return mask


def sun_height(geometry: Geometry, mjd: float) -> Floats:
    """The sine of the Sun's altitude as each column transits."""
    assert geometry.site is not None
    zenith = unit_vectors(geometry.ra_deg, geometry.site.latitude_deg)
    return np.asarray(np.einsum("ci,ci->c", zenith, _sun_and_moon(geometry, mjd)[0]))
