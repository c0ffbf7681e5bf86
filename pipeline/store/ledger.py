"""The SQLite ledger: the one record of what a survey holds. A transaction commits a day."""

import json
import sqlite3
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from ...schemas.alert import Alert
from ...schemas.band import Band
from ...schemas.base import explain
from ...schemas.candidate import Candidate
from ...schemas.config import Config
from ...schemas.errors import DamageError, SlowglowError
from ...schemas.grid import Grid
from ...schemas.survey import DayRecord
from . import forms, migrations
from .files import digest, flush
from .folder import DRAFTS, LEDGER, Folder

FORMAT_VERSION = migrations.FORMAT_VERSION

_T = TypeVar("_T")


@dataclass(frozen=True)
class State:
    """A survey between two transactions."""

    config: Config
    bank: str
    days: tuple[DayRecord, ...] = ()
    """Every slot of the cube, in order."""
    candidates: tuple[Candidate, ...] = ()
    n_alerts: int = 0
    reference: str | None = None
    """Names the reference sky of a survey of format 1 or 2, until its first search."""
    searched_mjd: float | None = None
    flood_slots: tuple[int, ...] = ()
    """The days whose alerts the flood guard holds."""
    product: str | None = None
    catalog: str | None = None
    """Digest of the catalogue of known sources."""
    band: Band | None = None
    """Of the first map that stated one. Its sub-bands are those of the cube."""
    revision: str | None = None
    products: Mapping[str, str] = field(default_factory=dict)
    """Names what the calibration keeps under ``folder.PRODUCTS``, by what each file is for."""
    format_version: int = FORMAT_VERSION
    """As it was read. A commit brings the ledger to the current one."""

    def with_days(self, records: Sequence[DayRecord]) -> "State":
        """The state with these slots rewritten."""
        days = list(self.days)
        for record in records:
            days[record.slot] = record
        return replace(self, days=tuple(days))

    @property
    def n_held(self) -> int:
        return sum(candidate.held and candidate.state == "active" for candidate in self.candidates)


_SCALARS = ("bank", "reference", "searched_mjd", "product", "catalog", "revision")


@dataclass(frozen=True)
class KnownFile:
    """A file that has been ingested, with its size and time, and the flags it was read with."""

    path: bytes
    signature: str
    options: str
    slot: int


@dataclass(frozen=True)
class RefusedFile:
    """A file that was refused, as it then was, so that it need not be read to refuse it again."""

    path: bytes
    signature: str
    options: str
    message: str


def settings_digest(config: Config) -> str:
    return digest([forms.SETTINGS.encode(config).encode()])


