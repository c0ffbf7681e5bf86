"""The steady sky's derivatives, and how well a map of it can know them.

The sky is treated as point sources seen through the beam, a Gaussian process whose power changes
from place to place. Kriging then gives each derivative and its error. Where the map samples the
beam well the error is tiny; with one row to a beam it is most of the derivative; and where the sky
is flat both vanish, which leaves the paper's statistic.
"""

from functools import lru_cache

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import RingGrid
from ..response import Response
from ..sky.beam import SIGMA_PER_FWHM
from ..sky.geometry import Geometry
from .nuisance import Priors

_EMPTY_SKY = 0.05
"""A low quantile finds the sky between sources far more steadily than the median does."""

_TAPS = np.arange(-6, 7)
_SMOOTHEST = 1.3
"""Filters are designed for at most this σ in samples, in case the true beam is narrower."""

_SAFETY = 2.0
"""Errors of a sky ruled by a few bright sources have longer tails than a Gaussian process's."""

_MIN_ERROR = 0.005
"""Of the sky's scatter: no derivative is known better, since the beam is not."""

_MAX_SKEW = 0.3
"""Where the grid bends by more than this within a beam, no derivative is attempted."""

_BRIGHT_QUANTILES = (0.9, 0.999)
"""How bright an unseen pixel's neighbour is taken to be, and the unseen pixel itself."""

_CREEP = 1e-4
"""Gains are held only to a running mean, which may creep by this share in a year. It also strays by
a few times that in step with the drift, which the terms of the drift allow for."""


