"""The Gaussian beam of a transit telescope."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Beam, Grid
from .astrometry import east_north
from .geometry import geometry_of

SIGMA_PER_FWHM = float(1 / np.sqrt(8 * np.log(2)))


def fwhm_deg(beam: Beam, grid: Grid, pixels: Ints) -> tuple[Floats, Floats]:
    """East-west and north-south FWHM of each pixel's beam."""
    cos_zenith = geometry_of(grid).cos_zenith(pixels)
    widest = max(beam.max_ns_deg, beam.ns_deg)
    north_south = beam.ns_deg / np.maximum(cos_zenith, beam.ns_deg / widest)
    return np.full(pixels.shape, beam.ew_deg), north_south


def offsets_deg(centres: Floats, sources: Floats) -> tuple[Floats, Floats]:
    """How far east and north of each centre a source lies. Unit vectors, which broadcast."""
    east, north = east_north(centres)
    x, y, z = (np.einsum("...i,...i->...", sources, axis) for axis in (east, north, centres))
    sine = np.maximum(np.hypot(x, y), 1e-300)
    scale = np.degrees(np.arctan2(sine, z)) / sine
    return x * scale, y * scale


def response(beam: Beam, grid: Grid, pixels: Ints, sources: Floats) -> Floats:
    """The share of a source's flux that each pixel sees. ``sources`` are map directions."""
    east, north = offsets_deg(geometry_of(grid).directions(pixels), sources)
    ew, ns = fwhm_deg(beam, grid, pixels)
    return np.asarray(np.exp(-0.5 * ((east / ew) ** 2 + (north / ns) ** 2) / SIGMA_PER_FWHM**2))
