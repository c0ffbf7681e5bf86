"""The files that a survey's ``[followup]`` settings name, and when to read them again."""

import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ...schemas.catalog import Source
from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from ...schemas.followup import FILE_KEYS
from ..store.ledger import Ledger, State
from ..store.stamps import catalog_stamp
from .files import file_signature, holds, replace_file

log = logging.getLogger("slowglow")

_READER_VERSION = 3
"""Raised when the reader takes more from a file, so that surveys read theirs again."""


def with_absolute_files(config: Config, base: Path) -> Config:
    """So that a later run finds the same files from any working folder."""
    named = {key: name for key in FILE_KEYS if (name := getattr(config.followup, key))}
    if not named:
        return config
    found = {key: str((base / Path(name).expanduser()).absolute()) for key, name in named.items()}
    return config.model_copy(update={"followup": config.followup.model_copy(update=found)})


@lru_cache(maxsize=1)
def _state_at(root: Path, version: str) -> State:
    return Ledger(root).load()[1]


def state_if_any(root: Path) -> State | None:
    """None until a survey's first good map has created it."""
    if not (path := Ledger(root).path).is_file():
        return None
    # A run with nothing new asks several times, and thousands of candidates are slow to load.
    return _state_at(root, repr(file_signature(path.absolute())))


def check_monitored(root: Path, path: Path) -> None:
    """Refuse a bad list of positions, unless it is the one that the survey already has."""
    if (state := state_if_any(root)) is None or state.config.followup.monitor != str(path):
        from ..tables.catalog import read_monitored

        read_monitored(path)


@dataclass(frozen=True)
class CatalogUpdate:
    """The sources to give a survey: None if it has the catalogue as the file now stands."""

    sources: Sequence[Source] | None = None
    signature: list[object] | None = None

    @staticmethod
    def due(root: Path, asked: str | None) -> "CatalogUpdate":
        """A bad file is refused if it was asked for now, and passed over if only remembered."""
        state = state_if_any(root)
        name = state.config.followup.catalog if state and asked is None else asked
        if not name:
            return CatalogUpdate()
        signature, stamp = file_signature(Path(name)), catalog_stamp(root)
        with suppress(OSError):  # a stamp that cannot be read only costs time
            if state and holds(stamp, _stamp(signature, state.catalog)):
                return CatalogUpdate()
        from ..tables.catalog import read_catalog

        try:
            sources = read_catalog(Path(name))
        except SlowglowError as error:
            if asked:
                raise
            log.warning("%s; the survey's copy of the catalogue stays in use", error)
            return CatalogUpdate()
        return CatalogUpdate(sources, signature)

    def record(self, root: Path) -> None:
        """Note that the survey now holds these sources."""
        if self.sources is not None and (state := state_if_any(root)):
            with suppress(OSError):
                replace_file(catalog_stamp(root), _stamp(self.signature, state.catalog))


def _stamp(signature: list[object] | None, digest: str | None) -> bytes:
    return json.dumps([_READER_VERSION, signature, digest]).encode()
