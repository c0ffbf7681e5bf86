"""The catalogued sources that a survey sees vary."""

from collections.abc import Callable

from ...schemas.variable import Variable
from ...stages.filter.variables import listed_on_map, variables, variables_in_pixels
from ..store import curves
from ..store.catalog import load_catalog
from .filtered import Filtered
from .filtering import watched
from .snapshot import Snapshot


def why_no_variables(snapshot: Snapshot) -> str | None:
    """What keeps a survey from listing any, with the way out."""
    window, catalog = snapshot.window, snapshot.state.catalog
    if not window.model.calibrated:
        return "variables are measured only in a calibrated survey"
    if catalog is None:
        return "it has no catalogue; give one with `slowglow ingest --catalog FILE`"
    planes = window.planes
    if not window.days or (isinstance(planes, Filtered) and planes.filter.plan.catalog != catalog):
        return "its catalogue is used from the next day that is searched"
    return None


def variables_of(
    snapshot: Snapshot, wants_curve: Callable[[int, str], bool] = lambda place, name: False
) -> list[Variable]:
    """Most modulated first; none if there is a `why_no_variables`."""
    window, state = snapshot.window, snapshot.state
    if why_no_variables(snapshot) or state.catalog is None:
        return []
    catalog = load_catalog(snapshot.folder, state.catalog)
    if isinstance(planes := window.planes, Filtered):
        return variables(planes.filter, catalog, window.mjd, *watched(window, state), wants_curve)
    rows, pixels = listed_on_map(window.look, catalog)
    values = curves.fetch(window, pixels)
    return variables_in_pixels(window.look, catalog, rows, pixels, *values, wants_curve)