class _Axis:
    """Filters along the rows or columns of a ring map, for a beam σ in pixels given by row."""

    def __init__(self, grid: RingGrid, axis: int, sigma: Floats, skew: Floats) -> None:
        self._axis, self._wraps = axis, axis == 1 and grid.wraps
        self._stride = np.clip(sigma // _SMOOTHEST, 1, max(1, grid.shape[axis] // 16)).astype(int)
        sigma = sigma / self._stride
        design = np.clip(sigma, 0.1, _SMOOTHEST)[:, None]
        lag = _TAPS / design
        covariance = np.exp(-((lag[:, :, None] - lag[:, None, :]) ** 2) / 4)
        bell = np.exp(-(lag**2) / 4)
        cross = np.stack([lag / 2 * bell, (lag**2 / 4 - 0.5) * bell], axis=-1)
        # The large constant stands for an unknown background, which the filters must not see.
        taps = np.linalg.solve(covariance + 1e4 + 1e-7 * np.eye(len(_TAPS)), cross)
        unknown = np.maximum([0.5, 0.75] - (taps * cross).sum(axis=1), 0)
        self.error = np.sqrt(unknown + _MIN_ERROR**2 + np.minimum(skew, 1)[:, None] ** 2).T[
            ..., None
        ]
        scale = np.where(skew < _MAX_SKEW, np.maximum(sigma / design[:, 0], 1), 0)[:, None]
        self.first = taps[..., 0] * scale
        self.second = (taps[..., 1] - taps[..., 1].mean(axis=1, keepdims=True)) * scale**2
        reach = np.abs(taps[..., 0]) ** 1.5
        reach[:, len(_TAPS) // 2] = reach.max(axis=1) + 1e-30
        self.reach = reach / reach.sum(axis=1, keepdims=True)
        near, far = (np.exp(-((d / np.clip(sigma, 0.1, 3)[:, None]) ** 2) / 4) for d in (1, 2))
        self._difference_power = (2 - 2 * far, 6 - 8 * near + 2 * far)

    def filter(self, image: Floats, taps: Floats, outside: float | None = None) -> Floats:
        """Apply taps of shape (rows or 1, n). Beyond the edge lies ``outside``, or the edge."""
        half, result = taps.shape[1] // 2, np.zeros_like(image)
        taps = np.broadcast_to(taps, (len(image), taps.shape[1])).astype(image.dtype)
        for stride in np.unique(self._stride).tolist():
            rows = np.flatnonzero(self._stride == stride)
            width = [(0, 0), (0, 0)]
            width[self._axis] = (half * stride, half * stride)
            source = image[rows] if self._axis else image
            if self._wraps or outside is None:
                padded = np.pad(source, width, mode="wrap" if self._wraps else "edge")
            else:
                padded = np.pad(source, width, constant_values=outside)
            total = np.zeros((len(rows), image.shape[1]), image.dtype)
            for k in range(taps.shape[1]):
                at = k * stride
                moved = padded[:, at : at + image.shape[1]] if self._axis else padded[rows + at]
                total += taps[rows, k, None] * moved
            result[rows] = total
        return result

    def power(self, image: Floats) -> Floats:
        """The local variance of the process, from differences that a background does not reach."""
        slope = self.filter(image, np.array([[-1.0, 0, 1]])) ** 2 / self._difference_power[0]
        bend = self.filter(image, np.array([[1.0, -2, 1]])) ** 2 / self._difference_power[1]
        return self.filter(((slope + bend) / 2).astype(image.dtype), self.reach)


def empty_sky(geometry: Geometry, level_mjy: Floats) -> Floats:
    """A flat map of the level between the sources in each row, from one with NaN where unseen."""
    return geometry.spread(geometry.row_quantile(level_mjy, _EMPTY_SKY)[:, None])


def significant(excess_mjy: Floats, sigma_mjy: Floats) -> Floats:
    """|excess|, shrunk to 0 below three times the daily noise."""
    return np.asarray(np.sqrt(np.maximum(excess_mjy**2 - 9 * sigma_mjy**2, 0)))


@lru_cache(maxsize=2)
def _axes(response: Response) -> tuple[_Axis, _Axis, Floats, Floats]:
    """East and north; each row's skew; and -1 in the rows of the lower transit, shape (rows, 1)."""
    ring = response.geometry.ring
    assert ring is not None
    grid, rows = ring.grid, ring.row_starts
    fwhm = np.array(response.fwhm_deg(rows))
    in_pixels = fwhm * SIGMA_PER_FWHM / np.maximum(ring.pixel_size_deg(rows), 1e-9)
    # Near the pole and the horizon, the grid curves or stretches within one beam.
    width = np.radians(fwhm) * SIGMA_PER_FWHM
    el = np.abs(grid.el)
    skew = width.max(axis=0) * np.abs(np.tan(np.radians(ring.dec_deg)))
    skew += width[1] * el / np.sqrt(np.maximum(1 - el**2, 1e-12))
    east, north = _Axis(grid, 1, in_pixels[0], skew), _Axis(grid, 0, in_pixels[1], skew)
    return east, north, skew, np.where(ring.is_lower_transit(rows), -1, 1)[:, None]


def slopes(response: Response, image: Floats) -> Floats:
    """The change of a ring map for a beam σ of drift east, and north: shape (2, el, ra)."""
    east, north, _, northward = _axes(response)
    return -np.array([east.filter(image, east.first), north.filter(image, north.first * northward)])


def drift_priors(response: Response, excess_mjy: Floats, sigma_mjy: Floats) -> Priors:
    """From a ring map's steady sky above its floor (NaN if unseen), and its daily noise; flat."""
    unseen = np.isnan(excess_mjy)
    image = np.where(unseen, 0, excess_mjy).astype(np.float32)
    sigma = np.where(unseen, 0, sigma_mjy).astype(np.float32)
    structure = significant(image, sigma)
    typical, extreme = np.quantile(structure[:: 1 + len(image) // 100_000], _BRIGHT_QUANTILES)
    gain_width = _CREEP * np.where(unseen, extreme, structure).astype(np.float32)
    grid, (east, north, skew, northward) = response.geometry.grid, _axes(response)
    image, sigma, hole = (a.reshape(grid.shape) for a in (image, sigma, unseen.astype(np.float32)))
    first = slopes(response, image)
    mean = [
        *first,
        east.filter(image, east.second) / 2,
        north.filter(-first[0], north.first * northward),
        north.filter(image, north.second) / 2,
        np.zeros_like(image),
    ]
    means = np.array(mean, np.float32).reshape(6, -1)
    del mean, first

    errors = []
    powers = [significant(np.sqrt(axis.power(image)), sigma) ** 2 for axis in (east, north)]
    for axis, power, other in zip((east, north), powers, powers[::-1], strict=True):
        # An unseen neighbour could be as bright as the sky around here, or as bright skies get.
        risk = axis.filter(hole, axis.first**2, outside=1) * np.maximum(power, typical**2)
        risk += hole * extreme**2
        # Meridians converge, so a drift along one axis is a little drift along the other.
        risk += (np.minimum(skew, 1)[:, None] ** 2 * other).astype(np.float32)
        errors.append(np.sqrt(axis.error.astype(np.float32) ** 2 * power + risk, dtype=np.float32))
    (e1, e2), (n1, n2) = errors
    mixed = np.sqrt((east.filter(n1**2, east.reach) + north.filter(e1**2, north.reach)) / 2)
    widths = [_SAFETY * w for w in (e1, n1, e2 / 2, mixed, n2 / 2)]
    return Priors(
        means,
        np.array([*widths, gain_width.reshape(grid.shape)], np.float32).reshape(6, -1),
    )
