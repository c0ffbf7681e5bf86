"""One day's flow, from the maps in the cube to the alerts that they raise.

Nothing here commits. It writes only files that no committed state refers to, so a step that dies
leaves the survey as it was.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.alert import Alert
from ...schemas.candidate import Candidate
from ...stages.search.crossmatch import label
from ...stages.search.statistic import Matches
from ...stages.search.tracking import follow
from ..cluster import Cluster
from ..store import filters, sums
from ..store.catalog import load_catalog
from ..store.folder import Folder
from ..store.ledger import State
from .alerts import announce, flood_limit
from .detections import detect
from .filtering import refiltered
from .learning import calibrate_new_days
from .tiles import stream_search
from .window import Window


def step(
    folder: Folder, state: State, cluster: Cluster, *, revised: bool, entered: Sequence[int] = ()
) -> tuple[State, list[Alert]]:
    """Calibrate, filter, update the running sums, screen, confirm, vet, track, and alert.

    ``revised`` says that a day which had been searched has been replaced or withdrawn.
    ``entered`` are the slots of the days that have just joined the search.
    """
    state = calibrate_new_days(folder, state, cluster)
    state = refiltered(folder, state, cluster)
    window = Window.of(folder, state)
    sums.sweep(window, window.calibrated)
    filters.sweep(folder, window.keys)
    if len(window.days) < 2 and not state.candidates:
        return state, []
    found = replace(state, candidates=tuple(search(window, state, cluster)))
    mjd = window.days[-1].mjd if window.days else state.searched_mjd
    limit = flood_limit(state, mjd or 0.0)
    state = replace(labelled(folder, found, state.candidates), searched_mjd=mjd)
    return announce(Window.of(folder, state), state, limit, revised=revised, entered=entered)


def labelled(folder: Folder, state: State, unchanged: Sequence[Candidate] = ()) -> State:
    """The state whose candidates bear the names of the catalogue's sources."""
    if state.catalog is None:
        return state
    catalog, radius = load_catalog(folder, state.catalog), state.config.alerts.match_radius_deg
    return replace(state, candidates=tuple(label(catalog, state.candidates, radius, unchanged)))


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
