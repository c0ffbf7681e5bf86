"""The veto on a source's north-south alias."""

import numpy as np
from scipy.spatial import cKDTree

from ....schemas.base import Bools
from ...sky.astrometry import unit_vectors
from ..evidence import Sources
from ..false_alarm import unit_shapes
from ..peaks import within

_SLACK_BEAMS = 2
"""How far in el, beyond a row, the two peaks may lie from where the alias is expected."""

_MAX_COLUMNS = 3
"""They transit together to half a beam and half a column; near the pole, to this many columns."""

_ALIKE = 0.9
"""The match between their templates. Noise moves a faint alias to a neighbouring template."""


def is_alias(sources: Sources) -> Bools:
    """Whether a brighter source of like shape transits at the same time, `alias_el` away."""
    response, peaks, flux = sources.look.model.response, sources.peaks.pixel, sources.peak_flux_mjy
    if (ring := response.geometry.ring) is None or response.alias_el is None:
        return np.zeros(len(peaks), bool)
    el, ra = ring.el[ring.row_of(peaks)], ring.ra_deg[ring.column_of(peaks)]
    (nearest, farthest), (ew_deg, ns_deg) = response.alias_el, response.zenith_fwhm_deg
    slack = _SLACK_BEAMS * np.radians(ns_deg) + np.diff(ring.el).max(initial=0)
    columns = 0.5 * ew_deg / np.maximum(ring.pixel_size_deg(peaks)[0], 1e-9) + 0.5
    transit = unit_vectors(ra, 0 * ra)
    radius_deg = np.minimum(columns, _MAX_COLUMNS) * ring.grid.ra_step_deg
    own, other = within(cKDTree(transit), transit, radius_deg)
    gap = np.abs(el[other] - el[own])
    parent = (gap > nearest - slack) & (gap < farthest + slack) & (flux[other] > flux[own])
    own, other = own[parent], other[parent]
    shapes = unit_shapes(sources.look.templates[sources.peaks.template])
    alike = np.einsum("pt,pt->p", shapes[own], shapes[other]) > _ALIKE
    return np.isin(np.arange(len(peaks)), own[alike])
