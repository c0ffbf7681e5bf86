"""A Gaussian beam: the paper's, or the one that an image was restored with."""

from collections.abc import Sequence

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Bools, Floats, Ints
from ...schemas.config import Config
from ...schemas.grid import CHIME_SITE, Grid
from ..sky import beam
from ..sky.geometry import geometry_of
from .imager import Imager

_BAND_MHZ = (400.0, 800.0)
_FEED_SPACING_M = 0.3048
_WAVELENGTH_M_MHZ = 299.792458
_ALIAS_RATIO = 0.5
"""Each frequency has its alias elsewhere, so in a band no alias comes near its source."""
_MIN_EXPONENT = -75
"""Far from the source the profile stays above this, so that no sum of its squares underflows."""


class Gaussian:
    """exp(−½ east²/σ_ew² − ½ north²/σ_ns²), with the widths of ``config.beam``."""

    shape_error = 0.01
    """A real beam is Gaussian only to about this."""
    lobes_deg = 0.0
    filtered = False

    def __init__(self, grid: Grid, config: Config, band: Band | None, product: str | None) -> None:
        self.geometry, self._beam = geometry_of(grid), config.beam
        self.zenith_fwhm_deg = (config.beam.ew_deg, config.beam.ns_deg)
        self.tilt_deg = config.beam.angle_deg
        self.restored = self.geometry.image is not None
        self.alias_el: tuple[float, float] | None = None
        if self.geometry.site == CHIME_SITE:
            # Its feeds, a distance d apart, cannot tell directions that differ by λ / d in el.
            low, high = config.input.freq_range_mhz or _BAND_MHZ
            nearest, farthest = (_WAVELENGTH_M_MHZ / mhz / _FEED_SPACING_M for mhz in (high, low))
            self.alias_el = (nearest, farthest)

    def fwhm_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        across, along = beam.fwhm_deg(self._beam, self.geometry.grid, pixels)
        cosine, sine = beam.along_axes(self.tilt_deg)[:, 0]
        return np.hypot(across * cosine, along * sine), np.hypot(across * sine, along * cosine)

    def footprint(self, pixels: Ints, sources: Floats) -> Floats:
        return beam.response(self._beam, self.geometry.grid, pixels, sources)

    def lobe(self, pixels: Ints, offsets_deg: Floats) -> Floats:
        widths = beam.fwhm_deg(self._beam, self.geometry.grid, pixels)
        sigma = np.stack(widths, axis=1) * beam.SIGMA_PER_FWHM
        exponent = np.square(offsets_deg)
        exponent *= -0.5 / sigma[:, :, None] ** 2
        return np.asarray(np.exp(np.maximum(exponent, _MIN_EXPONENT, out=exponent), out=exponent))

    def echoes(self, body: Floats, contrast: float) -> Bools:
        return np.zeros(self.geometry.n_pixels, bool)

    def alias_ratio(self, parents: Ints, pixels: Ints) -> Floats:
        return np.full(pixels.shape, _ALIAS_RATIO)

    def imager(self, shares: Sequence[float]) -> Imager:
        raise TypeError("a Gaussian beam has no lobes, and its maps are searched unfiltered")
