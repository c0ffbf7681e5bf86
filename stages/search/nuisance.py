"""Drift and residual gain as nuisance terms.

Precession and aberration move the whole sky through a ring map by a known δ(t), so a steady sky S
gives S − δ·∇S + ½ δ·∇∇S·δ in each pixel. The five shapes in time are exact, but the derivatives
that multiply them are known only as well as the map samples the beam. A sixth term follows the
day's fitted gain, for pixels that respond to it a little differently from the rest.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Beam, Grid, RingGrid
from ..sky.astrometry import east_north, orientation
from ..sky.beam import SIGMA_PER_FWHM, fwhm_deg
from ..sky.layout import layout_of
from ..sky.pixels import delay_days, directions
from .bins import average
from .statistic import Nuisance

DRIFT_TERMS = 5
"""East, north, east², east × north and north², with displacements in units of the beam's σ."""


@dataclass(frozen=True)
class Priors:
    """Mean and standard deviation of each term in mJy, shape (terms, pixels); the gain is last."""

    mean: Floats
    width: Floats

    def __getitem__(self, pixels: Ints) -> "Priors":
        return Priors(self.mean.take(pixels, axis=1), self.width.take(pixels, axis=1))


def sky_motion(mjd: Floats, origin_mjd: float) -> Floats:
    """Shape (2, days, 6): the sky's rotation and aberration since the origin, and their rates."""
    earth, origin = orientation(np.stack([mjd, mjd + 1])), orientation(origin_mjd)
    turn = earth[..., :3, :] @ origin[:3].T
    rotation = (turn - turn.swapaxes(-1, -2))[..., [2, 0, 1], [1, 2, 0]] / 2
    velocity = (earth[..., 3, :] - origin[3]) @ origin[:3].T
    now, tomorrow = np.concatenate([rotation, velocity], axis=-1)
    return np.stack([now, tomorrow - now])


@lru_cache(maxsize=1)
def _geometry(grid: RingGrid, beam: Beam) -> Floats:
    """Shape (pixels, 13): what turns `sky_motion` into east and north drift, then the delay."""
    geometry = np.empty((grid.n_el, grid.n_ra, 13), np.float32)
    for row, out in enumerate(geometry):
        pixels = row * grid.n_ra + np.arange(grid.n_ra)
        east, north = east_north(directions(grid, pixels))
        ew, ns = (np.radians(w[0]) * SIGMA_PER_FWHM for w in fwhm_deg(beam, grid, pixels[:1]))
        delay = delay_days(grid, pixels)[:, None]
        out[:] = np.hstack([north / ew, east / ew, -east / ns, north / ns, delay])
    return geometry.reshape(-1, 13)


def drift(
    grid: RingGrid, beam: Beam, motion: Floats, pixels: Ints | slice, lag: Floats | None = None
) -> Floats:
    """East and north displacement of the sky in beam σ, shape (2, days, pixels)."""
    geometry = _geometry(grid, beam)[pixels].T
    axes, delay = geometry[:12].reshape(2, 6, -1), geometry[12]
    shift = motion[1] @ axes
    shift *= delay if lag is None else delay + lag
    shift += motion[0] @ axes
    return np.asarray(shift)


@dataclass(frozen=True)
class Systematics:
    """What the nuisance terms of any pixel follow over a run of days or bins."""

    grid: Grid
    beam: Beam
    motion: Floats
    """From `sky_motion`."""
    gain: Floats
    """Each day's fitted gain less one, shape (days, columns)."""

    def binned(self, bins: list[slice]) -> "Systematics":
        motion = np.stack([average(part, bins) for part in self.motion])
        return replace(self, motion=motion, gain=average(self.gain, bins)).single()

    def single(self) -> "Systematics":
        """In single precision."""
        motion, gain = self.motion.astype(np.float32), self.gain.astype(np.float32)
        return replace(self, motion=motion, gain=gain)

    def shapes(self, pixels: Ints, lag: Floats | None = None) -> Floats:
        """Each term's course in time, shape (terms, days, pixels)."""
        gain = self.gain[:, layout_of(self.grid).column_of(pixels)]
        if not isinstance(self.grid, RingGrid):
            return gain[None].astype(self.motion.dtype)
        shapes = np.empty((DRIFT_TERMS + 1, *gain.shape), self.motion.dtype)
        shapes[:2] = drift(self.grid, self.beam, self.motion, pixels, lag)
        np.multiply(shapes[:2], shapes[0], out=shapes[2:4])
        np.square(shapes[1], out=shapes[4])
        shapes[5] = gain
        return shapes

    def nuisance(self, priors: Priors, pixels: Ints, lag: Floats | None = None) -> Nuisance:
        basis, priors = self.shapes(pixels, lag), priors[pixels]
        expected = np.einsum("ktp,kp->tp", basis, priors.mean.astype(basis.dtype))
        basis *= priors.width[:, None]
        return Nuisance(expected, basis)
