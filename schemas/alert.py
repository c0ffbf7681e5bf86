"""Alerts. Field names follow NASA GCN's core notice schema where it has one."""

from typing import Literal

from pydantic import AwareDatetime, ConfigDict, Field
from pydantic.config import JsonDict
from pydantic.json_schema import SkipJsonSchema

from .base import Model
from .candidate import Position, State
from .curve import FittedCurve, Outlook

AlertType = Literal["initial", "update", "retraction"]
Reason = Literal["new", "brighter", "moved", "faded", "returned", "vetoed", "data_revised"]


def _no_default(schema: JsonDict) -> None:
    del schema["default"]


def _open_to_new_fields(schema: dict[str, object]) -> None:
    schema.pop("additionalProperties", None)


class Provenance(Model):
    """What produced an alert."""

    software: str = Field(description="The slowglow version.")
    settings: str = Field(description="Digest of the settings; the survey's ledger keeps them.")
    bank: str = Field(description="Digest of the template bank; the survey keeps it.")


class Alert(Position):
    """One line of a slowglow alert feed. Later versions may add fields."""

    model_config = ConfigDict(extra="ignore")

    schema_version: str = "1.0"
    sequence: int = Field(ge=1, description="Counts the survey's alerts: 1, 2, 3, with no gap.")
    id: str = Field(description="The candidate's name. It never changes.")
    record_number: int = Field(ge=1, description="Counts this candidate's alerts.")
    alert_type: AlertType
    alert_tense: Literal["current", "archival", "injection", "test"] = Field(
        description="current: observed under a week ago. Simulated data is never current."
    )
    reason: Reason
    state: State
    vetoes: tuple[str, ...]
    alert_datetime: AwareDatetime
    trigger_time: AwareDatetime = Field(description="The first observation above the threshold.")
    observation_start: AwareDatetime
    observation_stop: AwareDatetime
    containment_probability: float = 0.9
    ln_lambda: float = Field(ge=0, description="The likelihood ratio in the best single pixel.")
    snr: float = Field(ge=0, description="sqrt(2 ln_lambda).")
    far: float | SkipJsonSchema[None] = Field(
        None,
        description="How often Gaussian noise alone would reach this ln_lambda anywhere in the "
        "survey, Hz. Left out where unknown.",
        json_schema_extra=_no_default,
    )
    peak_flux_mjy: float = Field(description="The best fit's highest flux above its lowest.")
    baseline_mjy: float = Field(description="The best fit's lowest level in the window.")
    outlook: Outlook | None
    known_source: str | None = Field(description="The nearest catalogue source that matches.")
    known_source_separation_deg: float | None
    provenance: Provenance
    light_curve: FittedCurve

    def to_json(self) -> str:
        """The alert's line in the feed, without the newline."""
        return self.model_dump_json(exclude={"far"} if self.far is None else None)


def alert_schema() -> dict[str, object]:
    """The JSON Schema that every alert satisfies."""
    schema = Alert.model_json_schema()
    for part in (schema, *schema["$defs"].values()):
        _open_to_new_fields(part)
    schema["required"] = [name for name in schema["properties"] if name != "far"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
