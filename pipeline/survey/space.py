"""A survey's use of the disk, and giving some of it back."""

from ...schemas.survey import DayRecord, DiskUse
from ...stages.search.timeline import numbered, searchable, waiting
from ..store import cube
from ..store.disk import disk_use
from ..store.folder import Folder
from ..store.ledger import State
from ..store.store import Store


def _beyond_window(state: State) -> list[DayRecord]:
    """The days before the window that the calibration has done with, and the replaced maps."""
    config = state.config
    days, numbers = numbered(state.days)
    newest = searchable(state.days, config.plain)[1].max(initial=numbers.min(initial=0))
    busy = set() if config.plain else {day.slot for day in waiting(state.days)}
    old = days[: numbers.searchsorted(newest - config.search.window_days, side="right")]
    return [day for day in old if day.slot not in busy] + [d for d in state.days if not d.current]


def use_of(folder: Folder, state: State) -> DiskUse:
    return disk_use(folder, state, [day.slot for day in _beyond_window(state)])


def droppable(state: State) -> list[DayRecord]:
    return [day for day in _beyond_window(state) if day.sub_digest and not day.sub_bands_dropped]


def drop_sub_bands(store: Store) -> tuple[int, int]:
    """Delete the sub-bands of the `droppable` days. Returns how many days, and the bytes freed.

    The ledger goes first, so a run that dies leaves only spare files, which the next one deletes.
    """
    days = [day.model_copy(update={"sub_bands_dropped": True}) for day in droppable(store.state)]
    if days:
        store.commit(store.state.with_days(days))
    dropped = {day.slot for day in store.state.days if day.sub_bands_dropped}
    return len(days), cube.delete_sub_bands(store.folder, dropped)
