"""Light curves, and what is fitted to them."""

from typing import Literal

from pydantic import Field

from .base import Model
from .curve_views import CurveViews

Trend = Literal["rising", "fading", "flat"]


class Outlook(Model):
    """What a light curve says of its source. One frequency cannot fix a jet's physics."""

    trend: Trend
    merger_mjd_range: tuple[float, float] = Field(description="When the source began, at 90%.")
    flux_now_mjy: float = Field(description="Of the transient alone, from the newest days.")
    flux_in_30_days_mjy: float
    flux_in_30_days_range_mjy: tuple[float, float] = Field(description="At 90%.")
    flux_now_error_mjy: float | None = None
    peak_flux_mjy: float | None = Field(None, description="The highest flux so far.")
    slope_mjy_per_day: float | None = None
    slope_error_mjy_per_day: float | None = None
    began_unseen: bool | None = Field(
        None,
        description="It probably began before the data. Its present, peak and 30-day fluxes then "
        "count from its lowest level, and are lower limits; the range allows for the rest.",
    )
    family: str | None = Field(None, description="The family of light curves that fits best.")
    next_family: str | None = None
    family_margin: float | None = Field(None, description="Its ln Λ less that of the next family.")
    refined_ln_lambda: float | None = Field(None, description="Its ln Λ, with free parameters.")


class FittedCurve(CurveViews):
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
    refined_mjy: list[float] = Field(
        [], description="The best family's fit, on the days of the light curve, with an outlook."
    )


class LightCurve(CurveViews):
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
