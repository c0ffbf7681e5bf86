"""The files that a survey's ``[followup]`` settings name, and when to read them again."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...schemas.catalog import Source
from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from ...schemas.followup import FILE_KEYS
from ..store.ledger import Ledger
from .files import replace_file

log = logging.getLogger("slowglow")

_STAMP = "cache/catalog.json"


def with_absolute_files(config: Config, base: Path) -> Config:
    """So that a later run finds the same files from any working folder."""
    named = {key: name for key in FILE_KEYS if (name := getattr(config.followup, key))}
    if not named:
        return config
    found = {key: str((base / Path(name).expanduser()).absolute()) for key, name in named.items()}
    return config.model_copy(update={"followup": config.followup.model_copy(update=found)})


def _signature(path: Path) -> list[object] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return [str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns]


@dataclass(frozen=True)
class CatalogUpdate:
    """The sources to give a survey: None if it has the catalogue as the file now stands."""

    sources: Sequence[Source] | None = None
    signature: list[object] | None = None

    @staticmethod
    def due(root: Path, asked: str | None) -> "CatalogUpdate":
        """A bad file is refused if it was asked for now, and passed over if only remembered."""
        ledger = Ledger(root)
        state = ledger.load()[1] if ledger.path.is_file() else None
        name = state.config.followup.catalog if state and asked is None else asked
        if not name:
            return CatalogUpdate()
        signature, stamp = _signature(Path(name)), root / _STAMP
        if state and stamp.is_file() and stamp.read_bytes() == _stamp(signature, state.catalog):
            return CatalogUpdate()
        from .catalog import read_sources

        try:
            sources = read_sources(Path(name))
        except SlowglowError as error:
            if asked:
                raise
            log.warning("%s; the survey's copy of the catalogue stays in use", error)
            return CatalogUpdate()
        log.info("%s: %d known sources", name, len(sources))
        return CatalogUpdate(sources, signature)

    def record(self, root: Path) -> None:
        """Note that the survey now holds these sources."""
        if self.sources is not None:
            replace_file(root / _STAMP, _stamp(self.signature, Ledger(root).load()[1].catalog))


def _stamp(signature: list[object] | None, digest: str | None) -> bytes:
    return json.dumps([signature, digest]).encode()
