"""``alerts.jsonl``, derived from the ledger.

An append is not atomic: a kill or a full disk can stop it in mid-line. So new lines go onto a
hidden twin, which then takes the feed's name, and the old feed becomes the twin and catches up.
The name always points at whole lines, at a cost that does not grow with the feed.
"""

import contextlib
import os
from pathlib import Path

from ...schemas.errors import DamageError
from .files import flush
from .folder import DRAFTS, FEED, Folder
from .ledger import Ledger

_TWIN = f".{FEED}.twin"


def _last_sequence(path: Path, ledger: Ledger) -> int | None:
    """The last alert in a copy of the feed; None if it is absent or does not end as it should."""
    if not path.is_file():
        return None
    if (size := path.stat().st_size) == 0:
        return 0
    if (found := ledger.alert_ending_at(size)) is None:
        return None
    line = found[1].encode() + b"\n"
    with path.open("rb") as file:
        file.seek(size - len(line))
        return found[0] if file.read() == line else None


def _catch_up(folder: Folder, path: Path, ledger: Ledger) -> None:
    since = _last_sequence(path, ledger)
    if since is None:
        path.unlink(missing_ok=True)
    with path.open("ab") as file:
        file.writelines(line.encode() + b"\n" for line in ledger.alert_lines(since or 0))
    if folder.durable:
        flush(path)


def publish(folder: Folder, ledger: Ledger, n_alerts: int, *, rewrite: bool = False) -> None:
    """Bring the feed up to the ledger's ``n_alerts``."""
    feed, twin, spare = folder.root / FEED, folder.root / _TWIN, folder.root / DRAFTS / _TWIN
    last = None if rewrite else _last_sequence(feed, ledger)
    if last == n_alerts:
        return
    if rewrite:
        twin.unlink(missing_ok=True)
    _catch_up(folder, twin, ledger)
    if last is not None:
        with contextlib.suppress(OSError):  # without hard links, the twin is written afresh
            os.link(feed, spare)
    twin.replace(feed)
    if spare.exists():
        spare.replace(twin)
        _catch_up(folder, twin, ledger)


def check(folder: Folder, ledger: Ledger) -> None:
    """Raises `DamageError` unless the feed holds the ledger's alerts and nothing else."""
    if not (path := folder.root / FEED).is_file():
        raise DamageError(f"{path}: missing")
    expected = ledger.alert_lines()
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            if line != next(expected, "").encode() + b"\n":
                raise DamageError(f"{path}: line {number} differs from the ledger")
    if next(expected, None):
        raise DamageError(f"{path}: it lacks the latest alerts")
