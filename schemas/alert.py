"""Alerts. Field names follow NASA GCN's core notice schema where it has one."""

from typing import Literal

from pydantic import AwareDatetime, ConfigDict, Field
from pydantic.config import JsonDict
from pydantic.json_schema import SkipJsonSchema

from .base import Model
from .candidate import Position, State, Verdict
from .curve import FittedCurve, Outlook

AlertType = Literal["initial", "update", "retraction"]
Reason = Literal["new", "brighter", "moved", "trend", "faded", "returned", "vetoed", "data_revised"]


def _no_default(schema: JsonDict) -> None:
    del schema["default"]


def _open_to_new_fields(schema: dict[str, object]) -> None:
    schema.pop("additionalProperties", None)


class Provenance(Model):
    """What produced an alert."""

    software: str = Field(description="The slowglow version.")
    settings: str = Field(description="Digest of the settings; the survey's ledger keeps them.")
    bank: str = Field(description="Digest of the template bank; the survey keeps it.")


class NearbySource(Model):
    """A catalogue source near a candidate."""

    name: str
    ra: float
    dec: float
    flux_mjy: float | None = Field(description="As catalogued.")
    freq_mhz: float | None = Field(description="Of that flux. Null means the survey's own band.")
    separation_deg: float
    chance_probability: float = Field(
        description="That a random place has a source at least as bright and as near."
    )


class EventMatch(Model):
    """An event whose sky map holds a candidate."""

    event: str = Field(description="The name of the event or region.")
    event_mjd: float | None
    credible_level: float | None = Field(
        description="The probability in the smallest credible region that holds the candidate. "
        "Null for a coverage map."
    )
    start_allows_event: bool | None = Field(
        description="Whether the source could have begun with the event. Null if either is undated."
    )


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
    snr: float = Field(
        ge=0,
        description="sqrt(2 ln_lambda); for a circumpolar source in a calibrated survey, both "
        "transits in quadrature.",
    )
    far: float | SkipJsonSchema[None] = Field(
        None,
        description="How often a false alert this strong is expected anywhere in the survey, Hz: "
        "white noise, plus the dimmings that a calibrated survey has counted. Left out where "
        "unknown.",
        json_schema_extra=_no_default,
    )
    peak_flux_mjy: float = Field(description="The best fit's highest flux above its lowest.")
    baseline_mjy: float = Field(description="The best fit's lowest level in the window.")
    outlook: Outlook | None
    known_source: str | None = Field(description="The nearest catalogue source that matches.")
    known_source_separation_deg: float | None
    nearby_sources: tuple[NearbySource, ...] = ()
    events: tuple[EventMatch, ...] = Field((), description="The watched sky maps that hold it.")
    spectral_index: float | None = Field(None, description="α in flux ∝ ν^α, from the sub-bands.")
    spectral_index_error: float | None = None
    verdict: Verdict | None = Field(None, description="An observer's latest.")
    verdict_note: str | None = None
    instrument: str | None = None
    messenger: Literal["EM"] = "EM"
    spectral_band: tuple[float, float] | None = Field(
        None, description="The lowest and highest channel. Null if the maps do not say."
    )
    spectral_band_units: Literal["MHz"] = "MHz"
    data_archive_page: str | None = Field(
        None, description="The candidate's page; relative to the site if its address is not set."
    )
    provenance: Provenance
    light_curve: FittedCurve

    def to_json(self) -> str:
        """The alert's line in the feed, without the newline."""
        return self.model_dump_json(exclude={"far"} if self.far is None else None)


def alert_schema() -> dict[str, object]:
    """The JSON Schema that every alert satisfies. Older ones lack the fields added since."""
    schema = Alert.model_json_schema()
    for part in (schema, *schema["$defs"].values()):
        _open_to_new_fields(part)
    schema["required"] = ["schema_version", "containment_probability", *schema["required"]]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
