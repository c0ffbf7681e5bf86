"""When a simulated sky is observed, with what beam, and at what noise level."""

import math
from datetime import datetime, time

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import Beam, Grid, RingGrid
from ...schemas.simulation import IMAGE_BEAM_DEG, PAPER_SIGMA_MJY, SkySettings
from ..sky import noise
from ..sky.beam import on_grid
from ..sky.pixels import pixel_size_deg
from ..sky.time import SIDEREAL_DAY, datetime_to_mjd, lsd_to_mjd, mjd_to_lsd
from .layout import layout

_COARSE_PIXEL_IN_FWHM = 1.5


def day_length(grid: Grid) -> float:
    """Days from one map to the next."""
    return SIDEREAL_DAY if isinstance(grid, RingGrid) else 1.0


def map_mjd(settings: SkySettings) -> Floats:
    """The time of each day's map, shape ``(days,)``."""
    midnight = datetime_to_mjd(datetime.combine(settings.start, time()))
    days = np.arange(settings.days, dtype=float)
    if isinstance(settings.grid, RingGrid):
        return lsd_to_mjd(math.ceil(mjd_to_lsd(midnight)) + days)
    return midnight + days


def sky_beam(settings: SkySettings) -> Beam:
    """The beam given, or else CHIME's, widened so that no source falls between the pixels.

    Images have beams of their own, which scatter about this one.
    """
    if settings.telescope == "images":
        return Beam(ew_deg=IMAGE_BEAM_DEG, ns_deg=IMAGE_BEAM_DEG, max_ns_deg=IMAGE_BEAM_DEG)
    if settings.beam is not None:
        return on_grid(settings.beam, settings.grid)
    grid, chime = settings.grid, Beam()
    if isinstance(grid, RingGrid):
        widths, heights = pixel_size_deg(grid, np.arange(grid.n_el) * grid.n_ra)
        at_zenith = np.degrees(np.diff(grid.el).max(initial=0))
    else:
        widths, heights = pixel_size_deg(grid, np.array([0]))
        at_zenith = heights[0]

    def widened(fwhm_deg: float, pixel_deg: float) -> float:
        coarse = pixel_deg > _COARSE_PIXEL_IN_FWHM * fwhm_deg
        return min(float(f"{pixel_deg:.3g}"), 90.0) if coarse else fwhm_deg

    ns_deg = widened(chime.ns_deg, at_zenith)
    return Beam(
        ew_deg=widened(chime.ew_deg, widths.max()),
        ns_deg=ns_deg,
        max_ns_deg=max(ns_deg, widened(chime.max_ns_deg, heights.max())),
    )


def thermal_sigma_mjy(settings: SkySettings) -> Floats:
    """Each pixel's true daily noise, shape ``(n_pixels,)``; infinite where nothing is seen."""
    grid = settings.grid
    if settings.noise == "uniform":
        return np.broadcast_to(settings.sigma_mjy, (grid.n_pixels,))
    appendix_b = noise.transit_sigma_mjy if isinstance(grid, RingGrid) else noise.sigma_mjy
    sigma_mjy = appendix_b(np.degrees(layout(grid).dec)) * (settings.sigma_mjy / PAPER_SIGMA_MJY)
    return np.broadcast_to(sigma_mjy, grid.shape).ravel()
