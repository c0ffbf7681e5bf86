"""A survey's depth, as the white noise in which the paper's search would do as well."""

import numpy as np

from ...schemas.base import Floats, Ints
from ..search.look import Look
from ..search.statistic import blocks
from ..sky.geometry import Geometry

_SAMPLE, _LEVELS = 1024, 32


def sample_of(geometry: Geometry) -> tuple[Ints, float]:
    """Pixels drawn evenly over the sky that a map covers, and that sky's share of the sphere.

    A circumpolar source counts once, in its upper transit if the map has it.
    """
    pixels = np.arange(geometry.n_pixels)
    lower = pixels[geometry.is_lower_transit(pixels)]
    twice = lower[geometry.pixel_at(geometry.directions(lower)) >= 0] if lower.size else lower
    area = np.prod(geometry.pixel_size_deg(pixels), axis=0)
    area[twice] = 0
    drawn = np.searchsorted(np.cumsum(area), np.random.default_rng(0).random(_SAMPLE) * area.sum())
    return drawn, min(float(area.sum() * np.radians(1) ** 2 / (4 * np.pi)), 1.0)


def equivalent_sigma_mjy(look: Look, pixels: Ints, flux: Floats, weight: Floats) -> Floats:
    """The daily σ of gapless white noise that gives each pixel's ρ; infinite with no data.

    It is the geometric mean for four slow shapes, as most afterglows are within a window: a ramp,
    a bump, a rise from halfway and a decay. Drift, variables and missing days all raise it.
    """
    time = np.linspace(0, 1, look.numbers[-1] - look.numbers[0] + 1)
    shapes = np.array(
        [time, time * (1 - time), np.maximum(time - 0.5, 0) ** 0.8, (1 + 2 * time) ** -2]
    )
    norm = np.linalg.norm(shapes - shapes.mean(axis=1, keepdims=True), axis=1, keepdims=True)
    shapes, sigma = shapes[:, look.numbers - look.numbers[0]], np.empty(len(pixels))
    for block in blocks(len(pixels), 256):
        error = look.project(pixels[block], flux[:, block], weight[:, block]).filter(shapes)[1]
        sigma[block] = np.exp(np.log(np.where(error > 0, error * norm, np.inf)).mean(axis=0))
    return sigma


def levels(sigma_mjy: Floats) -> tuple[tuple[float, ...], float]:
    """σ in equal shares of the sky that has data, and that sky's share of the sample."""
    seen = np.isfinite(sigma_mjy)
    quantiles = np.quantile(sigma_mjy[seen], (np.arange(_LEVELS) + 0.5) / _LEVELS)
    return tuple(quantiles.tolist()), float(seen.mean())
