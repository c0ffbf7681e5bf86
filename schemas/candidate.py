"""Sources that the search has found."""

from typing import Literal

from pydantic import Field

from .base import Model

State = Literal["active", "faded", "vetoed"]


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


class Announcement(Position):
    """What a candidate's latest alert said."""

    ln_lambda: float
    state: State
    mjd: float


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


class Outlook(Model):
    """What the templates that fit a light curve say. One frequency cannot fix a jet's physics."""

    trend: Literal["rising", "fading", "flat"]
    merger_mjd_range: tuple[float, float]
    flux_now_mjy: float = Field(description="Of the transient alone, by the best fit.")
    flux_in_30_days_mjy: float
    flux_in_30_days_range_mjy: tuple[float, float]


class FittedCurve(Model):
    """The days of the window that have data. Fluxes include the steady sky."""

    mjd: list[float]
    flux_mjy: list[float]
    sigma_mjy: list[float]
    model_mjy: list[float] = Field(description="The best template on the fitted steady level.")


class BestFit(Model):
    """The best template in one pixel over the current window."""

    ln_lambda: float
    peak_flux_mjy: float
    baseline_mjy: float = Field(description="The best fit's lowest level in the window.")
    light_curve: FittedCurve
    outlook: Outlook | None


class LightCurve(Model):
    """Forced photometry in one pixel, over the whole survey. Missing days are left out."""

    ra: float = Field(description="The pixel's centre: ICRS, degrees.")
    dec: float
    pixel: int
    mjd: list[float]
    flux_mjy: list[float] = Field(description="Calibrated, with the fitted drift removed.")
    sigma_mjy: list[float]
    raw_flux_mjy: list[float] = Field(description="As delivered.")
    raw_sigma_mjy: list[float]
    upper_limit_mjy: list[float] = Field(description="3σ, on each day's excess over the baseline.")
    baseline_mjy: float | None = Field(description="The steady level.")
    ln_lambda: float = Field(description="Of the best template in the current window.")
    afterglow_limit_mjy: float | None = Field(
        description="The rise or fall within the window at which the median template would reach "
        "the threshold here."
    )
