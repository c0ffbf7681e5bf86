"""The reference sky: what the days so far predict for the next."""

from dataclasses import dataclass, replace

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.config import Config
from ...schemas.grid import Beam, Grid, RingGrid
from ..search.nuisance import Priors, drift, sky_motion
from ..search.screen import blocks
from ..sky.layout import layout_of
from .priors import drift_priors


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

    def drift(self, grid: Grid, beam: Beam, mjd: float, pixels: Ints | slice) -> Floats:
        """How far the sky has moved since the epoch, in beam σ: shape (2, pixels)."""
        if not isinstance(grid, RingGrid):
            return np.zeros_like(self.slope_mjy[:, pixels])
        motion = sky_motion(np.array([mjd]), self.epoch_mjd.item()).astype(np.float32)
        chosen = np.arange(*pixels.indices(grid.n_pixels)) if isinstance(pixels, slice) else pixels
        shift = np.empty((2, len(chosen)), np.float32)
        for block in blocks(len(chosen), 8192):
            shift[:, block] = drift(grid, beam, motion, chosen[block])[:, 0]
        return shift

    def forecast(self, grid: Grid, beam: Beam, mjd: float, pixels: Ints | slice) -> Floats:
        """The expected map of a day near the epoch."""
        change = (self.drift(grid, beam, mjd, pixels) * self.slope_mjy[:, pixels]).sum(axis=0)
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
    grid: Grid,
    config: Config,
    mjd: float,
    level: Floats,
    sigma: Floats,
    drifts: bool,
    variance: Floats | None = None,
) -> Reference:
    """A reference with the priors that a map implies, before any fit in time.

    ``sigma`` is the daily noise, and ``variance`` that of the map itself.
    """
    layout = layout_of(grid)
    # Row offsets do not drift, so they are kept out of the derivatives. A low quantile finds the
    # empty sky between sources far more steadily than the median does.
    floor = layout.row_quantile(level, 0.05)
    priors = drift_priors(grid, config.beam, level - layout.spread(floor[:, None]), sigma, variance)
    if not drifts:  # the widths allow for it after all, in case that was misjudged
        priors = Priors(0 * priors.mean, np.hypot(priors.width, priors.mean))
    slope = priors.mean[:2] if isinstance(grid, RingGrid) else np.zeros((2, len(level)), np.float32)
    return Reference(
        epoch_mjd=np.array([mjd]),
        level_mjy=level,
        variance=np.zeros(len(level), np.float32),
        slope_mjy=slope,
        steady=np.isfinite(level),
        sigma_mjy=sigma.astype(np.float32),
        floor_mjy=floor,
        prior_mean=priors.mean,
        prior_width=priors.width * np.float32(config.calibration.prior_scale),
        drifts=np.array([drifts]),
    )
