"""Labelling candidates with the known source at their position."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ...schemas.base import Floats
from ...schemas.candidate import Candidate
from ..sky.astrometry import separation_deg, unit_vectors
from .localise import outside_ellipse
from .peaks import within

_ELLIPSES = 2.0
"""Twice the 90% ellipse holds 99.99% of true positions."""


class Catalog:
    """Named positions, indexed for matching."""

    def __init__(self, names: Sequence[str], ra_deg: Floats, dec_deg: Floats) -> None:
        self._names = names
        self._vectors = unit_vectors(ra_deg, dec_deg).reshape(-1, 3)
        self._tree = cKDTree(self._vectors)

    def label(
        self,
        candidates: Sequence[Candidate],
        radius_deg: float,
        unless_among: Sequence[Candidate] = (),
    ) -> list[Candidate]:
        """Name the nearest source within each doubled error ellipse, widened by ``radius_deg``."""
        result, unchanged = list(candidates), set(map(id, unless_among))
        todo = [i for i, candidate in enumerate(result) if id(candidate) not in unchanged]
        if not todo:
            return result
        here = unit_vectors(*np.array([(result[i].ra, result[i].dec) for i in todo]).T)
        ellipse = np.array([result[i].ra_dec_error for i in todo])
        ellipse[:, :2] = _ELLIPSES * ellipse[:, :2] + radius_deg
        own, source = within(self._tree, here, ellipse[:, 0])
        inside = ~outside_ellipse(here[own], ellipse[own], self._vectors[source])
        own, source = own[inside], source[inside]
        distance = separation_deg(here[own], self._vectors[source])
        nearest = {
            int(own[k]): (self._names[source[k]], float(distance[k]))
            for k in np.lexsort((source, distance))[::-1]
        }
        for k, i in enumerate(todo):
            name, separation = nearest.get(k, (None, None))
            change = {"known_source": name, "known_source_separation_deg": separation}
            if any(getattr(result[i], field) != value for field, value in change.items()):
                result[i] = result[i].model_copy(update=change)
        return result
