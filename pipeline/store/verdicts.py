"""Observers' verdicts, in a database of their own that only grows.

It is apart from the ledger so that a verdict needs neither the survey's lock nor a migration.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pydantic import ValidationError

from ...schemas.errors import DamageError, SlowglowError
from ...schemas.judgement import Judgement
from .ownership import hand_over, take_over

VERDICTS = "verdicts.sqlite"

_TABLE = """CREATE TABLE IF NOT EXISTS verdicts (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL, verdict TEXT NOT NULL, note TEXT NOT NULL,
    time TEXT NOT NULL
)"""

Histories = dict[str, list[Judgement]]
"""By candidate, oldest first."""


@contextmanager
def _opened(root: Path) -> Iterator[sqlite3.Connection]:
    path = root / VERDICTS
    try:
        with closing(sqlite3.connect(path, timeout=60)) as database, database:
            yield database
    except sqlite3.OperationalError as error:
        raise SlowglowError(f"{path}: {error}") from error
    except (sqlite3.DatabaseError, ValidationError) as error:
        raise DamageError(f"{path}: {error}; restore it from a backup") from error


def record(root: Path, one: Judgement) -> None:
    take_over(root / VERDICTS)
    with _opened(root) as database:
        hand_over(root, root / VERDICTS)
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute(_TABLE)
        row = (one.id, one.verdict, one.note, one.time.isoformat())
        database.execute("INSERT INTO verdicts VALUES (NULL, ?, ?, ?, ?)", row)


def histories(root: Path) -> Histories:
    found: Histories = {}
    if (root / VERDICTS).exists():
        with _opened(root) as database:
            if database.execute("SELECT 1 FROM sqlite_master").fetchone():  # else still being made
                query = "SELECT id, verdict, note, time FROM verdicts ORDER BY number"
                for name, verdict, note, time in database.execute(query):
                    one = Judgement(id=name, verdict=verdict, note=note, time=time)
                    found.setdefault(name, []).append(one)
    return found


def latest(root: Path) -> dict[str, Judgement]:
    return {name: history[-1] for name, history in histories(root).items()}
