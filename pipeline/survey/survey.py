"""Reading a survey while it may be written to."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ...schemas.errors import DamageError
from .snapshot import Snapshot

_T = TypeVar("_T")


def read_survey(folder: Path, query: Callable[[Snapshot], _T]) -> _T:
    """Answer from one commit. If a writer retires a file in the meantime, start from the next."""
    snapshot = Snapshot.of(folder)
    while True:
        try:
            return query(snapshot)
        except DamageError:
            previous, snapshot = snapshot, Snapshot.of(folder)
            if snapshot == previous:
                raise
