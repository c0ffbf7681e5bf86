"""What the search asks of a telescope."""

from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..sky.geometry import Geometry
from .imager import Imager


class Response(Hashable, Protocol):
    """How a point source appears in the maps of one grid."""

    geometry: Geometry
    zenith_fwhm_deg: tuple[float, float]
    """East-west and north-south width of the main lobe where it is narrowest."""
    tilt_deg: float
    """The position angle of the axis that `lobe` calls north."""
    restored: bool
    """Whether the noise has the shape of the beam, as in an interferometer's restored image."""
    shape_error: float
    """The share of its peak to which `lobe` can be trusted."""
    alias_el: tuple[float, float] | None
    """The least and greatest distance in el from a source to its alias; None if it has none."""
    lobes_deg: float
    """How far east and west of a source its grating lobes reach; 0 if it has none."""
    filtered: bool
    """Whether its lobes call for the point-source filter, and the grid samples them for it."""

    def fwhm_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        """East-west and north-south width of the main lobe in each pixel."""

    def footprint(self, pixels: Ints, sources: Floats) -> Floats:
        """The share of a source's flux that each pixel sees. ``sources`` are map directions."""

    def lobe(self, pixels: Ints, offsets_deg: Floats) -> Floats:
        """The main lobe as the product of an east-west and a north-south profile, each of peak 1.

        ``pixels`` have shape (n, m). ``offsets_deg`` and the result have shape (n, 2, trials, m):
        how far east, and how far north, of each pixel a source is tried.
        """

    def echoes(self, body: Floats, contrast: float) -> Bools:
        """The pixels in which a source's lobes and aliases exceed 1 / ``contrast`` of its flux.

        ``body`` is its map direction as each column transits, shape (columns, 3).
        """

    def alias_ratio(self, parents: Ints, pixels: Ints) -> Floats:
        """The most that an alias in each pixel can hold of a source that peaks in its parent."""

    def imager(self, shares: Sequence[float]) -> Imager:
        """For the plane that combines the sub-bands in these shares. Only if `filtered`."""


def resolution_deg(response: Response, pixels: Ints) -> Floats:
    """Shape (n, 2): the main lobe or the pixel, whichever is wider, east-west and north-south."""
    return np.maximum(response.fwhm_deg(pixels), response.geometry.pixel_size_deg(pixels)).T


def fwhm_in_pixels(response: Response, pixels: Ints) -> Floats:
    """Shape (2, n): the main lobe's width along a row, and across the rows."""
    size = np.maximum(response.geometry.pixel_size_deg(pixels), 1e-9)  # none at the pole
    return np.asarray(np.array(response.fwhm_deg(pixels)) / size)
