"""The one process that may change a survey: its lock, and its transactions."""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import filelock
import numpy as np

from ...schemas.alert import Alert
from ...schemas.base import Floats
from ...schemas.catalog import Source
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.errors import MapError, SlowglowError, SurveyBusyError
from ...schemas.survey import DayRecord, DayResult
from ...stages.search.timeline import day_label, same_day
from ...stages.sky.maps import cleaned, delivered_quality
from ...stages.sky.pixels import same_grid
from ...stages.sky.time import datetime_to_mjd, lsd_to_mjd, mjd_to_datetime
from ..cluster import Cluster
from ..store import cube, feed
from ..store.files import digest, raw
from ..store.folder import CUBE, FEED, LOCK, REFERENCES, Folder, tile_pixels
from ..store.ledger import KnownFile, Ledger, State
from . import settings

if TYPE_CHECKING:
    from ...stages.search.crossmatch import Catalog

log = logging.getLogger("slowglow")

DAMAGED = "its stored map is damaged"


class Writer:
    """Holds the survey's lock until closed. The survey is created with its first good map."""

    folder: Folder
    state: State

    def __init__(self, root: Path, asked: Config, cluster: Cluster, durable: bool = True) -> None:
        self.root, self.cluster, self.ledger = root, cluster, Ledger(root)
        self.asked, self._durable = asked, durable
        self._catalog: Catalog | None = None
        if root.exists() and not root.is_dir():
            raise SlowglowError(f"{root}: a file, not a survey's folder; the survey comes first")
        root.mkdir(parents=True, exist_ok=True)
        self._lock = filelock.FileLock(root / LOCK, thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except filelock.Timeout:
            raise SurveyBusyError(f"{root}: another process is writing to this survey") from None
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    @staticmethod
    def existing(root: Path, cluster: Cluster) -> "Writer":
        """The writer of a survey that must already be there."""
        Ledger(root).require()
        return Writer(root.absolute(), Config(), cluster)

    def close(self) -> None:
        if self._lock.is_locked and not self.exists:  # leave no trace in a folder named by mistake
            (self.root / LOCK).unlink(missing_ok=True)
        self._lock.release()

    @property
    def exists(self) -> bool:
        return self.ledger.path.exists()

    @property
    def config(self) -> Config:
        return self.state.config if self.exists else self.asked

    def _open(self) -> None:
        if not self.exists:
            if stray := [name for name in (CUBE, FEED) if (self.root / name).exists()]:
                raise SlowglowError(
                    f"{self.root}: it holds {stray[0]} but no ledger; restore ledger.sqlite from "
                    "a backup, or use another folder"
                )
            return
        folder, self.state = self.ledger.load()
        self.folder = replace(folder, durable=self._durable)
        self.folder.prepare()
        if (state := settings.reconcile(self.folder, self.state, self.asked)) is not self.state:
            self.commit(state)
        self.publish()  # the last writer may have died between its commit and this

    def _create(self, day: DayMap) -> None:
        config = self.asked
        if day.beam is not None and "beam" not in config.model_fields_set:
            config = config.model_copy(update={"beam": day.beam})
        self.folder = Folder(self.root, day.grid, tile_pixels(day.grid), self._durable)
        self.folder.prepare()
        self.state = settings.adopt_bank(self.folder, config, self.asked, self.cluster)
        self.ledger.create(self.folder, self.state)
        log.info("created %s for a %s", self.root, day.grid)

    def commit(
        self,
        state: State,
        alerts: Sequence[Alert] = (),
        file: KnownFile | None = None,
        catalog: Sequence[Source] | None = None,
    ) -> None:
        old = self.state
        self.ledger.commit(old, state, alerts, file, catalog, durable=self._durable)
        self.state = state
        if state is not old:
            self.publish()
        if state.reference != old.reference:  # a reader may still be about to open the old one
            self.folder.sweep(REFERENCES, {old.reference, state.reference})

    def publish(self) -> None:
        """Bring the files that are derived from the ledger up to date."""
        feed.publish(self.folder, self.ledger, self.state.n_alerts)
        cube.describe(self.folder, self.state.days)
        settings.write_copy(self.folder, self.state.config)

    def advance(self, state: State, *, revised: bool) -> tuple[State, list[Alert]]:
        """Search a state that is not yet committed."""
        from . import sums  # these bring in SciPy, which a run with nothing new does not need
        from .step import step
        from .window import Window

        self.cluster.require(self.root, writable=True)
        state, alerts = step(self.folder, state, self.cluster, self.catalog, revised=revised)
        sums.sweep(Window.of(self.folder, state))
        return state, alerts

    @property
    def catalog(self) -> "Catalog | None":
        if self._catalog is None and self.state.catalog is not None:
            self._catalog = _index(self.ledger.catalog())
        return self._catalog

    def set_catalog(self, sources: Sequence[Source]) -> None:
        """Replace the known sources, and label every candidate afresh."""
        rows = [(source.name, source.ra, source.dec) for source in sources]
        if (name := digest([repr(rows).encode()])) != self.state.catalog:
            catalog, radius = _index(rows), self.config.alerts.match_radius_deg
            labelled = tuple(catalog.label(self.state.candidates, radius))
            self.commit(replace(self.state, catalog=name, candidates=labelled), catalog=sources)
            self._catalog = catalog

    def add(
        self,
        day: DayMap,
        *,
        replace_day: bool = False,
        file: KnownFile | None = None,
        catalog: Sequence[Source] | None = None,
    ) -> DayResult:
        """Store a day, search, and commit both together. ``catalog`` is for a new survey."""
        flux, weight = cleaned(day)
        self.cluster.require(self.root, writable=True)
        if not self.exists:
            self._create(day)
            if catalog is not None:
                self.set_catalog(catalog)
        self._admit(day)
        state, grid = self.state, self.folder.grid
        content = digest([raw(flux), raw(weight)])
        old = same_day(state.days, grid, day.mjd)
        if old is not None and old.digest == content:
            return self._redeliver(old, flux, weight, file)
        if old is not None and not replace_day:
            raise MapError(
                f"{day.source}: the survey already has different data for {_name(old)}, from "
                f"{old.source}; pass --replace to use this map instead"
            )
        label = day_label(grid, day.mjd)
        record = DayRecord(
            slot=len(state.days),
            day=label,
            mjd=lsd_to_mjd(float(label)) if grid.kind == "ring" else day.mjd,
            digest=content,
            source=day.source.encode(errors="replace").decode(),
            simulated=day.simulated,
            quality=delivered_quality(weight),
        ).restored()
        state = replace(state, days=(*state.days, record), product=state.product or day.product)
        if old is not None:
            state = replace(
                state.with_days([old.model_copy(update={"current": False})]), reference_days=0
            )
        written = cube.write_day(self.folder, record.slot, flux, weight)
        with ThreadPoolExecutor(1) as background:
            flushed = background.submit(cube.flush_all, self.folder, written)
            state, alerts = self.advance(state, revised=old is not None)
            flushed.result()
        self.commit(state, alerts, file and replace(file, slot=record.slot))
        return DayResult(
            outcome="replaced" if old else "added", day=state.days[record.slot], alerts=alerts
        )

    def _admit(self, day: DayMap) -> None:
        """Refuse a map that does not belong in this survey."""
        state, cause = self.state, None
        newest = max((d.mjd for d in state.days), default=np.inf)
        if not same_grid(day.grid, self.folder.grid):
            cause = f"it is a {day.grid}, but the survey's grid is a {self.folder.grid}"
        elif day.product and state.product and day.product != state.product:
            cause = f"it is a {day.product} map, but the survey takes {state.product} maps"
        elif day.simulated and state.days and not any(d.simulated for d in state.days):
            cause = "it is simulated, but the survey holds real data"
        elif (
            day.mjd > max(datetime_to_mjd(datetime.now(UTC)) + 2, newest + 366)
            and not day.simulated
        ):
            raise MapError(
                f"{day.source}: its date, {mjd_to_datetime(day.mjd):%Y-%m-%d}, lies in the future "
                "and would empty the search window; correct the date"
            )
        if cause:
            raise MapError(f"{day.source}: {cause}; give it a survey of its own")

    def _redeliver(
        self, day: DayRecord, flux: Floats, weight: Floats, file: KnownFile | None
    ) -> DayResult:
        """The same map again changes nothing, unless the stored copy needs it."""
        file = file and replace(file, slot=day.slot)
        intact = cube.is_intact(self.folder, day.slot)
        if not intact:
            cube.flush_all(self.folder, cube.write_day(self.folder, day.slot, flux, weight))
        if day.set_aside != DAMAGED:
            if file is not None:
                self.commit(self.state, file=file)
            return DayResult(outcome="unchanged" if intact else "restored", day=day, alerts=[])
        state, alerts = self.advance(self.state.with_days([day.restored()]), revised=False)
        self.commit(state, alerts, file)
        return DayResult(outcome="restored", day=state.days[day.slot], alerts=alerts)


def _name(day: DayRecord) -> str:
    return f"day {day.day} ({mjd_to_datetime(day.mjd):%Y-%m-%d})"


def _index(rows: Sequence[tuple[str, float, float]]) -> "Catalog":
    from ...stages.search.crossmatch import Catalog

    ra, dec = np.array([row[1:] for row in rows], float).reshape(-1, 2).T
    return Catalog([row[0] for row in rows], ra, dec)
