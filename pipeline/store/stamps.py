"""The files by which a run tells, without reading the survey, that it has nothing to do."""

from pathlib import Path

from .folder import LEDGER
from .verdicts import VERDICTS
from .watched import WATCHED


def site_inputs(root: Path) -> list[Path]:
    """While none of these changes, nor does the site."""
    return [root / LEDGER, root / VERDICTS, root / WATCHED]


def catalog_stamp(root: Path) -> Path:
    """Notes which file, at what size and time, the survey's catalogue was read from."""
    return root / "cache/catalog.json"
