"""From pixels above the threshold to one entry a source."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ...schemas.base import Bools, Floats, Ints
from ..response import Response
from ..sky.beam import offsets_deg
from .statistic import Matches, blocks

_PEAK_REACH = 1.2
"""In FWHM. Beyond this a main lobe holds under 2% of its peak, so another summit is a source."""

_SAME_TRANSIT_REACH = 0.7
"""In resolutions. Two peaks of one transit that are fitted this close are one source, split."""

_CORNER = 1.5
"""A little over √2: the circle that holds a square of offsets."""


@dataclass(frozen=True)
class Places:
    """Unit vectors, (n, 3), and the `resolution_deg` at each."""

    vectors: Floats
    resolution_deg: Floats


def within(tree: cKDTree, vectors: Floats, radius_deg: Floats) -> tuple[Ints, Ints]:
    """Indices into ``vectors`` and into the tree of all pairs within each vector's radius."""
    found = tree.query_ball_point(vectors, np.radians(radius_deg))
    counts = np.fromiter(map(len, found), np.int64, len(found))
    return np.repeat(np.arange(len(found)), counts), np.fromiter(chain(*found), np.int64)


def close_pairs(a: Places, b: Places, reach: float) -> tuple[Ints, Ints, Floats]:
    """Indices into ``a`` and ``b``, and distances, of pairs within ``reach``; nearest first.

    Distance is the larger of the two offsets, each in units of the pair's coarser resolution.
    """
    i, j = within(cKDTree(b.vectors), a.vectors, _CORNER * reach * a.resolution_deg.max(axis=1))
    k, m = within(cKDTree(a.vectors), b.vectors, _CORNER * reach * b.resolution_deg.max(axis=1))
    width = max(len(b.vectors), 1)
    i, j = np.divmod(np.union1d(i * width + j, m * width + k), width)
    offsets = np.abs(offsets_deg(a.vectors[i], b.vectors[j])).T
    distance = (offsets / np.maximum(a.resolution_deg[i], b.resolution_deg[j])).max(axis=1)
    order = np.argsort(distance, kind="stable")
    order = order[distance[order] <= reach]
    return i[order], j[order], distance[order]


def find_peaks(hits: Matches, strength: Floats, response: Response) -> Matches:
    """The hits with no stronger hit beside them or within a beam, in their own transit.

    ``hits`` ascend by pixel; the result descends by strength.
    """
    if not len(hits.pixel):
        return hits
    geometry, rank = response.geometry, np.argsort(np.argsort(-strength, kind="stable"))
    lower = geometry.is_lower_transit(hits.pixel)
    around = geometry.neighbours(hits.pixel)
    index = np.searchsorted(hits.pixel, around).clip(max=len(rank) - 1)
    beaten = (hits.pixel[index] == around) & (rank[index] < rank[:, None])
    summits = np.flatnonzero(~beaten.any(axis=1))

    vectors, (ew, ns) = geometry.directions(hits.pixel), response.fwhm_deg(hits.pixel)
    tree, keep = cKDTree(vectors), np.ones(len(rank), bool)
    for block in blocks(len(summits), 1024):
        own = summits[block]
        i, j = within(tree, vectors[own], _PEAK_REACH * np.maximum(ew, ns)[own])
        rival = (rank[j] < rank[own[i]]) & (lower[j] == lower[own[i]])
        i, j = own[i[rival]], j[rival]
        east, north = offsets_deg(vectors[i], vectors[j])
        keep[i[np.hypot(east / ew[i], north / ns[i]) < _PEAK_REACH]] = False
    summits = summits[keep[summits]]
    return hits[summits[np.argsort(rank[summits])]]


def merge_peaks(places: Places, lower: Bools) -> tuple[Ints, Ints]:
    """Join peaks, strongest first, whose fitted positions agree: two transits, or a split beam.

    Returns for each source its strongest peak, and the peak that locates it best. That is the
    upper transit when there is one, because the lower has the wider beam.
    """
    i, j, distance = close_pairs(places, places, 1.0)
    owner = np.arange(len(lower))
    same = (lower[i] == lower[j]) & (j < i) & (distance <= _SAME_TRANSIT_REACH)
    across = lower[i] & ~lower[j]
    for chosen in (across, same):
        for peak, host in zip(i[chosen].tolist(), j[chosen].tolist(), strict=True):
            if owner[peak] == peak:
                owner[peak] = host
    while (owner[owner] != owner).any():
        owner = owner[owner]
    anchors, strongest = np.unique(owner, return_index=True)
    order = np.argsort(strongest)
    return strongest[order], anchors[order]
