"""One day's flow, from the maps in the cube to the alerts that they raise.

Nothing here commits. It writes only files that no committed state refers to, so a step that dies
leaves the survey as it was.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...schemas.alert import Alert
from ...schemas.base import Ints
from ...schemas.candidate import Candidate, Detection
from ...stages.search.background import Background, real_sources, true_dimmings, unalerted, vetted
from ...stages.search.crossmatch import label
from ...stages.search.statistic import Matches
from ...stages.search.tracking import follow
from ..cluster import Cluster
from ..store import curves, filters, sums
from ..store.catalog import load_catalog
from ..store.folder import Folder
from ..store.ledger import State
from ..store.products import BACKGROUND, keep_background
from .alerts import announce, flood_limit
from .calibrating import calibrate_new_days
from .detections import detect
from .filtering import refiltered
from .tiles import stream_search
from .upgrade import upgraded
from .window import Window


def step(
    folder: Folder, state: State, cluster: Cluster, *, revised: bool, entered: Sequence[int] = ()
) -> tuple[State, list[Alert]]:
    """Calibrate, filter, update the running sums, screen, confirm, vet, track, and alert.

    ``revised`` says that a day which had been searched has been replaced or withdrawn.
    ``entered`` are the slots of the days that have just joined the search.
    """
    state = upgraded(folder, state, cluster.threads)
    state = calibrate_new_days(folder, state, cluster.threads)
    state = refiltered(folder, state, cluster)
    window = Window.of(folder, state)
    sums.sweep(window)
    filters.sweep(folder, window.keys)
    if len(window.days) < 2 and not state.candidates:
        return state, []
    found = search(window, state, cluster)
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


def search(window: Window, state: State, cluster: Cluster) -> State:
    """The state after a look at the window: its candidates, and its count of dimmings."""
    known = state.candidates
    if not window.days:
        nothing = dict.fromkeys((candidate.pixel for candidate in known), 0.0)
        faded = follow(known, [], [], nothing, state.searched_mjd or 0.0)
        return replace(state, candidates=tuple(faded))
    tracked = np.unique([c.pixel for c in known if window.tracks(c)]).astype(np.int64)
    matches, detections = _look(window, state, tracked, cluster)
    if window.model.vetted:
        state, detections = _against_dimmings(window, state, detections, cluster)
    observed = window.observed_mjd(np.array([found.pixel for found in detections], np.int64))
    again = matches[np.searchsorted(matches.pixel, tracked)]
    today = dict(zip(again.pixel.tolist(), again.ln_lambda.tolist(), strict=True))
    found = follow(known, detections, observed.tolist(), today, window.days[-1].mjd)
    return replace(state, candidates=tuple(found))


def _look(
    window: Window, state: State, tracked: Ints, cluster: Cluster
) -> tuple[Matches, list[Detection]]:
    tiles = cluster.map(partial(stream_search, window, tracked), window.folder.tiles)
    matches = Matches.join(tiles)
    return matches, detect(window, matches, cluster, state.catalog, streaming=True)


def _against_dimmings(
    window: Window, state: State, found: list[Detection], cluster: Cluster
) -> tuple[State, list[Detection]]:
    """Count the dimmings afresh if that is due, and veto what they make commonplace."""
    model, mjd, background = window.model, window.days[-1].mjd, window.background
    new = unalerted(found, state.candidates)
    judged = vetted(model, found, new, background)
    if background and not background.is_due(mjd, any(unalerted(judged, state.candidates))):
        return state, judged
    dimmings = _look(replace(window, sign=-1), state, np.empty(0, np.int64), cluster)[1]
    dimmings = [one for one in dimmings if not one.vetoes]
    pixels = np.array([one.pixel for one in dimmings], np.int64)
    rivals = window.look.confirm(pixels, *curves.fetch(window, pixels)).ln_lambda
    dimmings = true_dimmings(dimmings, rivals)
    background = background or Background.empty(window.days[0].mjd)
    background = background.counted(dimmings, real_sources(found, dimmings, state.candidates), mjd)
    background = background.with_retractions(state.candidates)
    products = {**state.products, BACKGROUND: keep_background(window.folder, background)}
    return replace(state, products=products), vetted(model, found, new, background)
