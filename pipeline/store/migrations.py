"""The ledger's tables, as the steps from each format to the next.

An old ledger is read as it is. It is migrated inside the transaction of its first change, so a
migration that is killed has not happened. A step may only add: it touches no other file.
"""

import sqlite3
from pathlib import Path

from ...schemas.errors import DamageError, SlowglowError

_STEPS = (
    """
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE settings (digest TEXT PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE days (slot INTEGER PRIMARY KEY, document TEXT NOT NULL);
    CREATE TABLE files (path BLOB PRIMARY KEY, signature TEXT, options TEXT, slot INTEGER);
    CREATE TABLE candidates (number INTEGER PRIMARY KEY, id TEXT UNIQUE, document TEXT NOT NULL);
    CREATE TABLE alerts (
        sequence INTEGER PRIMARY KEY, id TEXT NOT NULL, feed_end INTEGER UNIQUE,
        document TEXT NOT NULL
    );
    CREATE INDEX alerts_by_id ON alerts (id);
    CREATE TABLE catalog (name TEXT NOT NULL, ra REAL NOT NULL, dec REAL NOT NULL)
    """,
    # Format 2 also has sub-bands in the cube, and keeps a new catalogue in a file.
    "CREATE TABLE refused (path BLOB PRIMARY KEY, signature TEXT, options TEXT, message TEXT)",
    # Format 3 has the same tables. It may hold images, and a calibrated day needs no solution.
    "",
)

FORMAT_VERSION = len(_STEPS)


def version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def check_readable(database: sqlite3.Connection, path: Path) -> None:
    if (found := version(database)) > FORMAT_VERSION:
        raise SlowglowError(
            f"{path.parent}: the survey has format version {found}, and this slowglow reads up to "
            f"{FORMAT_VERSION}; upgrade slowglow"
        )
    if found < 1:
        raise DamageError(f"{path}: empty or not a ledger; restore it from a backup")


def migrate(database: sqlite3.Connection) -> None:
    """Bring an empty or old ledger to the current format, within the caller's transaction."""
    for done in range(version(database), FORMAT_VERSION):
        for statement in _STEPS[done].split(";"):  # executescript would commit
            database.execute(statement)
        database.execute(f"PRAGMA user_version = {done + 1}")
