"""How a filter's outputs change as precession and aberration move the sky.

A map has about one row to a beam, so it cannot tell its own slope to the north. A catalogue can,
and what the catalogue leaves of the map says how far to trust it.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats
from ..calibration.patches import nan_median
from ..sky.geometry import Ring
from .apply import StripFilter
from .design import moved
from .sources import UNLISTED, Sources

_STEP_RAD, _FLOOR_MJY = 4e-4, 0.5
_MODEL_ERROR = 0.08
"""Of a listed source's slope: its spectrum and the response are known no better."""
_UNCHECKED = 0.3
_HIDDEN = 2.0
"""Rows sample the sky so coarsely that its true slope is this much more than theirs."""
_SAFETY = 2.0
"""A sky ruled by a few sources has long tails."""
_SPREAD_RAD = 0.02
"""Errors are averaged over a few beams."""
_SCRAMBLE_RAD = 0.006
"""The filter removes a plain shift along RA, so the slope east is probed with a sign that turns
between one lobe and the next."""


def _model(own: StripFilter, sources: Sources, column_rad: Floats) -> Floats:
    """Their image; then its change for a unit move up the map, up squared, and up times east."""
    below, middle, above = (
        own.strip.imager.render(
            moved(sources.transits, 0, step), sources.flux_mjy, _FLOOR_MJY, own.strip.rows
        )
        for step in (-_STEP_RAD, 0, _STEP_RAD)
    )
    up, bend = (above - below) / (2 * _STEP_RAD), (above + below - 2 * middle) / _STEP_RAD**2 / 2
    return np.array([middle, up, bend, -np.gradient(up, axis=1) / column_rad])


def drift_terms(own: StripFilter) -> Floats:
    """Shape (7, outputs), in mJy a radian or its square.

    The first three are the changes expected for a move up the map, for up squared, and for up times
    east. The next three are their errors. The last is the size of the change if sources far apart
    move differently.
    """
    strip, sources, imager = own.strip, own.plan.sources, own.strip.imager
    dec = np.radians(Ring(imager.grid).dec_deg[strip.rows])
    column_rad = np.maximum(np.abs(np.cos(dec)), 1e-3)[:, None] * np.radians(
        imager.grid.ra_step_deg
    )
    # The map cannot check the flux of a source on its edge or beyond.
    row = sources.pixels(imager.grid) // imager.grid.n_ra
    unchecked = _UNCHECKED * ((row <= 0) | (row == imager.grid.n_el - 1))
    doubt = np.where(sources.row == UNLISTED, 1, unchecked)
    listed, unlisted = (
        _model(own, replace(sources, flux_mjy=share * sources.flux_mjy)[share > 0], column_rad)
        for share in (1.0 * (sources.row != UNLISTED), doubt)
    )
    level = own.plan.level_mjy[strip.rows]
    shown = sources[sources.row == UNLISTED]
    rest = level - listed[0] - imager.render(shown.transits, shown.flux_mjy, _FLOOR_MJY, strip.rows)
    rest -= nan_median(rest, 1)[:, None]
    # Beside a bright source most of that is the error of its own model, which is counted apart.
    explained = _MODEL_ERROR / 2 * ndimage.maximum_filter(listed[0] - np.median(listed[0]), (3, 1))
    rest = np.sign(rest) * np.maximum(np.abs(rest) - np.maximum(explained, 0), 0)
    hidden = _HIDDEN * np.nan_to_num(np.gradient(rest, dec, axis=0))
    east = np.nan_to_num(np.gradient(level, axis=1)) / column_rad
    phase = np.arange(level.shape[1]) * strip.column_rad / _SCRAMBLE_RAD + strip.rows[:, None]
    images = [*listed[1:], *unlisted[1:], hidden, east * np.cos(phase), east * np.sin(phase)]
    outputs = own.apply(np.array(images, np.float32))
    known, unknown, (hidden,), probes = np.split(own.spread(outputs, _SPREAD_RAD), [3, 6, 7])
    hidden = hidden * np.array([[1], [imager.cycles_per_rad], [2 * imager.cycles_per_rad]])
    errors = np.sqrt((_MODEL_ERROR * known) ** 2 + unknown**2 + hidden**2)
    size = np.sqrt(known[0] ** 2 + unknown[0] ** 2 + np.square(probes).sum(axis=0))
    return np.asarray(np.vstack([outputs[:3], _SAFETY * errors, _SAFETY * size]), np.float32)
