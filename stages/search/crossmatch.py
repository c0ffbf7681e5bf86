"""Labelling candidates with the known source at their position."""

from collections.abc import Sequence

import numpy as np

from ...schemas.base import Ints
from ...schemas.candidate import Candidate
from ...schemas.catalog import Catalog
from ..sky.astrometry import separation_deg, unit_vectors
from .localise import outside_ellipse

_ELLIPSES = 2.0
"""Twice the 90% ellipse holds 99.99% of true positions."""

_REACH_DEG = 0.3
"""Near the horizon an ellipse is degrees long, and holds some source by chance. So a match must
also lie within about a beam at the zenith, or within the ellipse's own width."""


def _box(catalog: Catalog, ra: float, dec: float, radius_deg: float) -> Ints:
    """The rows in the ranges of RA and declination that hold a cone."""
    first, last = catalog.dec.searchsorted([dec - radius_deg, dec + radius_deg + 1e-9])
    if abs(dec) + radius_deg >= 90:
        return np.arange(first, last)
    half_width = np.degrees(np.arcsin(np.sin(np.radians(radius_deg)) / np.cos(np.radians(dec))))
    apart = np.abs(catalog.ra[first:last] - ra)
    return np.asarray(first + np.flatnonzero((apart <= half_width) | (apart >= 360 - half_width)))


def label(
    catalog: Catalog,
    candidates: Sequence[Candidate],
    radius_deg: float,
    unless_among: Sequence[Candidate] = (),
) -> list[Candidate]:
    """Name the nearest source within each doubled error ellipse, widened by ``radius_deg``.

    The catalogue ascends in declination, so only a strip of it is read for each candidate.
    """
    result, unchanged = list(candidates), set(map(id, unless_among))
    todo = [i for i, candidate in enumerate(result) if id(candidate) not in unchanged]
    if not todo:
        return result
    places = np.array([(result[i].ra, result[i].dec) for i in todo])
    ellipse = np.array([result[i].ra_dec_error for i in todo])
    ellipse[:, :2] = _ELLIPSES * ellipse[:, :2] + radius_deg
    reach = np.minimum(ellipse[:, 0], np.maximum(ellipse[:, 1], _REACH_DEG))
    boxes = [_box(catalog, *cone) for cone in np.column_stack([places, reach]).tolist()]
    own, source = np.repeat(np.arange(len(todo)), list(map(len, boxes))), np.concatenate(boxes)
    here, there = (
        unit_vectors(*places[own].T),
        unit_vectors(catalog.ra[source], catalog.dec[source]),
    )
    distance = separation_deg(here, there)
    inside = (distance <= reach[own]) & ~outside_ellipse(here, ellipse[own], there)
    farthest_first = np.lexsort((source, distance))[::-1]
    nearest = {int(own[k]): k for k in farthest_first[inside[farthest_first]].tolist()}
    for j, i in enumerate(todo):
        k = nearest.get(j)
        change = {
            "known_source": None if k is None else catalog.name(source[k]),
            "known_source_separation_deg": None if k is None else float(distance[k]),
        }
        if any(getattr(result[i], field) != value for field, value in change.items()):
            result[i] = result[i].model_copy(update=change)
    return result
