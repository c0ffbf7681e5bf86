"""What one refresh of the site leaves for the next. Without it, the site is made afresh."""

from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from ...stages.sky.time import datetime_to_mjd
from ..store.files import digest
from ..store.ledger import Ledger
from .files import holds, replace_file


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
    pages: dict[str, list[int]] = {}
    """For each feed, how many alerts come before each of its pages."""
    window: str = ""
    live: dict[str, Rendered] = {}
    settled: dict[str, str] = {}
    """For each page that is no longer updated daily, the digest of what it was made from."""

    @staticmethod
    def load(path: Path, design: str) -> "Memory":
        try:
            memory = Memory.model_validate_json(path.read_bytes())
        except (FileNotFoundError, ValidationError):
            return Memory(design=design)
        return memory if memory.design == design else Memory(design=design)

    def save(self, path: Path) -> None:
        if not holds(path, content := self.model_dump_json().encode()):
            replace_file(path, content)

    def recall_alerts(self, ledger: Ledger, n_alerts: int) -> None:
        """Bring the list of alerts up to date."""
        last = next(ledger.alert_lines(len(self.alerts) - 1), "") if self.alerts else ""
        if digest([last.encode()]) != self.last_alert or len(self.alerts) > n_alerts:
            self.alerts, self.pages, last = [], {}, ""
        for line in islice(ledger.alert_lines(len(self.alerts)), n_alerts - len(self.alerts)):
            alert, last = from_json(line), line
            issued = alert["alert_datetime"][:16].replace("T", " ")
            observed = datetime_to_mjd(datetime.fromisoformat(alert["observation_stop"]))
            what = (alert[key] for key in ("alert_type", "reason", "ln_lambda"))
            self.alerts.append(Told(alert["sequence"], alert["id"], issued, observed, *what))
        self.last_alert = digest([last.encode()])
