"""What an injection-recovery campaign is asked to do, and what it reports."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from .base import Model
from .config import Config
from .simulation import ChimeSettings, Fault, SkyKind

Shape = Literal["jet", "gw170817", "top_hat", "fast_rise"]
SHAPES: tuple[Shape, ...] = get_args(Shape)
MERGER_RATE_GPC3_YR = 980.0
"""The paper's realistic rate of binary neutron star mergers."""


class CampaignSettings(Model):
    sources: Literal["A", "B", "ladder", "table"] = "A"
    injections: int | None = Field(None, ge=1, le=1_000_000)
    """By default 2000 (120 with ``chime``), or one for each source of a table."""
    days: int | None = Field(None, ge=2, le=3660)
    """By default 365, or all of a survey's."""
    seed: int = Field(0, ge=0, lt=2**62)
    shapes: tuple[Shape, ...] = Field(SHAPES, min_length=1)
    snr_range: tuple[float, float] = (3.0, 30.0)
    """Of the ladder."""
    change_range_mjy: tuple[float, float] | None = None
    """Of the ladder, in place of the S/N: the highest less the lowest flux in the run."""
    chime: ChimeSettings | None = None
    dec_deg: float | None = Field(None, ge=-35, le=135)
    """Of CHIME's patches. By default they lie all over the north."""
    sky: SkyKind = "paper"
    faults: tuple[Fault, ...] | None = None
    sigma_mjy: float | None = Field(None, ge=1e-6, le=1e6)
    search: Config = Config()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.snr_range[0] <= self.snr_range[1] <= 1e9:
            raise ValueError("the S/N range needs 0 < low ≤ high ≤ 1e9")
        if (change := self.change_range_mjy) and not 0 < change[0] <= change[1] <= 1e6:
            raise ValueError("the change range needs 0 < low ≤ high ≤ 1e6")
        return self


class Fraction(Model):
    """With its 90% Clopper-Pearson interval."""

    count: int
    of: int
    value: float | None
    interval: tuple[float, float]


class Bin(Model):
    low: float
    high: float
    efficiency: Fraction


class Volume(Model):
    """Of a population, to 1500 Mpc."""

    sensitive_volume_gpc3: float = Field(
        description="For mergers in the five years before the run."
    )
    error_gpc3: float
    offline_gpc3: float = Field(
        description="The rate calculation's: one look, at a pixel's centre."
    )
    offline_off_centre_gpc3: float = Field(description="The same, at the injections' positions.")
    sky_fraction: float
    exposure_gpc3_yr: float = Field(description="Detections in the run, over the merger rate.")
    exposure_error_gpc3_yr: float
    expected_in_run: float = Field(description="At 980 mergers per Gpc³ a year, old and new.")
    expected_per_year: float = Field(description="Of one year's mergers, as the paper counts.")


class Background(Model):
    false_candidates: int = Field(
        description="Alerted with no injection. On a survey's maps, real sources count too."
    )
    gaussian_expected: float = Field(description="For a full window; a young one gives fewer.")
    pixel_days: float


class CampaignResult(Model):
    """Efficiencies leave out injections that are masked, or confused with a survey's own source."""

    injected: int
    recovered: int
    masked: int
    confused: int
    days: int
    ln_lambda_threshold: float
    snr_50: float | None
    above_snr_9: Fraction
    snr_50_by_shape: dict[str, float | None]
    efficiency: dict[str, list[Bin]]
    median_days_to_alert: float | None = Field(description="From mergers during the run.")
    alerted_before_peak: Fraction = Field(description="Of mergers during the run.")
    median_error_arcmin: float | None
    ellipse_coverage: Fraction = Field(description="At each source's last detection.")
    first_ellipse_coverage: Fraction
    median_amplitude_ratio: float | None
    single_day_recovered: int = Field(description="By a search for 7σ in one day.")
    single_day_snr_50: float | None
    volume: Volume | None
    background: Background


class MergerRate(Model):
    """Per Gpc³ per year. With no detection the lower limit is 0 and the upper is one-sided."""

    detections: int
    confidence: float
    rate: float
    lower: float
    upper: float
