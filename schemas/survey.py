"""What a survey knows about itself and its days."""

from typing import Literal

from pydantic import Field

from .alert import Alert
from .base import Model
from .grid import Beam


class Quality(Model):
    """A day's figures of merit. All but the first two are measured by the calibration."""

    coverage: float = Field(description="The share of pixels delivered with data.")
    raw_sigma_mjy: float | None = Field(description="Median noise that the weights claim.")
    sigma_mjy: float | None = Field(None, description="Median noise achieved.")
    gain: float | None = Field(None, description="Median, against the running mean.")
    gain_rms: float | None = Field(None, description="The fitted gain's variation with RA.")
    gain_error: float | None = Field(None, description="Fractional scatter left in bright sources.")
    offset_rms_mjy: float | None = None
    masked_fraction: float | None = None
    outlier_fraction: float | None = None


class Exposure(Model):
    """One of the images that were co-added into a day."""

    source: str
    file: str | None = Field(description="Its absolute path, percent-encoded, if it was a file.")
    mjd: float
    digest: str = Field(description="Of its pixels, as they were delivered.")
    ra: float = Field(description="Of its centre.")
    dec: float
    beam: Beam
    weight: float = Field(description="Its mean over the survey's grid, in mJy⁻².")


class DayRecord(Model):
    """One delivered map: a slot of the cube."""

    slot: int
    day: int = Field(description="The sidereal day of a ring map; the whole MJD of any other.")
    mjd: float
    digest: str
    source: str
    simulated: bool
    quality: Quality
    current: bool = Field(True, description="False once a replacement has superseded it.")
    solution: str | None = Field(None, description="Names the day's stored calibration.")
    set_aside: str | None = Field(None, description="Why the search leaves the day out.")
    set_aside_by_operator: bool = False
    plane: str | None = Field(None, description="Names the day's combined, calibrated sub-bands.")
    sub_digest: str | None = Field(None, description="Of its sub-bands, if there are several.")
    sub_bands_dropped: bool = Field(False, description="They were deleted to free the disk.")
    still_fraction: float = Field(
        0.0, description="The share of its pixels that show none of the noise that they claim."
    )
    beam: Beam | None = Field(None, description="An image's own.")
    exposures: tuple[Exposure, ...] = Field((), description="The images of which it is the mean.")

    @property
    def is_calibrated(self) -> bool:
        return bool(self.plane or self.solution)

    def withdrawn(self, reason: str) -> "DayRecord":
        """The day set aside for a reason that a new calibration does not remove."""
        return self.model_copy(update={"set_aside": reason, "set_aside_by_operator": True})

    def restored(self) -> "DayRecord":
        """The day as it was on delivery: not calibrated, and set aside only if it is empty."""
        reason = None if self.quality.coverage else "it has no data"
        delivered = Quality(
            coverage=self.quality.coverage, raw_sigma_mjy=self.quality.raw_sigma_mjy
        )
        change = {"solution": None, "set_aside": reason, "set_aside_by_operator": False}
        plane = self.plane if self.sub_bands_dropped else None  # it could not be made again
        return self.model_copy(update=change | {"quality": delivered, "plane": plane})


class DayResult(Model):
    """What adding a map did. ``restored``: it mended the damaged copy of the same map."""

    outcome: Literal["added", "replaced", "unchanged", "restored"]
    day: DayRecord
    alerts: list[Alert]


class IngestReport(Model):
    """What a run did, counted in files: several images may make one day."""

    added: int
    replaced: int
    unchanged: int
    alerts: int
    alerts_held: int = Field(description="By the flood guard, in this run or an earlier one.")
    refused: list[str] = Field(description="One line for each file, with its name and the cause.")


class DiskUse(Model):
    """The space that a survey's folder takes, in bytes."""

    total_bytes: int
    sub_band_bytes: int = Field(description="Part of the total.")
    cache_bytes: int = Field(description="Part of the total. It grows until the window is full.")
    droppable_bytes: int = Field(description="What `slowglow drop-sub-bands` would free.")
    growth_bytes_per_day: int = Field(description="For each new map, apart from the cache.")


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
    false_alarms_per_year: float | None = Field(
        description="At the threshold: from Gaussian noise, plus what the survey has counted among "
        "dimmings."
    )
    candidates: dict[str, int] = Field(description="By state.")
    alerts: int
    alerts_held: int
    sigma_mjy: float | None = Field(description="Median daily noise achieved in the window.")
    raw_sigma_mjy: float | None = Field(description="The same, as the delivered weights claim.")
    afterglow_limit_mjy: float | None = Field(
        description="The rise or fall within the window at which the median template reaches the "
        "threshold in the median pixel."
    )
    advice: list[str] = Field([], description="What would make the search deeper.")
    disk: DiskUse | None = None
