"""The documents in the ledger, and the public models that they become.

A stored form belongs to the format, and a model to the library. So a model may gain a field with a
default, which is stored with the rest, or lose one, which is passed over, with no new format.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ...schemas.base import Model
from ...schemas.candidate import Candidate
from ...schemas.config import Config
from ...schemas.survey import DayRecord

_M = TypeVar("_M", bound=Model)


@dataclass(frozen=True)
class Form(Generic[_M]):
    model: type[_M]
    keys: str
    """What every document has held since format 1. One that is lost is damage, not a default."""
    unstated: Mapping[str, object] = field(default_factory=dict)
    """What an older document means by leaving a key out, where that is not the model's default."""

    def encode(self, value: _M) -> str:
        return value.model_dump_json()

    def decode(self, document: str) -> _M:
        """Raises ValueError for a damaged document."""
        stored = json.loads(document)
        if lost := set(self.keys.split()).difference(stored):
            raise ValueError(f"a stored {self.model.__name__} has no {min(lost)}")
        meant = {key: value for key, value in self.unstated.items() if stored.get(key) is None}
        return self.model.model_validate(stored | meant, extra="ignore")


META_UNSTATED: dict[str, Any] = {"band": None, "sub_band_mhz": (), "revision": None, "products": {}}
"""What format 1 means by leaving these out of the ``meta`` table."""

SETTINGS = Form(
    Config,
    "plain input beam search calibration masks vetoes alerts followup",
    unstated={"response": "gaussian"},
)
DAY = Form(
    DayRecord,
    "slot day mjd digest source simulated quality current solution set_aside set_aside_by_operator",
)
CANDIDATE = Form(
    Candidate,
    "id state ra dec ra_dec_error ln_lambda peak_flux_mjy vetoes pixel resolution_deg trigger_mjd "
    "last_detected_mjd state_since_mjd max_ln_lambda known_source known_source_separation_deg "
    "n_alerts last_alert held",
)
