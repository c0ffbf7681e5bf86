"""Finding the peaks of a look, and sharing out the work of measuring them."""

import math
from functools import partial
from itertools import chain

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.candidate import Detection
from ...stages.search.background import with_listed_variables
from ...stages.search.detection import Measured, assemble, measure, pick_peaks
from ...stages.search.evidence import Evidence
from ...stages.search.statistic import Matches
from ..cluster import Cluster
from ..store import curves, sums
from ..store.catalog import load_catalog
from .window import Window

_FEW_PEAKS = 200
"""So few are measured sooner here than sent to the workers."""


class _Pixels:
    """A window's `PixelData`: from the caches that its search has just checked, or the cube."""

    def __init__(self, window: Window, cached: bool) -> None:
        self._window, self._cached = window, cached
        self.bins = sums.Reader(window, cached=cached, verify=False).pixels

    def curves(self, pixels: Ints) -> tuple[Floats, Floats]:
        return curves.fetch(self._window, pixels, cached=self._cached)


def _measure(
    window: Window, streaming: bool, hits: Ints, peaks: Matches, own: Ints
) -> list[Measured]:
    """Those of ``peaks`` whose pixels are ``own``, unless they are ghosts of the others."""
    data, alerted = _Pixels(window, streaming), [p for p, v in window.was_variable.items() if not v]
    evidence = Evidence(window.look, data, hits, peaks, others=peaks, alerted=alerted)
    evidence = window.planes.evidence(evidence, own, window.was_variable)
    return [measure(evidence)] if len(evidence) else []


def detect(
    window: Window, matches: Matches, cluster: Cluster, catalog: str | None, streaming: bool
) -> list[Detection]:
    """One detection for each source above the threshold, strongest first.

    ``matches`` ascend by pixel. Unless ``streaming``, nothing is read but the cube.
    """
    rank = window.planes.rank(window.look, _Pixels(window, streaming))
    hits, peaks = pick_peaks(window.look, matches, rank)
    if not (n_peaks := len(peaks.pixel)):
        return []
    size = window.planes.peaks_per_task
    n_tasks = 2 * math.ceil(n_peaks / size / 2) if n_peaks > _FEW_PEAKS else 1
    groups = np.array_split(np.sort(peaks.pixel), n_tasks)  # so that a task reads few tiles
    task = partial(_measure, window, streaming, hits.pixel, peaks)
    parts = [*chain(*(cluster.map(task, groups) if n_tasks > 1 else [task(groups[0])]))]
    found = assemble(window.look, *Measured.join(parts, peaks)) if parts else []
    known = None if catalog is None else load_catalog(window.folder, catalog)
    return with_listed_variables(window.model, found, known)
