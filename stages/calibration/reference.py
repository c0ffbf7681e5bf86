"""The reference sky: what the days so far predict for the next."""

from dataclasses import dataclass, replace

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..response import Response
from ..search.model import SearchModel
from ..search.nuisance import Priors, drift, sky_motion
from ..search.statistic import blocks
from .priors import drift_priors

_EMPTY_SKY = 0.05
"""A low quantile finds the sky between sources far more steadily than the median does."""


@dataclass(frozen=True)
class Reference:
    """The steady sky at one epoch, the origin of the drift. Maps have shape (pixels,)."""

    epoch_mjd: Floats
    """Shape (1,)."""
    level_mjy: Floats
    """NaN where the sky has never been seen."""
    variance: Floats
    slope_mjy: Floats
    """Shape (2, pixels): the change of level per beam σ of drift east and north."""
    steady: Bools
    """Pixels that have shown no change beyond drift, and so can serve as calibrators."""
    sigma_mjy: Floats
    """The typical daily noise."""
    floor_mjy: Floats
    """Shape (rows,): the level of empty sky."""
    prior_mean: Floats
    prior_width: Floats
    drifts: Bools
    """Shape (1,): false where sources stand still, as in maps regridded to a fixed frame."""

    @property
    def priors(self) -> Priors:
        return Priors(self.prior_mean, self.prior_width)

    def drift(self, response: Response, mjd: float, pixels: Ints | slice) -> Floats:
        """How far the sky has moved since the epoch, in beam σ: shape (2, pixels)."""
        if (ring := response.geometry.ring) is None:
            return np.zeros_like(self.slope_mjy[:, pixels])
        motion = sky_motion(np.array([mjd]), self.epoch_mjd.item()).astype(np.float32)
        chosen = np.arange(*pixels.indices(ring.n_pixels)) if isinstance(pixels, slice) else pixels
        shift = np.empty((2, len(chosen)), np.float32)
        for block in blocks(len(chosen), 8192):
            shift[:, block] = drift(response, motion, chosen[block])[:, 0]
        return shift

    def forecast(self, response: Response, mjd: float, pixels: Ints | slice) -> Floats:
        """The expected map of a day near the epoch."""
        change = (self.drift(response, mjd, pixels) * self.slope_mjy[:, pixels]).sum(axis=0)
        return np.asarray(self.level_mjy[pixels] + change)

    def seeded(self, pixels: Ints, flux: Floats, weight: Floats) -> "Reference":
        """With one day's values in those of the pixels that it saw."""
        if not (seen := weight > 0).any():
            return self
        variance = 1 / weight[seen]
        given = {
            "level_mjy": flux[seen],
            "variance": variance,
            "sigma_mjy": variance**0.5,
            "slope_mjy": 0,
            "steady": True,
        }
        maps = {name: getattr(self, name).copy() for name in given}
        for name, values in given.items():
            maps[name][..., pixels[seen]] = values
        return replace(self, **maps)


def reference_from_map(
    model: SearchModel,
    mjd: float,
    level: Floats,
    sigma: Floats,
    drifts: bool,
    variance: Floats | None = None,
) -> Reference:
    """A reference with the priors that a map implies, before any fit in time.

    ``sigma`` is the daily noise, and ``variance`` that of the map itself.
    """
    geometry = model.geometry
    # Row offsets do not drift, so they are kept out of the derivatives.
    floor = geometry.row_quantile(level, _EMPTY_SKY)
    priors = drift_priors(model.response, level - geometry.spread(floor[:, None]), sigma, variance)
    if not drifts:  # the widths allow for it after all, in case that was misjudged
        priors = Priors(0 * priors.mean, np.hypot(priors.width, priors.mean))
    slope = priors.mean[:2] if geometry.ring else np.zeros((2, len(level)), np.float32)
    return Reference(
        epoch_mjd=np.array([mjd]),
        level_mjy=level,
        variance=np.zeros(len(level), np.float32),
        slope_mjy=slope,
        steady=np.isfinite(level),
        sigma_mjy=sigma.astype(np.float32),
        floor_mjy=floor,
        prior_mean=priors.mean,
        prior_width=priors.width * np.float32(model.config.calibration.prior_scale),
        drifts=np.array([drifts]),
    )
