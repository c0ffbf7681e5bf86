"""What one refresh of the site leaves for the next. Without it, the site is made afresh."""

from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from .files import holds, replace_file

_FILE = "cache/site.json"


class Told(NamedTuple):
    """An alert, as its candidate's page lists it."""

    sequence: int
    id: str
    issued: str
    observed_mjd: float
    alert_type: str
    reason: str
    ln_lambda: float


class Rendered(NamedTuple):
    """When a live candidate's page was last written."""

    wording: str
    window: str
    mjd: float


class Memory(BaseModel):
    design: str
    alerts: list[Told] = []
    last_alert: str = ""
    """Its digest, which shows that the ledger is still the same one."""
    window: str = ""
    live: dict[str, Rendered] = {}
    settled: dict[str, str] = {}
    """For each page that is no longer updated daily, the digest of what it was made from."""

    @staticmethod
    def load(root: Path, design: str) -> "Memory":
        try:
            memory = Memory.model_validate_json((root / _FILE).read_bytes())
        except (FileNotFoundError, ValidationError):
            return Memory(design=design)
        return memory if memory.design == design else Memory(design=design)

    def save(self, root: Path) -> None:
        if not holds(root / _FILE, content := self.model_dump_json().encode()):
            replace_file(root / _FILE, content)
