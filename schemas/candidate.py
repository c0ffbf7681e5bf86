"""Sources that the search has found."""

from typing import Literal

from pydantic import Field

from .base import Model
from .curve import Trend

State = Literal["active", "faded", "vetoed"]
Verdict = Literal["transient", "variable", "artefact", "unsure"]


class Position(Model):
    ra: float = Field(ge=0, lt=360, description="ICRS, degrees.")
    dec: float = Field(ge=-90, le=90, description="ICRS, degrees.")
    ra_dec_error: tuple[float, float, float] = Field(
        description="Semi-major axis, semi-minor axis and position angle (north through east) of "
        "the 90% error ellipse, degrees."
    )


class Detection(Position):
    """A source above the threshold in one window."""

    ln_lambda: float = Field(ge=0, description="In the best single pixel.")
    peak_flux_mjy: float = Field(description="The best fit's highest flux above its lowest.")
    vetoes: tuple[str, ...] = ()
    pixel: int = Field(description="The best single pixel.")
    resolution_deg: tuple[float, float] = Field(
        description="East-west and north-south distance within which two sources are one."
    )
    snr: float | None = Field(None, description="When last detected; both transits together.")
    steady_mjy: float = Field(
        0.0,
        description="The size of the steady sources around it; 0 once they are filtered out.",
    )
    pixel_share: float = Field(1.0, description="Of the source's flux that the best pixel shows.")


class Announcement(Position):
    """What a candidate's latest alert said."""

    ln_lambda: float
    state: State
    mjd: float
    trend: Trend | None = None


class Candidate(Detection):
    """A source followed from day to day. Once it fades, its position is the last one measured."""

    id: str
    state: State
    trigger_mjd: float = Field(description="The observation that first crossed the threshold.")
    last_detected_mjd: float
    state_since_mjd: float
    max_ln_lambda: float
    known_source: str | None = None
    known_source_separation_deg: float | None = None
    n_alerts: int = 0
    last_alert: Announcement | None = None
    held: bool = Field(False, description="The flood guard is holding its first alert.")
    spectral_index: float | None = Field(None, description="α in flux ∝ ν^α, at its last alert.")
    spectral_index_error: float | None = None
    verdict: Verdict | None = Field(None, description="The latest from `slowglow judge`.")
