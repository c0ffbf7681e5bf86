"""The Gaussian beam."""

from collections.abc import Sequence

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import CHIME_SITE, Beam, Grid
from .astrometry import east_north
from .geometry import Image, geometry_of

SIGMA_PER_FWHM = float(1 / np.sqrt(8 * np.log(2)))


def on_grid(beam: Beam, grid: Grid) -> Beam:
    """The beam as a map of this grid has it.

    A cylinder's beam widens away from the zenith. That holds for a ring map, for CHIME's own beam
    (the default) at CHIME's site, and wherever ``max_ns_deg`` was given. No other beam widens.
    """
    geometry, given = geometry_of(grid), beam.model_fields_set
    chimes = not given and geometry.site == CHIME_SITE
    if geometry.ring or chimes or (geometry.site and "max_ns_deg" in given):
        return beam
    return beam.model_copy(update={"max_ns_deg": beam.ns_deg})


def along_axes(angle_deg: float) -> Floats:
    """The rotation from (east, north) to the axes of a beam that is turned by this angle."""
    sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    return np.array([[cosine, -sine], [sine, cosine]])


def covariance_deg2(beam: Beam) -> Floats:
    """The second moments of a beam at the zenith, east and north: shape (2, 2)."""
    axes = along_axes(beam.angle_deg) * SIGMA_PER_FWHM * np.array([[beam.ew_deg], [beam.ns_deg]])
    return np.asarray(axes.T @ axes)


def beam_with(covariance: Floats) -> Beam:
    """The image's beam that has this `covariance_deg2`, with its major axis as ``ns_deg``."""
    variances, axes = np.linalg.eigh(covariance)
    minor, major = np.sqrt(variances) / SIGMA_PER_FWHM
    angle = np.degrees(np.arctan2(*axes[:, 1])) % 180
    return Beam(ew_deg=minor, ns_deg=major, max_ns_deg=major, angle_deg=angle)


def covariance_in_pixels(beam: Beam, image: Image) -> Floats:
    """The second moments along an image's array axes, y and x, in pixels²: shape (2, 2)."""
    per_degree = np.linalg.inv(image.projection.degrees_per_pixel)[::-1]
    return np.asarray(per_degree @ covariance_deg2(beam) @ per_degree.T)


def typical_beam(beams: Sequence[Beam]) -> Beam:
    """Of some images: the median of each moment, and nowhere narrower than the sharpest beam."""
    moments = np.array([covariance_deg2(beam) for beam in beams])
    variances, axes = np.linalg.eigh(np.median(moments, axis=0))
    return beam_with(axes * np.maximum(variances, np.linalg.eigvalsh(moments).min()) @ axes.T)


def fwhm_deg(beam: Beam, grid: Grid, pixels: Ints) -> tuple[Floats, Floats]:
    """The FWHM of each pixel's beam along its own axes: east and north, unless it is turned."""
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
    if beam.angle_deg:
        east, north = np.tensordot(along_axes(beam.angle_deg), np.array([east, north]), 1)
    ew, ns = fwhm_deg(beam, grid, pixels)
    return np.asarray(np.exp(-0.5 * ((east / ew) ** 2 + (north / ns) ** 2) / SIGMA_PER_FWHM**2))
