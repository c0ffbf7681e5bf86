"""Afterglows put into a survey's own images, through the beam of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.day import DayMap
from ...schemas.grid import Beam
from ..simulation.injections import Injections
from ..sky.beam import response
from ..sky.geometry import Image

_REACH_FWHM = 2
"""A Gaussian beam is 2e-5 there."""


class ImageInjector:
    """An `Imaging` for images, with one of ``beams`` for each."""

    def __init__(self, injections: Injections, image: Image, beams: Sequence[Beam]) -> None:
        self._injections, self._image, self._beams = injections, image, beams

    def brightest_pixels(self) -> Ints:
        """The nearest, as the beam's shape does not stay the same."""
        return self._image.pixel_at(self._injections.vectors)

    def _shares(self, beam: Beam, pixels: Ints, sources: Floats) -> Floats:
        return np.nan_to_num(response(beam, self._image.grid, pixels, sources))

    def light_curves_mjy(self, pixels: Ints) -> Floats:
        vectors = self._injections.vectors
        shares = np.transpose([self._shares(beam, pixels.clip(0), vectors) for beam in self._beams])
        return np.asarray(shares * (pixels >= 0)[:, None] * self._injections.flux_mjy)

    def add_to(self, day_map: DayMap, day: int) -> DayMap:
        """A flat image with that day's afterglows in it."""
        image, beam, centres = self._image, self._beams[day], self.brightest_pixels()
        finest_deg = np.linalg.norm(image.projection.degrees_per_pixel, -2)
        reach = int(np.ceil(_REACH_FWHM * max(beam.ew_deg, beam.ns_deg) / finest_deg))
        steps, seen = np.arange(-reach, reach + 1), np.flatnonzero(centres >= 0)
        stamps = image.shifted(centres[seen, None, None], steps[:, None], steps)
        pixels, source = stamps[stamps >= 0], seen[np.nonzero(stamps >= 0)[0]]
        shares = self._shares(beam, pixels, self._injections.vectors[source])
        added = np.bincount(pixels, shares * self._injections.flux_mjy[source, day], image.n_pixels)
        return replace(day_map, flux_mjy=day_map.flux_mjy + added)
