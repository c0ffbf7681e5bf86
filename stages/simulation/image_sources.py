"""The steady sources of a simulated field, and how any source is drawn through a beam.

Places and shapes are in pixels, as x and y. East is towards lower x.
"""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats
from ...schemas.simulation import SkySettings
from .seeds import log_uniform, stream

_PIXELS_FOR_EACH_COMPACT, _PIXELS_FOR_EACH_EXTENDED = 1000, 8000
_FAINTEST_SIGMA, _BRIGHTEST_SIGMA, _COUNT_SLOPE = 3.0, 3000.0, 0.8
_LOBES, _VARIABLE_SHARE, _WAVES = 3, 0.15, 16
_REACH_SIGMA = 6
_BEYOND_PIXELS = 16
"""Sources lie so far outside the field too, as it does not always point alike."""


def covariance(major: Floats | float, minor: Floats | float, angle_deg: Floats | float) -> Floats:
    """Of Gaussians with these FWHM, and angles from north through east: shape (..., 2, 2)."""
    sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    axes = np.array([[-sine * major, cosine * major], [cosine * minor, sine * minor]])
    return np.asarray(np.einsum("ai...,aj...->...ij", axes, axes) / (8 * np.log(2)))


def profile(x: Floats, y: Floats, shape: Floats) -> Floats:
    """A Gaussian of this covariance and a peak of 1, at offsets from its centre."""
    (xx, xy), (_, yy) = np.linalg.inv(shape)
    return np.asarray(np.exp(-0.5 * (xx * x * x + 2 * xy * x * y + yy * y * y)))


def paint(image: Floats, places: Floats, flux_mjy: Floats, shapes: Floats, beam: Floats) -> None:
    """Add Gaussian sources, convolved with a beam, to an image in mJy a beam."""
    seen = shapes + beam
    peaks_mjy = flux_mjy * np.sqrt(np.linalg.det(beam) / np.linalg.det(seen))
    reach = _REACH_SIGMA * np.sqrt(np.diagonal(seen, axis1=1, axis2=2))
    first, last = (
        np.ceil(places + side * reach).clip(0, image.shape[::-1]).astype(int) for side in (-1, 1)
    )
    for i, ((left, low), (right, high)) in enumerate(zip(first, last, strict=True)):
        x, y = np.arange(left, right) - places[i, 0], np.arange(low, high)[:, None] - places[i, 1]
        image[low:high, left:right] += peaks_mjy[i] * profile(x, y, seen[i])


@dataclass(frozen=True)
class FieldSources:
    """Gaussians, of which the compact ones have no size. An extended source is several."""

    places: Floats
    flux_mjy: Floats
    shapes: Floats
    modulation: Floats
    """The rms of the log flux."""
    timescale_days: Floats
    waves: Floats
    """Shape (2, sources, waves): their frequencies in radians a timescale, and their phases."""

    def flux_on(self, day: int) -> Floats:
        angles = self.waves[0] * day / self.timescale_days[:, None] + self.waves[1]
        wander = np.cos(angles).sum(axis=1) * np.sqrt(2 / _WAVES)
        return np.asarray(self.flux_mjy * np.exp(self.modulation * wander - self.modulation**2 / 2))


def draw_sources(settings: SkySettings, beam_pixels: float) -> FieldSources:
    """Those that the faults call for. Each is the same whichever others are left out."""
    rng, faults = stream(settings.seed, "field"), settings.faults
    span = np.array(settings.grid.shape[::-1]) + 2 * _BEYOND_PIXELS
    compact = round(span.prod() / _PIXELS_FOR_EACH_COMPACT)
    lobes = _LOBES * round(span.prod() / _PIXELS_FOR_EACH_EXTENDED)
    n = compact + lobes
    places = rng.random((n, 2)) * span - _BEYOND_PIXELS
    places[compact:] = np.repeat(places[compact::_LOBES], _LOBES, axis=0)
    places[compact:] += rng.normal(0, 1.5 * beam_pixels, (lobes, 2))

    rarest = (_FAINTEST_SIGMA / _BRIGHTEST_SIGMA) ** _COUNT_SLOPE
    flux = _FAINTEST_SIGMA * rng.uniform(rarest, 1, n) ** (-1 / _COUNT_SLOPE)
    major, minor = np.zeros((2, n))
    major[compact:] = log_uniform(rng, 1, 5, lobes)
    minor[compact:] = major[compact:] * rng.uniform(0.3, 1, lobes)
    flux[compact:] = log_uniform(rng, 5, 100, lobes)
    flux *= np.hypot(1, major) * np.hypot(1, minor)  # so that those were the peaks
    shapes = covariance(major * beam_pixels, minor * beam_pixels, rng.uniform(0, 180, n))

    varies = (rng.random(n) < _VARIABLE_SHARE) & (major == 0) & ("scintillation" in faults)
    modulation, timescale_days = log_uniform(rng, 0.03, 0.3, n), log_uniform(rng, 3, 100, n)
    waves = np.array([rng.standard_normal((n, _WAVES)), rng.uniform(0, 2 * np.pi, (n, _WAVES))])
    kept = varies | np.where(major == 0, "sources" in faults, "extended_sources" in faults)
    return FieldSources(
        places[kept],
        flux[kept] * settings.sigma_mjy,
        shapes[kept],
        (modulation * varies)[kept],
        timescale_days[kept],
        waves[:, kept],
    )
