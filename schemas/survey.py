"""What a survey knows about itself and its days."""

from typing import Literal

from pydantic import Field

from .alert import Alert
from .base import Model


class Quality(Model):
    """A day's figures of merit. All but the first two are measured by the calibration."""

    coverage: float = Field(description="The share of pixels delivered with data.")
    raw_sigma_mjy: float | None = Field(description="Median noise that the weights claim.")
    sigma_mjy: float | None = Field(None, description="Median noise achieved.")
    gain: float | None = Field(None, description="Median, against the reference sky.")
    gain_rms: float | None = Field(None, description="The fitted gain's variation with RA.")
    gain_error: float | None = Field(None, description="Fractional scatter left in bright sources.")
    offset_rms_mjy: float | None = None
    masked_fraction: float | None = None
    outlier_fraction: float | None = None


class DayRecord(Model):
    """One delivered map: a slot of the cube."""

    slot: int
    day: int = Field(description="The sidereal day of a ring map; the whole MJD of a HEALPix map.")
    mjd: float
    digest: str
    source: str
    simulated: bool
    quality: Quality
    current: bool = Field(True, description="False once a replacement has superseded it.")
    solution: str | None = Field(None, description="Names the day's stored calibration.")
    set_aside: str | None = Field(None, description="Why the search leaves the day out.")
    set_aside_by_operator: bool = False

    def restored(self) -> "DayRecord":
        """The day as it was on delivery: not calibrated, and set aside only if it is empty."""
        reason = None if self.quality.coverage else "it has no data"
        delivered = Quality(
            coverage=self.quality.coverage, raw_sigma_mjy=self.quality.raw_sigma_mjy
        )
        change = {"solution": None, "set_aside": reason, "set_aside_by_operator": False}
        return self.model_copy(update=change | {"quality": delivered})


class DayResult(Model):
    """What adding a map did. ``restored``: it mended the damaged copy of the same map."""

    outcome: Literal["added", "replaced", "unchanged", "restored"]
    day: DayRecord
    alerts: list[Alert]


class IngestReport(Model):
    """What a run over files did."""

    added: int
    replaced: int
    unchanged: int
    alerts: int
    alerts_held: int = Field(description="By the flood guard, in this run or an earlier one.")
    refused: list[str] = Field(description="One line for each file, with its name and the cause.")


class Status(Model):
    """A survey at a glance."""

    days: int
    first_mjd: float | None
    last_mjd: float | None
    missing_days: int
    days_set_aside: int
    warmup_days_left: int
    grid: str
    plain: bool
    simulated: bool
    format_version: int
    window_days: int
    ln_lambda_threshold: float
    false_alarms_per_year: float | None = Field(description="Expected from Gaussian noise.")
    candidates: dict[str, int] = Field(description="By state.")
    alerts: int
    alerts_held: int
    sigma_mjy: float | None = Field(description="Median daily noise achieved in the window.")
    raw_sigma_mjy: float | None = Field(description="The same, as the delivered weights claim.")
    afterglow_limit_mjy: float | None = Field(
        description="The rise or fall within the window at which the median template reaches the "
        "threshold in the median pixel."
    )
