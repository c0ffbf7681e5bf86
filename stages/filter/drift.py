"""How a filter's outputs change as precession and aberration move the sky.

A map has about one row to a beam, so it cannot tell its own slope to the north. A catalogue can,
and what the catalogue leaves of the map says how far to trust it.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...schemas.base import Floats
from ..calibration.patches import nan_median
from ..response.imager import ALIASED, Transits
from ..sky.geometry import Ring
from .apply import StripFilter
from .design import moved
from .sources import UNLISTED, Sources, el_of

_STEP_RAD, _FLOOR_MJY = 4e-4, 0.5
_MODEL_ERROR = 0.08
"""Of a listed source's slope: its spectrum and the response are known no better."""
_SMALL_STEP_RAD = 1e-4
_LEFT_OVER_RAD = np.array([4e-7, 7e-8])
"""As if the aliases' errors moved by 0.5% of a year's drift, and the sources by less still."""
_ALIAS_ZONE, _ALIASED_SHARE = 0.02, 0.3
"""Where the sky's aliases reach this size, about this share of the unexplained map is theirs."""
_UNCHECKED = 0.3
"""The error of a catalogue's flux."""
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


def _aliases(own: StripFilter, sources: Sources) -> Floats:
    """Their image; then its change for a unit of each of the six parts of `sky_motion`.

    An alias moves as its source does, far away. The filter removes the strip's own shift along RA,
    so only the difference counts.
    """
    strip, (ra, dec) = own.strip, sources.transits

    def motion(dec: Floats) -> Floats:
        """(along RA, up) for each part: δ = ω × n + v."""
        east = np.array([-np.sin(ra), np.cos(ra), 0 * ra])
        up = np.array([-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)])
        cos_dec = np.copysign(np.maximum(np.abs(np.cos(dec)), 1e-3), np.cos(dec))
        return np.array([np.vstack([up, east]) / cos_dec, np.vstack([-east, up])])

    along, up = motion(dec) * _SMALL_STEP_RAD
    along -= motion(np.full_like(dec, strip.dec.mean()))[0] * _SMALL_STEP_RAD
    places = [sources.transits, *map(Transits, ra + along, dec + up)]
    images = np.array(
        [strip.imager.render(p, sources.flux_mjy, _FLOOR_MJY / 4, strip.rows) for p in places]
    )
    images[1:] = (images[1:] - images[0]) / _SMALL_STEP_RAD
    return images


def drift_terms(own: StripFilter) -> Floats:
    """Shape (15, outputs), in mJy a radian or its square.

    Three are the changes expected for a move up the map, for up squared, and for up times east,
    and three their errors. Six are the aliases' changes for the parts of `sky_motion`, and two
    their errors: east, and any way. The last is the size of the change if sources far apart move
    differently.
    """
    strip, sources, imager = own.strip, own.plan.sources, own.strip.imager
    grid, level = imager.grid, own.plan.level_mjy[strip.rows]
    dec = np.radians(Ring(grid).dec_deg[strip.rows])
    column_rad = np.maximum(np.abs(np.cos(dec)), 1e-3)[:, None] * np.radians(grid.ra_step_deg)
    far = np.abs(el_of(sources.dec) - el_of(dec).mean()) > ALIASED
    aliases, sources = _aliases(own, sources[far]), sources[~far]
    # The map cannot check the flux of a source on its edge or beyond.
    row, shown = sources.pixels(grid) // grid.n_ra, sources[sources.row == UNLISTED]
    doubt = np.where(sources.row == UNLISTED, 1, _UNCHECKED * ((row <= 0) | (row == grid.n_el - 1)))
    listed, unlisted = (
        _model(own, replace(sources, flux_mjy=share * sources.flux_mjy)[share > 0], column_rad)
        for share in (1.0 * (sources.row != UNLISTED), doubt)
    )
    rest = level - listed[0] - aliases[0]
    # A bright source's aliases fill a column, with a steep slope east and hardly any north.
    stripes = np.nan_to_num(nan_median(np.gradient(rest, axis=1), 0)) / column_rad
    rest -= imager.render(shown.transits, shown.flux_mjy, _FLOOR_MJY, strip.rows)
    rest -= nan_median(rest, 1)[:, None]
    # Beside a bright source most of that is the error of its own model, which is counted apart.
    explained = _MODEL_ERROR / 2 * ndimage.maximum_filter(listed[0] - np.median(listed[0]), (3, 1))
    rest = np.sign(rest) * np.maximum(np.abs(rest) - np.maximum(explained, 0), 0)
    hidden = _HIDDEN * np.nan_to_num(np.gradient(rest, dec, axis=0))
    east = np.nan_to_num(np.gradient(level, axis=1)) / column_rad
    phase = np.arange(level.shape[1]) * strip.column_rad / _SCRAMBLE_RAD + strip.rows[:, None]
    probes = [hidden, stripes, east * np.cos(phase), east * np.sin(phase)]
    outputs = own.apply(np.array([*listed[1:], *aliases[1:], *unlisted[1:], *probes], np.float32))

    sizes = np.split(own.spread(outputs, _SPREAD_RAD) ** 2, [3, 9, 12, 14])
    known, aliased, unknown, (hidden, striped), probed = sizes
    finer = np.array([[1], [imager.cycles_per_rad], [2 * imager.cycles_per_rad]]) ** 2
    errors = np.sqrt(_MODEL_ERROR**2 * known + unknown + finer * hidden)
    # Aliases that no list holds are part of what is left unexplained, wherever aliases fall.
    in_zone = (
        imager.alias_share(np.array([np.abs(el_of(dec)).max()]) + 0.5, 1.0).item() > _ALIAS_ZONE
    )
    unseen = (hidden + unknown[0]) * in_zone * _ALIASED_SHARE**2
    alias_error = np.sqrt(_UNCHECKED**2 * aliased.mean(axis=0) + unseen)
    size = np.sqrt(known[0] + unknown[0] + probed.sum(axis=0))
    rows = [outputs[:3], _SAFETY * errors, outputs[3:9]]
    rows += [_SAFETY * one for one in (np.sqrt(striped * in_zone), alias_error, size)]
    return np.asarray(np.vstack(rows), np.float32)


def unmodelled(terms: Floats) -> Floats:
    """The variance, mJy², of what the `drift_terms` leave: higher orders, and creep."""
    return np.asarray(np.square(_LEFT_OVER_RAD) @ np.square(terms[-2:]), np.float32)
