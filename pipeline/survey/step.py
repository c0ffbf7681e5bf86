"""One day's flow, from the maps in the cube to the alerts that they raise.

Nothing here commits. It writes only files that no committed state refers to, so a step that dies
leaves the survey as it was.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...schemas.alert import Alert
from ...schemas.candidate import Candidate
from ...stages.search.statistic import Matches
from ...stages.search.tracking import follow
from ..cluster import Cluster
from ..store.folder import Folder
from ..store.ledger import State
from .alerts import announce, flood_limit
from .detections import detect
from .learning import calibrate_new_days
from .tiles import stream_search
from .window import Window

if TYPE_CHECKING:
    from ...stages.search.crossmatch import Catalog


def step(
    folder: Folder,
    state: State,
    cluster: Cluster,
    catalog: "Catalog | None",
    *,
    revised: bool,
    entered: Sequence[int] | None = None,
) -> tuple[State, list[Alert]]:
    """Calibrate, update the running sums, screen, confirm, cluster and veto, track, and alert.

    ``revised`` says that a day which had been searched has been replaced or withdrawn.
    ``entered`` are the slots of the days that have just joined the search; by default the last.
    """
    state = calibrate_new_days(folder, state, cluster)
    window = Window.of(folder, state)
    if len(window.days) < 2 and not state.candidates:
        return state, []
    candidates = search(window, state, cluster)
    if catalog is not None:
        radius = state.config.alerts.match_radius_deg
        candidates = catalog.label(candidates, radius, unless_among=state.candidates)
    mjd = window.days[-1].mjd if window.days else state.searched_mjd
    limit = flood_limit(state, mjd or 0.0)
    state = replace(state, candidates=tuple(candidates), searched_mjd=mjd)
    entered = [len(state.days) - 1] if entered is None else entered
    return announce(window, state, limit, revised=revised, entered=entered)


def search(window: Window, state: State, cluster: Cluster) -> list[Candidate]:
    """The candidates after a look at the window."""
    if not window.days:
        nothing = dict.fromkeys((candidate.pixel for candidate in state.candidates), 0.0)
        return follow(state.candidates, [], [], nothing, state.searched_mjd or 0.0)
    tracked = np.unique([c.pixel for c in state.candidates if window.tracks(c)]).astype(np.int64)
    matches = Matches.join(
        cluster.map(partial(stream_search, window, tracked), window.folder.tiles)
    )
    detections = detect(window, matches, cluster, streaming=True)
    observed = window.observed_mjd(np.array([found.pixel for found in detections], np.int64))
    known = matches[np.searchsorted(matches.pixel, tracked)]
    today = dict(zip(known.pixel.tolist(), known.ln_lambda.tolist(), strict=True))
    return follow(state.candidates, detections, observed.tolist(), today, window.days[-1].mjd)
