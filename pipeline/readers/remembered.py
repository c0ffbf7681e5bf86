"""A run's refusals, kept so that a bad map of 100 GB is not read again on every run."""

import os
from datetime import UTC, datetime
from pathlib import Path

from ...schemas.errors import MapError
from ...stages.sky.time import datetime_to_mjd
from ..process.progress import log
from ..store.ledger import RefusedFile
from ..survey.writer import Writer
from .discovery import signature
from .refusal import Hindered


class Refusals:
    """A refusal stands until the file or its circumstances change. ``flags`` are the run's."""

    def __init__(self, writer: Writer, flags: str) -> None:
        self.lines: list[str] = []
        self._writer, self._flags, self._now = writer, flags, datetime.now(UTC)
        self._earlier = writer.ledger.refused_files() if writer.exists else {}
        self._signatures: dict[Path, str] = {}
        self._new: list[tuple[Path, str, bool]] = []

    def report(self, error: object) -> None:
        log.error("%s", error)
        self.lines.append(str(error))

    def repeat(self, path: Path) -> bool:
        """Report a file's refusal again, if it still stands. Call this before reading the file."""
        self._signatures[path] = signature(path, strict=True)
        earlier = self._earlier.get(_key(path))
        if earlier is None or earlier.signature != self._signatures[path]:
            return False
        if stands := earlier.options in map(self._circumstances, (False, True)):
            self.report(f"{path}: {earlier.message}")
        return stands

    def add(self, path: Path, error: MapError, mjd: float = 0) -> None:
        self.report(error)
        if path in self._signatures and not isinstance(error, Hindered):
            cause = str(error).removeprefix(f"{path}: ").encode(errors="replace").decode()
            self._new.append((path, cause, mjd > datetime_to_mjd(self._now)))

    def save(self) -> None:
        if self._new and self._writer.exists:
            files = [
                RefusedFile(_key(path), self._signatures[path], self._circumstances(early), cause)
                for path, cause, early in self._new
            ]
            self._writer.ledger.note_refused(files)

    def _circumstances(self, early: bool) -> str:
        """What else a refusal may depend on. A map from the future is tried once a day."""
        from importlib.metadata import version  # slow to import

        replaced = sum(not day.current for day in self._writer.state.days)
        today = self._now.date() if early else ""
        return f"{self._flags} {replaced} {version('slowglow')} {today}"


def _key(path: Path) -> bytes:
    return os.fsencode(path.resolve())
