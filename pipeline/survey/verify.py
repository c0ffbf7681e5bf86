"""Checking a survey's files against its ledger and its cube, and mending what can be derived."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from ...schemas.config import Config
from ...schemas.errors import DamageError, SlowglowError
from ...schemas.survey import DayRecord
from ..cluster import Cluster
from ..process.progress import track
from ..store import caches, cube, cube_metadata, feed, sums, verdicts, watched
from ..store.banks import load_bank
from ..store.catalog import read_catalog
from ..store.folder import BANKS, FILTERED, PLANES, SOLUTIONS, Folder
from ..store.ledger import Ledger, State
from ..store.store import calibration_files
from . import revise, settings
from .snapshot import Snapshot
from .window import Window
from .writer import DAMAGED, Writer

Kind = Literal[
    "ledger", "map", "bank", "catalog", "calibration", "cache", "feed", "metadata", "kept"
]


class Problem(NamedTuple):
    kind: Kind
    message: str
    slot: int | None = None


def _failure(check: Callable[[], object]) -> str | None:
    try:
        check()
    except (SlowglowError, OSError) as error:
        return str(error).partition("; ")[0]
    return None


def _check_day(folder: Folder, day: DayRecord) -> Problem | None:
    if (cause := _failure(partial(cube.check_day, folder, day))) is None:
        return None
    if not day.current:
        outlook = "it had been replaced"
    elif day.set_aside == DAMAGED:
        outlook = f"day {day.day} is set aside until {day.source} is ingested again"
    else:
        outlook = f"after a repair, ingest {day.source} again to restore day {day.day}"
    return Problem("map", f"{cause}; {outlook}", day.slot)


def _check_tile(window: Window, tile: int) -> list[str]:
    """The running sums and the cached light curves against the cube."""
    return list(filter(None, map(_failure, caches.checks(window, tile))))


def _checks(folder: Folder, state: State) -> Iterator[tuple[Kind, Callable[[], object]]]:
    """One for each file that the ledger names, apart from the maps."""
    yield "bank", partial(load_bank, folder.bank_path(state.bank))
    if state.catalog is not None:
        yield "catalog", partial(read_catalog, folder.root, state.catalog)
    searched = replace(state, days=tuple(day for day in state.days if day.current))
    for kind, names in calibration_files(searched).items():
        for name in sorted(filter(None, names)):
            yield "calibration", partial(folder.load, kind, name)
    for name in folder.names(FILTERED):
        yield "cache", partial(folder.load, FILTERED, name)
    yield "feed", partial(feed.check, folder, Ledger(folder.root))
    yield "metadata", partial(cube_metadata.check, folder)


def _check_kept(root: Path) -> Iterator[Problem]:
    """What people gave the survey, which no repair can make again."""
    if cause := _failure(partial(verdicts.histories, root)):
        yield Problem("kept", f"{cause}; restore it from a backup")
    for path in watched.load(root)[1]:
        yield Problem("kept", f"{path}: corrupt; delete it, and watch its sky map again")


def _inspect(snapshot: Snapshot, cluster: Cluster) -> list[Problem]:
    folder, state = snapshot.folder, snapshot.state
    ledger = Ledger(folder.root)
    found = [
        Problem("ledger", f"{ledger.path}: {text}; restore a backup") for text in ledger.problems()
    ]
    checked = track(
        cluster.imap(partial(_check_day, folder), state.days), "Verifying", len(state.days)
    )
    found += filter(None, checked)
    found += [
        Problem(k, cause) for k, check in _checks(folder, state) if (cause := _failure(check))
    ]
    found += _check_kept(folder.root)
    lost = {problem.slot for problem in found}
    if not any(p.kind == "calibration" for p in found) and lost.isdisjoint(
        d.slot for d in snapshot.window.days
    ):
        tiles = cluster.map(
            partial(_check_tile, snapshot.window), folder.tiles if snapshot.window.days else ()
        )
        found += [Problem("cache", cause) for causes in tiles for cause in causes]
    return found


def verify(root: Path, cluster: Cluster) -> list[Problem]:
    """What is wrong. Takes no lock: derived files that an ingest retires meanwhile are no fault."""
    snapshot = Snapshot.of(root)
    cluster.require(root)
    found = _inspect(snapshot, cluster)
    if any(problem.kind == "cache" for problem in found):
        again = _inspect(snapshot, cluster)  # a writer may have been replacing that very file
        found = [problem for problem in found if problem in again]
    if found and Snapshot.of(root) != snapshot:
        return [problem for problem in found if problem.kind in ("ledger", "map", "bank", "kept")]
    return found


def _without_lost_files(folder: Folder, day: DayRecord) -> DayRecord:
    """Reprocessing keeps the calibration of some days, so theirs must be whole."""
    keeps = day.sub_bands_dropped or day.set_aside_by_operator
    kept = {PLANES: day.plane, SOLUTIONS: day.solution} if keeps else {}
    if any(name and _failure(partial(folder.load, kind, name)) for kind, name in kept.items()):
        return day.model_copy(update={"plane": None, "solution": None})
    return day


def repair(root: Path, cluster: Cluster) -> tuple[list[Problem], list[Problem]]:
    """What was wrong, and what still is. A day whose map is lost is set aside until redelivered."""
    before = verify(root, cluster)
    kinds = {problem.kind for problem in before}
    if not before or "ledger" in kinds:
        return before, before
    with closing(Writer.existing(root, cluster)) as writer:
        folder, state = writer.folder, writer.state
        if "bank" in kinds and not settings.remake_bank(folder, state, cluster):
            raise DamageError(f"{root / BANKS}: cannot make the same bank again; restore a backup")
        if "catalog" in kinds:  # the next ingest reads its file again
            writer.commit(state := replace(state, catalog=None))
        caches.clear(folder)
        folder.sweep(FILTERED, ())
        lost = [state.days[p.slot] for p in before if p.slot is not None]
        slots = [day.slot for day in lost if day.current and day.set_aside != DAMAGED]
        if "calibration" in kinds:
            state = state.with_days([state.days[slot].withdrawn(DAMAGED) for slot in slots])
            writer.commit(state.with_days([_without_lost_files(folder, d) for d in state.days]))
            revise.reprocess(writer, Config(), keep_bank=True)
        elif slots:
            revise.set_aside(writer, slots, DAMAGED)
        elif (window := Window.of(folder, state)).days:
            cluster.map(partial(sums.update_tile, window), folder.tiles)
        feed.publish(folder, writer.ledger, writer.state.n_alerts, rewrite="feed" in kinds)
        cube_metadata.describe(folder, writer.state.days, sky=True)
    return before, verify(root, cluster)
