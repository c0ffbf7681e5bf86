"""Light curves as the site publishes them."""

import base64
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...schemas.base import Floats
from ...schemas.curve import BestFit, LightCurve

_STEADY_DAYS = 20


@dataclass(frozen=True)
class Curve:
    """Fluxes include the steady sky."""

    mjd: Floats
    flux_mjy: Floats
    sigma_mjy: Floats
    model_mjy: Floats
    """NaN on the days that were not fitted."""
    baseline_mjy: float

    @staticmethod
    def fitted(fit: BestFit) -> "Curve":
        curve = fit.light_curve
        columns = (curve.mjd, curve.flux_mjy, curve.sigma_mjy, fit.refined_mjy or curve.model_mjy)
        mjd, flux, sigma, model = (np.fromiter(one, float, len(one)) for one in columns)
        return Curve(mjd, flux, sigma, model, fit.baseline_mjy)

    @staticmethod
    def forced(curve: LightCurve) -> "Curve":
        mjd, flux, sigma = map(np.array, (curve.mjd, curve.flux_mjy, curve.sigma_mjy))
        return Curve(mjd, flux, sigma, np.full(len(mjd), np.nan), curve.baseline_mjy or 0.0)

    def with_model_of(self, part: "Curve") -> "Curve":
        """Add the fit to some of the days. Its drift differs, so its level is refitted."""
        if not len(part.mjd):
            return self
        days = (self.mjd > part.mjd[0] - 0.01) & (self.mjd < part.mjd[-1] + 0.01)
        if not days.any():
            return self
        excess = np.where(days, np.interp(self.mjd, part.mjd, part.model_mjy), np.nan)
        excess -= part.baseline_mjy
        level = np.average((self.flux_mjy - excess)[days], weights=self.sigma_mjy[days] ** -2)
        # The days outside the fit show the steady level better than a template can guess it.
        steady = np.median(self.flux_mjy[~days]) if (~days).sum() >= _STEADY_DAYS else level
        return replace(self, model_mjy=level + excess, baseline_mjy=float(steady))

    @cached_property
    def decimals(self) -> int:
        """Enough for three digits of the smallest error."""
        return max(2 - math.floor(math.log10(self.sigma_mjy.min(initial=1.0))), 0)

    def packed(self, **last_column: Floats) -> dict[str, object]:
        """For a page's script. Printing millions of numbers a day would take longer than fitting.

        Each column is stored less its origin, in single precision, as base 64.
        """
        last_origin = 0.0 if last_column else self.baseline_mjy
        columns = {"mjd": self.mjd, "flux_mjy": self.flux_mjy, "sigma_mjy": self.sigma_mjy}
        columns |= last_column or {"model_mjy": self.model_mjy}
        first = float(self.mjd[0]) if len(self.mjd) else 0.0
        origins = np.array([first, self.baseline_mjy, 0.0, last_origin])
        values = (np.array([*columns.values()]) - origins[:, None]).astype("<f4")
        return {
            "columns": [*columns],
            "origins": origins.tolist(),
            "decimals": self.decimals,
            "values": base64.b64encode(values.tobytes()).decode(),
        }
