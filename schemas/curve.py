"""Light curves, and what is fitted to them."""

from typing import Literal

from pydantic import Field

from .base import Model
from .curve_views import CurveViews


class Outlook(Model):
    """What the templates that fit a light curve say. One frequency cannot fix a jet's physics."""

    trend: Literal["rising", "fading", "flat"]
    merger_mjd_range: tuple[float, float]
    flux_now_mjy: float = Field(description="Of the transient alone, by the best fit.")
    flux_in_30_days_mjy: float
    flux_in_30_days_range_mjy: tuple[float, float]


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
