"""What changes from one image of a simulated field to the next. Lengths are in pixels."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...schemas.base import Floats
from ...schemas.grid import Beam
from ...schemas.simulation import IMAGE_BEAM_DEG, IMAGE_PIXEL_DEG, SkySettings
from .image_sources import covariance
from .seeds import log_uniform, stream

BEAM_PIXELS = IMAGE_BEAM_DEG / IMAGE_PIXEL_DEG
POINTING_PIXELS = 4.0
"""The most that an image's centre strays along each axis."""
_LEAST_FIELD_PIXELS = 256
"""A smaller image is a cut-out, in which the noise rises less."""
_SMOOTH_WAVES = 8


@dataclass(frozen=True)
class Epoch:
    """One visit. The first points at the field's centre."""

    settings: SkySettings
    day: int
    beam: Beam
    sigma_mjy: float
    """At the pointing centre."""
    gain: float
    shift: Floats
    pointing: Floats

    @staticmethod
    def of(settings: SkySettings, day: int) -> "Epoch":
        rng, on = stream(settings.seed, "epoch", day), settings.faults.__contains__
        size, stretch = np.exp(rng.normal([0, 0.12], [0.1, 0.08]) * on("beams"))
        minor, major = sorted(IMAGE_BEAM_DEG * size * np.array([1 / stretch, stretch]))
        angle_deg = rng.uniform(-90, 90) * on("beams")
        return Epoch(
            settings,
            day,
            Beam(ew_deg=minor, ns_deg=major, max_ns_deg=major, angle_deg=angle_deg),
            sigma_mjy=settings.sigma_mjy * np.exp(rng.normal(0, 0.25) * on("depth")),
            gain=np.exp(rng.normal(0, 0.05) * on("gains")),
            shift=rng.normal(0, 0.05 * BEAM_PIXELS, 2) * on("shifts"),
            pointing=rng.uniform(-1, 1, 2) * POINTING_PIXELS * (on("pointing") and day > 0),
        )

    @property
    def beam_shape(self) -> Floats:
        major, minor = self.beam.ns_deg / IMAGE_PIXEL_DEG, self.beam.ew_deg / IMAGE_PIXEL_DEG
        return covariance(major, minor, self.beam.angle_deg)

    def sigma_at(self, x: Floats, y: Floats) -> Floats:
        """At offsets from the pointing centre. With ``depth``, it doubles by a square's corners."""
        side = max(*self.settings.grid.shape, _LEAST_FIELD_PIXELS)
        rise = ("depth" in self.settings.faults) * 2 * np.log(2) / side**2
        return np.asarray(self.sigma_mjy * np.exp(rise * x**2) * np.exp(rise * y**2))

    def unit_noise(self) -> Floats:
        """Its correlation between two pixels is the beam, as an interferometer's is."""
        shape, ((xx, xy), (_, yy)) = self.settings.grid.shape, self.beam_shape
        u, v = 2 * np.pi * fft.fftfreq(shape[1]), 2 * np.pi * fft.fftfreq(shape[0])[:, None]
        power = np.exp(-0.5 * (xx * u * u + 2 * xy * u * v + yy * v * v))
        white = stream(self.settings.seed, "noise", self.day).standard_normal(shape)
        spectrum = fft.rfft2(white) * np.sqrt(power[:, : shape[1] // 2 + 1] / power.mean())
        return np.asarray(fft.irfft2(spectrum, shape))

    def smooth_sky_mjy(self, x: Floats, y: Floats) -> Floats:
        """Waves of 15 to 60 beams, as strong together as the noise: shape (len(y), len(x))."""
        rng = stream(self.settings.seed, "smooth sky", self.day)
        k = 2 * np.pi / (BEAM_PIXELS * log_uniform(rng, 15, 60, _SMOOTH_WAVES))
        angle, phase = rng.uniform(0, 2 * np.pi, (2, _SMOOTH_WAVES))
        down, across = np.outer(y, k * np.sin(angle)) + phase, np.outer(k * np.cos(angle), x)
        waves = np.cos(down) @ np.cos(across) - np.sin(down) @ np.sin(across)
        return np.asarray(self.settings.sigma_mjy * np.sqrt(2 / _SMOOTH_WAVES) * waves)