class Ledger:
    """Opens the file only for the length of a call, so that no reader holds up the writer."""

    def __init__(self, root: Path) -> None:
        self.path = root / LEDGER

    def require(self) -> None:
        if not self.path.is_file():
            raise SlowglowError(
                f"{self.path.parent}: not a slowglow survey (it has no {LEDGER}); "
                "`slowglow ingest` creates one"
            )

    @contextmanager
    def _transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        self.require()
        database = None
        try:
            database = sqlite3.connect(self.path, timeout=120, isolation_level=None)
            database.execute("PRAGMA synchronous = " + ("EXTRA" if durable else "OFF"))
            database.execute("BEGIN")
            migrations.check_readable(database, self.path)
            yield database
            database.execute("COMMIT")
        except sqlite3.OperationalError as error:
            raise SlowglowError(f"{self.path}: {error}") from error
        except (sqlite3.DatabaseError, ValueError, KeyError, TypeError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            raise DamageError(f"{self.path}: {cause}; restore it from a backup") from error
        finally:
            if database is not None:
                database.close()

    def create(self, folder: Folder, state: State) -> None:
        draft = Ledger(folder.root / DRAFTS)
        database = sqlite3.connect(draft.path)
        try:
            database.execute("BEGIN")
            migrations.migrate(database)
            fixed = {key: getattr(folder, key) for key in ("tile_pixels", "sub_band_mhz")}
            _put(database, fixed | {"grid": folder.grid.model_dump(), "id": uuid.uuid4().hex})
            _put_state(database, state)
            database.commit()
        except sqlite3.OperationalError as error:
            raise SlowglowError(f"{self.path}: {error}") from error
        finally:
            database.close()
        draft.path.replace(self.path)
        flush(folder.root)

    def load(self) -> tuple[Folder, State]:
        with self._transaction() as database:
            rows = database.execute("SELECT key, value FROM meta")
            meta = forms.META_UNSTATED | {key: json.loads(value) for key, value in rows}
            query = "SELECT document FROM settings WHERE digest = ?"
            (config,) = database.execute(query, [meta["settings"]]).fetchone()
            days = database.execute("SELECT document FROM days ORDER BY slot")
            candidates = database.execute("SELECT document FROM candidates ORDER BY number")
            state = State(
                config=forms.SETTINGS.decode(config),
                days=tuple(forms.DAY.decode(row[0]) for row in days),
                candidates=tuple(forms.CANDIDATE.decode(row[0]) for row in candidates),
                n_alerts=_feed_end(database)[0],
                flood_slots=tuple(meta["flood_slots"]),
                band=Band.model_validate(meta["band"]) if meta["band"] else None,
                products=meta["products"],
                format_version=migrations.version(database),
                **{name: meta[name] for name in _SCALARS},
            )
            grid: Grid = TypeAdapter(Grid).validate_python(meta["grid"])
            sub_band_mhz, tile_pixels = tuple(meta["sub_band_mhz"]), meta["tile_pixels"]
        return Folder(self.path.parent, grid, tile_pixels, sub_band_mhz=sub_band_mhz), state

    def commit(
        self,
        old: State,
        new: State,
        alerts: Sequence[Alert] = (),
        files: Sequence[KnownFile] = (),
        *,
        durable: bool = True,
    ) -> None:
        """Store whatever differs between two states, with the alerts that lead to the new one."""
        with self._transaction(durable=durable) as database:
            migrations.migrate(database)
            _put_state(database, new)
            database.executemany(
                "REPLACE INTO days VALUES (?, ?)",
                [(day.slot, forms.DAY.encode(day)) for _, day in _changed(old.days, new.days)],
            )
            database.execute("DELETE FROM candidates WHERE number >= ?", [len(new.candidates)])
            changed = _changed(old.candidates, new.candidates)
            database.executemany(
                "REPLACE INTO candidates VALUES (?, ?, ?)",
                [(number, one.id, forms.CANDIDATE.encode(one)) for number, one in changed],
            )
            end = _feed_end(database)[1]
            for alert in alerts:
                end += len((line := alert.to_json()).encode()) + 1
                row = (alert.sequence, alert.id, end, line)
                database.execute("INSERT INTO alerts VALUES (?, ?, ?, ?)", row)
            for file in files:
                database.execute("REPLACE INTO files VALUES (?, ?, ?, ?)", astuple(file))
                database.execute("DELETE FROM refused WHERE path = ?", [file.path])
            if new.catalog != old.catalog:
                database.execute("DELETE FROM catalog")

    def note_refused(self, files: Sequence[RefusedFile]) -> None:
        with self._transaction() as database:
            migrations.migrate(database)
            database.executemany("REPLACE INTO refused VALUES (?, ?, ?, ?)", map(astuple, files))

    def refused_files(self) -> dict[bytes, RefusedFile]:
        with self._transaction() as database:
            if migrations.version(database) < 2:
                return {}
            return {row[0]: RefusedFile(*row) for row in database.execute("SELECT * FROM refused")}

    def identity(self) -> str:
        """Tells this survey from others for good: an older one by its first map and settings."""
        with self._transaction() as database:
            query = (
                "SELECT coalesce((SELECT value FROM meta WHERE key = 'id'), "
                "(SELECT digest FROM settings ORDER BY rowid) || "
                "(SELECT json_extract(document, '$.digest') FROM days ORDER BY slot), '')"
            )
            return str(database.execute(query).fetchone()[0])

    def known_files(self) -> dict[bytes, KnownFile]:
        with self._transaction() as database:
            return {row[0]: KnownFile(*row) for row in database.execute("SELECT * FROM files")}

    def catalog(self) -> list[tuple[str, float, float]]:
        """Where format 1 kept it; see `catalog.load_catalog`."""
        with self._transaction() as database:
            return database.execute("SELECT name, ra, dec FROM catalog ORDER BY rowid").fetchall()

    def alert_lines(self, since: int = 0, candidate: str | None = None) -> Iterator[str]:
        """The feed after a sequence number, fetched a page at a time."""
        only = "" if candidate is None else "AND id = :id"
        query = (
            f"SELECT sequence, document FROM alerts WHERE sequence > :since {only} "
            "ORDER BY sequence LIMIT 256"
        )
        while True:
            with self._transaction() as database:
                rows = database.execute(query, {"since": since, "id": candidate}).fetchall()
            yield from (line for _, line in rows)
            if len(rows) < 256:
                return
            since = rows[-1][0]

    def alert_ending_at(self, size: int) -> tuple[int, str] | None:
        """The sequence and line of the alert that ends a feed of this many bytes."""
        with self._transaction() as database:
            query = "SELECT sequence, document FROM alerts WHERE feed_end = ?"
            found: tuple[int, str] | None = database.execute(query, [size]).fetchone()
        return found

    def problems(self) -> list[str]:
        """What SQLite's own check finds wrong with the file."""
        with self._transaction() as database:
            return [row[0] for row in database.execute("PRAGMA integrity_check") if row[0] != "ok"]


def _changed(old: Sequence[_T], new: Sequence[_T]) -> list[tuple[int, _T]]:
    return [(i, item) for i, item in enumerate(new) if i >= len(old) or item is not old[i]]


def _feed_end(database: sqlite3.Connection) -> tuple[int, int]:
    query = "SELECT sequence, feed_end FROM alerts ORDER BY sequence DESC LIMIT 1"
    return database.execute(query).fetchone() or (0, 0)


def _put(database: sqlite3.Connection, values: Mapping[str, object]) -> None:
    rows = [(key, json.dumps(value)) for key, value in values.items()]
    database.executemany("REPLACE INTO meta VALUES (?, ?)", rows)


def _put_state(database: sqlite3.Connection, state: State) -> None:
    name = settings_digest(state.config)
    row = (name, forms.SETTINGS.encode(state.config))
    database.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", row)
    _put(database, {key: getattr(state, key) for key in (*_SCALARS, "flood_slots")})
    band = state.band and state.band.model_dump()
    _put(database, {"settings": name, "band": band, "products": dict(state.products)})
