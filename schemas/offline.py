"""Settings and results of the offline calculations. Each ``_error`` is a Monte Carlo σ."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .afterglow import JetModel, Physics
from .base import Model


class RateSettings(Model):
    """The defaults are the paper's survey."""

    physics: Physics = Physics()
    correlated: bool = False
    """Energy and density go together as in the observed bursts."""
    sigma_mjy: float = Field(0.0232, ge=1e-5, le=1e3)
    noise: Literal["uniform", "declination"] = "uniform"
    """``"declination"``: the paper's Appendix B, times ``sigma_mjy`` / 0.0232."""
    achieved_sigmas_mjy: tuple[float, ...] = ()
    """A survey's own noise in equal shares of its sky. If given, the two above are not used."""
    days: int = Field(365, ge=3, le=3660)
    ln_lambda_threshold: float = Field(19.1, ge=4, le=1e4)
    pixels: int = Field(511 * 1409, ge=2, le=10**13)
    sky_fraction: float = Field(0.5, ge=1e-9, le=1)
    merger_rate_per_gpc3_year: float = Field(980.0, ge=1e-3, le=1e6)
    max_distance_mpc: float = Field(1500.0, ge=10, le=6000)
    cosmology: bool = False
    paper_scale: bool = False
    """Draw sources and their noise one by one, instead of integrating over them."""
    curves: int = Field(2048, ge=32, le=200_000)
    """Light curves for each model."""
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paper_scale and self.cosmology:
            raise ValueError("a paper-scale run is Euclidean; leave out it or the cosmology")
        return self


class TableEntry(Model):
    """One column of the paper's Table 1."""

    merger_rate_per_gpc3_year: float
    rate_per_year: float
    rate_per_year_error: float
    feng_rate_per_year: float
    feng_rate_per_year_error: float


class Detection(Model):
    """The chance of detection in shells of distance, obscuration included."""

    distance_mpc: list[float]
    probability: list[float]
    feng_probability: list[float]


class Distribution(Model):
    """The value below which each share of the jets lies. ``detected`` is empty if none is."""

    quantile: list[float]
    intrinsic: list[float]
    detected: list[float]


class SurveyCounts(Model):
    """Sources above the threshold in one search of the whole survey."""

    older: float
    """From mergers in the five years before it."""
    older_error: float
    new: float
    """From mergers during it."""
    new_error: float


class ModelRate(Model):
    rate_per_year: float
    rate_per_year_error: float
    off_axis_fraction: float | None
    """None if nothing is detected."""
    off_axis_fraction_error: float | None
    table: dict[str, TableEntry]
    survey: SurveyCounts
    detection: Detection
    distributions: dict[str, Distribution]
    curves: int
    failed_curves: int
    """These count as undetected."""


class RateResult(Model):
    settings: RateSettings
    models: dict[JetModel, ModelRate]


class Shift(Model):
    rate_per_year: float
    rate_per_year_error: float
    factor: float | None
    """On the rate without this choice; None if that is zero."""
    factor_error: float | None
    failed_curves: int


class Comparison(Model):
    settings: RateSettings
    choices: dict[str, dict[JetModel, Shift]]


class NoiseTrials(Model):
    """ln Λ of one template in noise, against χ² with one degree of freedom."""

    trials: int
    mean_rho_squared: float
    ks_p_value: float
    ln_lambda_edges: list[float]
    counts: list[int]
    expected_counts: list[float]


class Rank(Model):
    rule: str
    fragments: int
    failed_curves: int
    singular_values: list[float]
    """The first few, over the largest."""
    by_match: dict[str, int]
    """The rank that the rule gives for other matches."""


class RateError(Model):
    """Model A's count in a year, and its fractional error, against the threshold."""

    ln_lambda: list[float]
    false_alarm_probability: list[float]
    rate_per_year: list[float]
    fractional_error: list[float]
    best_ln_lambda: float


class PaperThreshold(Model):
    ln_lambda_threshold: float
    """Where the false-alarm probability of the whole sky is ``target_probability``."""
    ln_lambda_threshold_published_dof: float
    """The same with the paper's five degrees of freedom in place of ``n_dof``."""
    target_probability: float
    n_dof: int
    false_alarm_probability: float
    """At the ``ln_lambda`` asked about."""
    noise_trials: NoiseTrials
    rank: Rank
    rate_error: RateError
    tenfold_dof_rate_change: dict[JetModel, tuple[float, float]]
    """Fractional change of the rate with a tenth of, and ten times, the degrees of freedom."""
    failed_curves: int
    """Among the curves behind the rates."""


class Streaming(Model):
    """White Gaussian noise in independent pixels, searched with a bank every day."""

    templates: int
    window_days: int
    false_alarms_per_year: float
    """At the ``ln_lambda`` asked about."""
    false_alarms_in_one_look: float
    target_per_year: float
    ln_lambda_threshold: float
    """Where there are ``target_per_year`` false alarms."""


class NoiseModel(Model):
    """The paper's Appendix B."""

    dec_deg: list[float]
    integration_time_s: list[float]
    sigma_mjy: list[float]
    mean_sigma_mjy: float
    """Over declinations 0° to 90°, each counting the same."""
    area_mean_sigma_mjy: float
    mean_integration_time_s: float
    area_mean_integration_time_s: float


class ThresholdSettings(Model):
    ln_lambda: float = Field(19.1, ge=4, le=1e4)
    pixels: int = Field(511 * 1409, ge=2, le=10**13)
    probability: float = Field(0.0027, ge=1e-30, le=0.5)
    false_alarms_per_year: float = Field(1.0, ge=1e-30, le=1e9)
    trials: int = Field(1_000_000, ge=1000, le=10**7)
    curves: int = Field(512, ge=32, le=200_000)
    """Light curves for the degrees of freedom, and for each model's rate."""
    seed: int = Field(0, ge=0)


class ThresholdResult(Model):
    settings: ThresholdSettings
    paper: PaperThreshold | None
    streaming: Streaming
    noise: NoiseModel
