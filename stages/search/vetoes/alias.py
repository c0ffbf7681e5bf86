"""The veto on a source's north-south alias."""

import numpy as np
from scipy.spatial import cKDTree

from ....schemas.base import Bools
from ...sky.astrometry import angles_deg, unit_vectors
from ..evidence import Sources
from ..false_alarm import unit_shapes
from ..peaks import within

_SLACK_BEAMS = 2
"""How far in el, beyond a row, the two peaks may lie from where the alias is expected."""

_RA_SLACK_DEG = 0.02
"""They transit together, to within their error ellipses and this."""

_ALIKE = 0.9
"""The match between their templates. Noise moves a faint alias to a neighbouring template."""


def is_alias(sources: Sources) -> Bools:
    """Whether a bright enough source of like shape transits at the same time, `alias_el` away."""
    response, peaks, flux = sources.look.model.response, sources.peaks.pixel, sources.peak_flux_mjy
    if (ring := response.geometry.ring) is None or response.alias_el is None:
        return np.zeros(len(peaks), bool)
    el, lower = ring.el[ring.row_of(peaks)], ring.is_lower_transit(peaks)
    ra, dec = angles_deg(ring.from_icrs(sources.icrs, sources.look.mjd.mean()))
    (nearest, farthest), ns_deg = response.alias_el, response.zenith_fwhm_deg[1]
    slack = _SLACK_BEAMS * np.radians(ns_deg) + np.diff(ring.el).max(initial=0)
    major, minor, angle = sources.ellipse_deg.T
    across = np.hypot(major * np.sin(np.radians(angle)), minor * np.cos(np.radians(angle)))
    radius_deg = (2 * across + _RA_SLACK_DEG + response.lobes_deg) / np.cos(np.radians(dec))
    transit = unit_vectors(ra + 180 * lower, 0 * ra)
    own, other = within(cKDTree(transit), transit, np.minimum(radius_deg, 90))
    gap = np.abs(el[other] - el[own])
    parent = (gap > nearest - slack) & (gap < farthest + slack)
    parent &= flux[own] < response.alias_ratio(peaks[other], peaks[own]) * flux[other]
    parent &= sources.peaks.snr[own] < sources.peaks.snr[other]
    own, other = own[parent], other[parent]
    shapes = unit_shapes(sources.look.templates[sources.peaks.template])
    alike = np.einsum("pt,pt->p", shapes[own], shapes[other]) > _ALIKE
    return np.isin(np.arange(len(peaks)), own[alike])
