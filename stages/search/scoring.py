"""Matching what a search found to what was put in."""

from collections.abc import Sequence

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.candidate import Detection
from ..sky.astrometry import vectors_of
from .peaks import Places, close_pairs


def true_source(found: Sequence[Detection], truth: Floats) -> Ints:
    """For each detection, the nearest ICRS unit vector within its resolution, or -1."""
    result = np.full(len(found), -1)
    if len(found) and len(truth):
        vectors = vectors_of(found)
        ours = Places(vectors, np.array([one.resolution_deg for one in found]))
        i, j, _ = close_pairs(ours, Places(truth, np.zeros((len(truth), 2))), 1.0)
        first = np.unique(i, return_index=True)[1]
        result[i[first]] = j[first]
    return result
