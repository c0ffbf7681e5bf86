"""Drift and residual gain as nuisance terms.

Precession and aberration move the whole sky through a ring map by a known δ(t), so a steady sky S
gives S − δ·∇S + ½ δ·∇∇S·δ in each pixel. The five shapes in time are exact, but the derivatives
that multiply them are known only as well as the map samples the beam. A sixth term follows the
error that the calibration leaves in the gain.

A source moves by δ at its own place, not the pixel's, and aberration makes the two differ by v·n
times their distance. For a Gaussian beam that adds v·n (∇²S + 2S), in units of its σ. The first
part joins the shapes of the squares, and the second is a gain.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from ...schemas.base import Floats, Ints
from ..response import Response
from ..sky.astrometry import orientation
from ..sky.beam import SIGMA_PER_FWHM
from .bins import average
from .statistic import Nuisance

DRIFT_TERMS = 5
"""East, north, east², east × north and north², with displacements in units of the beam's σ."""
_POLAR_COLUMNS, _MOST_COLUMNS = 25, 0.5
"""Moving a map by its slope amplifies noise, more the further it goes. So rows at the pole, where
the beam's σ spans this many columns, are not moved, and none by more than this many."""


class NoiseTerms(Protocol):
    """What the light curves of a run of days hold besides a constant and white noise."""

    def binned(self, bins: list[slice]) -> "NoiseTerms":
        """The same averaged over each bin, in single precision."""

    def nuisance(self, pixels: Ints, lag: Floats | None = None) -> Nuisance | None:
        """The terms of some pixels. ``lag`` is that of their `Sums`."""

    def daily_weight(self, pixels: Ints, weight: Floats) -> Floats:
        """The inverse variance of one day's flux, if the search's weights allow for more."""
        return weight


class White(NoiseTerms):
    """Nothing: the paper's noise."""

    def binned(self, bins: list[slice]) -> "White":
        return self

    def nuisance(self, pixels: Ints, lag: Floats | None = None) -> None:
        return None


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


@lru_cache(maxsize=4)
def _tables(response: Response) -> tuple[Floats, Floats]:
    """Tables by row and by column, from which `drift` builds each pixel's axes."""
    ring = response.geometry.ring
    assert ring is not None
    dec, ra = np.radians(ring.dec_deg), np.radians(ring.ra_deg)
    widths = np.radians(response.fwhm_deg(ring.row_starts)) * SIGMA_PER_FWHM
    turned = np.where(dec > np.pi / 2, -1, 1)  # east and north in the lower transit
    delay = ring.delay_days(np.arange(ring.n_columns))
    rows, columns = [np.sin(dec), np.cos(dec), *turned / widths], [np.sin(ra), np.cos(ra), delay]
    return np.array(rows, np.float32), np.array(columns, np.float32)


def drift(response: Response, motion: Floats, pixels: Ints, lag: Floats | None = None) -> Floats:
    """East and north displacement of the sky in a ring map, in beam σ: shape (2, days, pixels).

    δ = ω × n + v, for a pixel's direction n and the rotation ω and velocity v of `sky_motion`, at
    the time when the pixel transits.
    """
    (rows, columns), (row, column) = (
        _tables(response),
        np.divmod(pixels, response.geometry.n_columns),
    )
    sin_dec, cos_dec, per_ew, per_ns = rows.take(row, axis=1)
    sin_ra, cos_ra, delay = columns.take(column, axis=1)
    east = np.array([-sin_ra, cos_ra, 0 * sin_ra])
    north = np.array([-sin_dec * cos_ra, -sin_dec * sin_ra, cos_dec])
    axes = np.array([[north * per_ew, east * per_ew], [-east * per_ns, north * per_ns]])
    axes = axes.reshape(2, 6, len(pixels))
    shift = motion[1] @ axes
    shift *= delay if lag is None else delay + lag
    shift += motion[0] @ axes
    return np.asarray(shift)


def _closing(response: Response, motion: Floats, pixels: Ints) -> Floats:
    """v·n, the share by which aberration draws sources together: shape (days, pixels)."""
    rows, columns = _tables(response)
    row, column = np.divmod(pixels, response.geometry.n_columns)
    (sin_dec, cos_dec), (sin_ra, cos_ra) = rows[:2].take(row, 1), columns[:2].take(column, 1)
    return np.asarray(motion[0, :, 3:] @ np.array([cos_dec * cos_ra, cos_dec * sin_ra, sin_dec]))


def displacement(response: Response, since_mjd: float, mjd: float) -> Floats:
    """The `drift` of a whole ring map between two days, in beam σ: shape (2, el, ra)."""
    ring, motion = response.geometry.ring, sky_motion(np.array([mjd, since_mjd]), since_mjd)
    assert ring is not None
    change, columns = (motion[:, :1] - motion[:, 1:]).astype(np.float32), np.arange(ring.n_columns)
    return np.stack([drift(response, change, s + columns)[:, 0] for s in ring.row_starts], axis=1)


def columns_drifted(response: Response, since_mjd: float, mjd: float) -> Floats:
    """How far the sky has moved along the rows of a ring map between two days, shape (el, ra)."""
    ring = response.geometry.ring
    assert ring is not None
    sigma, width = (
        response.fwhm_deg(ring.row_starts)[0] * SIGMA_PER_FWHM,
        ring.pixel_size_deg(ring.row_starts)[0],
    )
    columns = displacement(response, since_mjd, mjd)[0] * (sigma / np.maximum(width, 1e-9))[:, None]
    columns[sigma > _POLAR_COLUMNS * width] = 0
    return np.asarray(columns.clip(-_MOST_COLUMNS, _MOST_COLUMNS), np.float32)


@dataclass(frozen=True)
class Systematics(NoiseTerms):
    """The `NoiseTerms` of calibrated ring maps, over a run of days or bins."""

    response: Response
    priors: Priors
    motion: Floats
    """From `sky_motion`."""
    gain: Floats
    """The course of the gain's error in time, shape (days, columns)."""

    def binned(self, bins: list[slice]) -> "Systematics":
        motion = np.stack([average(part, bins) for part in self.motion])
        gain = average(self.gain, bins)
        return replace(self, motion=motion.astype(np.float32), gain=gain.astype(np.float32))

    def shapes(self, pixels: Ints, lag: Floats | None = None) -> Floats:
        """Each term's course in time, shape (terms, days, pixels)."""
        gain = self.gain.take(self.response.geometry.column_of(pixels), axis=1)
        shapes = np.empty((DRIFT_TERMS + 1, *gain.shape), self.motion.dtype)
        shapes[:2] = drift(self.response, self.motion, pixels, lag)
        np.multiply(shapes[:2], shapes[0], out=shapes[2:4])
        np.square(shapes[1], out=shapes[4])
        shapes[2:5:2] += 2 * _closing(self.response, self.motion, pixels)
        shapes[5] = gain
        return shapes

    def nuisance(self, pixels: Ints, lag: Floats | None = None) -> Nuisance:
        basis, priors = self.shapes(pixels, lag), self.priors[pixels]
        expected = np.einsum("ktp,kp->tp", basis, priors.mean.astype(basis.dtype))
        basis *= priors.width[:, None]
        return Nuisance(expected, basis)
