"""Adding a day to a survey: clean, admit, store, search, commit."""

import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...schemas.alert import Alert
from ...schemas.catalog import Catalog, Source
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.inputs import InputSettings
from ...schemas.survey import DayRecord, DayResult
from ...stages.search.timeline import day_label, same_day, waiting
from ...stages.sky.maps import cleaned, delivered_quality, still_fraction
from ...stages.sky.time import lsd_to_mjd
from ..cluster import Cluster
from ..store import cube
from ..store.banks import load_bank
from ..store.catalog import keep_catalog
from ..store.files import digest, raw
from ..store.folder import Folder
from ..store.ledger import KnownFile, Ledger, State
from ..store.store import Store
from . import admission, settings
from .stacking import Stack

log = logging.getLogger("slowglow")

DAMAGED = "its stored map is damaged"
DROPPED = "it cannot be calibrated until its sub-bands are ingested again with --replace"


class Writer(Store):
    """The one process that may change a survey. The first good map creates it."""

    def __init__(self, root: Path, asked: Config, cluster: Cluster, durable: bool = True) -> None:
        super().__init__(root, durable)
        self.asked, self.cluster = asked, cluster
        try:
            if self.exists:
                state = settings.reconcile(self.folder, self.state, asked)
                if state is not self.state:
                    self.commit(state)
        except BaseException:
            self.close()
            raise

    @staticmethod
    def existing(root: Path, cluster: Cluster) -> "Writer":
        """The writer of a survey that must already be there."""
        Ledger(root).require()
        return Writer(root.absolute(), Config(), cluster)

    @property
    def config(self) -> Config:
        return self.state.config if self.exists else self.asked

    @property
    def input(self) -> InputSettings:
        """How to read maps. Until there is a survey, a beam that is given may be for images."""
        return self.state.config.input if self.exists else settings.for_images(self.asked).input

    @property
    def sub_bands(self) -> int:
        """How many to read a map in."""
        return self.folder.n_sub_bands if self.exists else self.asked.input.sub_bands

    def advance(
        self, state: State, *, revised: bool, entered: Sequence[int] = ()
    ) -> tuple[State, list[Alert]]:
        """Search a state that is not yet committed; see `step`."""
        from .step import step  # brings in SciPy, which a run with nothing new does not need

        self.cluster.require(self.root, writable=True)
        stuck = [] if state.config.plain else waiting(state.days)
        change = {"set_aside": DROPPED, "plane": None}
        state = state.with_days([d.model_copy(update=change) for d in stuck if d.sub_bands_dropped])
        return step(self.folder, state, self.cluster, revised=revised, entered=entered)

    def set_catalog(self, sources: Iterable[Source]) -> None:
        """Replace the known sources, and label every candidate afresh."""
        from .step import labelled

        if (name := keep_catalog(self.folder, Catalog.of(sources))) != self.state.catalog:
            self.commit(labelled(self.folder, replace(self.state, catalog=name)))

    def add(
        self,
        day: DayMap,
        *,
        replace_day: bool = False,
        file: KnownFile | None = None,
        catalog: Iterable[Source] | None = None,
    ) -> DayResult:
        """Store a day, search, and commit both together. ``catalog`` is for a new survey.

        An image is put on the survey's grid, and co-added with the others of its date.
        """
        day = self.admitted(day, catalog)
        if day.grid.kind == "image":
            stack = Stack(self, replace_day)
            stack.take(day, file)
            return self.add_stack(stack)
        record, files = _record(day, len(self.state.days)), [file] if file else []
        old = same_day(self.state.days, self.folder.grid, day.mjd)
        if old is not None and (old.digest, old.sub_digest) == (record.digest, record.sub_digest):
            return self._redeliver(old, day, files, whole=replace_day)
        if old is not None and not replace_day:
            raise MapError(
                f"{day.source}: the survey already has different data for day {old.day} "
                f"({admission.date_of(old.mjd)}), from {old.source}; pass --replace to use this "
                "map instead"
            )
        admission.warn_of_beam(day, self.config.beam)
        return self._store(day, record, old, files)

    def admitted(self, day: DayMap, catalog: Iterable[Source] | None = None) -> DayMap:
        """The cleaned map, or `MapError`. The survey is created for the first that belongs."""
        day = cleaned(settings.at_site(day, self.config.site), sub_bands=self.sub_bands > 1)
        if day.grid.kind == "image":
            day = replace(day, beam=day.beam or self.input.beam)
        self.cluster.require(self.root, writable=True)
        if not self.exists:
            self._create(day, catalog)
        admission.admit(day, self.folder.grid, self.state)
        return day

    def add_stack(self, stack: Stack) -> DayResult:
        """As `add`, for the images of one date. Their mean supersedes the one that is stored."""
        day, old = stack.finish(), stack.old
        exposures = {"exposures": tuple(stack.exposures), "source": day.source}
        record = _record(day, len(self.state.days)).model_copy(update=exposures)
        if old and (old.digest, old.mjd, old.beam) == (record.digest, record.mjd, record.beam):
            result = self._redeliver(old.model_copy(update=exposures), day, stack.files)
        else:
            reason = old.set_aside if old and old.set_aside_by_operator else None
            if reason and reason != DAMAGED and "replaced" not in stack.outcomes:
                log.warning("%s: day %d stays set aside: %s", day.source, record.day, reason)
                record = record.withdrawn(reason)
            result = self._store(day, record, old, stack.files)
        only_added = "added" in stack.outcomes and "replaced" not in stack.outcomes
        return result.model_copy(update={"outcome": "added"}) if only_added else result

    def _store(
        self, day: DayMap, record: DayRecord, old: DayRecord | None, files: Sequence[KnownFile]
    ) -> DayResult:
        state, revised = admission.with_day(self._with_band(day), day, record)
        if old is not None:
            superseded = state.days[old.slot].model_copy(update={"current": False})
            state, revised = state.with_days([superseded]), True
        with ThreadPoolExecutor(1) as background:
            flushed = background.submit(cube.flush_all, self.folder, self._write(record, day))
            state, alerts = self.advance(state, revised=revised, entered=[record.slot])
            flushed.result()
        self.commit(state, alerts, [replace(file, slot=record.slot) for file in files])
        return DayResult(
            outcome="replaced" if old else "added", day=state.days[record.slot], alerts=alerts
        )

    def _create(self, day: DayMap, catalog: Iterable[Source] | None) -> None:
        admission.admit(day, day.grid, State(self.asked, bank=""))  # a refused map decides nothing
        asked = settings.for_images(self.asked) if day.grid.kind == "image" else self.asked
        config = settings.for_new_survey(asked, day)
        settings.check(config, day.grid, day.band, day.product)
        folder = Folder.new(self.root, day.grid, day.band, self.durable)
        folder.prepare()
        state = settings.adopt_bank(folder, config, self.asked, self.cluster, day.band)
        known = None if catalog is None else keep_catalog(folder, Catalog.of(catalog))
        self.create(folder, replace(state, band=day.band, catalog=known))
        log.info("created %s for a %s", self.root, day.grid)
        self._suits_bank(day)

    def _suits_bank(self, day: DayMap) -> bool:
        bank = load_bank(self.folder.bank_path(self.state.bank))
        return admission.suits_bank(day, bank)

    def _with_band(self, day: DayMap) -> State:
        """A survey that does not know its band takes this map's, unless that may be a stray."""
        unknown = self.state.band is None and day.band is not None
        if unknown and (self._suits_bank(day) or day.grid.kind == "image"):
            return replace(self.state, band=day.band)
        return self.state

    def _write(self, record: DayRecord, day: DayMap) -> list[Path]:
        folder, slot = self.folder, record.slot
        written = cube.write_day(folder, slot, day.flux_mjy, day.weight)
        flux, weight = day.sub_flux_mjy, day.sub_weight
        if flux is not None and weight is not None and not record.sub_bands_dropped:
            written += cube.write_day(folder, slot, flux, weight, cube.SUB_BANDS)
        return written

    def _redeliver(
        self, record: DayRecord, day: DayMap, files: Sequence[KnownFile], *, whole: bool = False
    ) -> DayResult:
        """The same map again changes nothing, unless the stored copy needs it.

        ``whole`` brings back sub-bands that were dropped.
        """
        state, alerts = self.state, list[Alert]()
        revived = record.set_aside == DAMAGED or (whole and record.set_aside == DROPPED)
        if (whole or revived) and record.sub_bands_dropped:
            record = record.model_copy(update={"sub_bands_dropped": False})
            state = state.with_days([record])
        if not (intact := cube.is_intact(self.folder, record)):
            cube.flush_all(self.folder, self._write(record, day))
        if revived:
            state = state.with_days([record.restored()])
            state, alerts = self.advance(state, revised=False, entered=[record.slot])
        unchanged = intact and state is self.state
        if state.days[record.slot].exposures != record.exposures:
            state = state.with_days([record])
        if files or state is not self.state:
            self.commit(state, alerts, [replace(file, slot=record.slot) for file in files])
        outcome = "unchanged" if unchanged else "restored"
        return DayResult(outcome=outcome, day=state.days[record.slot], alerts=alerts)


def _stored_digest(day: DayMap) -> str:
    """Of the band average in the cube's double precision, without a whole copy in it."""
    parts = (np.array_split(array, 1 + array.size // 2**18) for array in (day.flux_mjy, day.weight))
    return digest(raw(np.asarray(part, "<f8")) for part in chain.from_iterable(parts))


def _record(day: DayMap, slot: int) -> DayRecord:
    """The ledger's entry for a cleaned map."""
    label, sub_digest = day_label(day.grid, day.mjd), None
    if day.sub_flux_mjy is not None and day.sub_weight is not None:
        sub_digest = cube.content_digest(day.sub_flux_mjy, day.sub_weight)
    return DayRecord(
        slot=slot,
        day=label,
        mjd=lsd_to_mjd(float(label), day.grid.site) if day.grid.kind == "ring" else day.mjd,
        digest=_stored_digest(day),
        sub_digest=sub_digest,
        source=day.source.encode(errors="replace").decode(),
        simulated=day.simulated,
        quality=delivered_quality(day.weight),
        beam=day.beam if day.grid.kind == "image" else None,
        still_fraction=still_fraction(day.flux_mjy, day.weight),
    ).restored()
