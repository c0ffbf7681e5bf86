"""CHIME's response to a point source, in the average over a band. See `chime_optics`."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Bools, Floats, Ints
from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from ...schemas.grid import CHIME_SITE, Grid
from ..sky.astrometry import angles_deg
from ..sky.geometry import geometry_of
from . import chime_optics as optics
from .chime_imager import ChimeImager
from .imager import Imager

_WHOLE_BAND = Band(channel_mhz=tuple(np.arange(406.25, 800, 12.5)), sub_band=(0,) * 32)
"""For maps that do not state their channels."""
_MAX_NODES = 64
_PROFILE = np.linspace(0, 0.03, 601)
"""Direction cosines out to the first grating lobe."""
_MAX_NS_DEG = 5.1
"""Towards the horizon the lobe widens north-south, until the horizon cuts it off."""
_ALIAS_MARGIN = 4.0
"""Spectra, flags and the filter make one channel count for up to this many."""
_GRATING_LOBE = 0.4
"""The most that one reaches, in a single channel."""
_FLOOR = 1e-30
_MIN_SHAPE = (5, 32)
_COARSEST = 1.0
"""With samples further apart than this many FWHM, a map holds no shape that a filter could use."""


def _fwhm(profile: Floats) -> float:
    return float(2 * _PROFILE[np.argmax(profile < 0.5)])


class Chime:
    """Lobes, aliases and the primary beam of either product, in both transits."""

    shape_error = 0.02
    lobes_deg = 3.0
    tilt_deg = 0.0
    restored = False

    def __init__(self, grid: Grid, config: Config, band: Band | None, product: str | None) -> None:
        self.geometry = geometry_of(grid)
        if (ring := self.geometry.ring) is None:
            raise SlowglowError(f"CHIME's response is for ring maps, not a {grid}; use 'gaussian'")
        if ring.site != CHIME_SITE:
            raise SlowglowError("CHIME's response is for CHIME's site alone; use 'gaussian'")
        self._ring, band = ring, band or _WHOLE_BAND
        feeds = tuple(name for name in band.polarisations if name in optics.POLARISATIONS)
        self._band = band.model_copy(update={"polarisations": feeds or (*optics.POLARISATIONS,)})
        self._product = product if product in optics.SEPARATION_WEIGHTS else "ringmap"
        low, high = self._band.range_mhz
        self._alias_el = [optics.alias_offset(mhz) for mhz in (high, low)]
        self.alias_el: tuple[float, float] | None = (self._alias_el[0], self._alias_el[1])

        zenith = np.array(optics.LATITUDE)
        along_row = self._mean(
            _PROFILE / np.cos(zenith),
            zenith,
            optics.array_cosines(_PROFILE / np.cos(zenith), zenith)[1],
        )
        across_rows = self._mean(np.zeros(1), zenith, _PROFILE)
        self._profiles = [profile / profile[0] for profile in (along_row, across_rows)]
        ew, ns = (float(np.degrees(_fwhm(profile))) for profile in self._profiles)
        self.zenith_fwhm_deg = (ew, ns)
        # Each channel's alias is one lobe tall, and they lie side by side.
        spread = max(np.degrees(self._alias_el[1] - self._alias_el[0]) / ns, 1)
        self._alias_share = 1 / min(len(self._band.channel_mhz), spread)
        widest = ring.pixel_size_deg(ring.row_starts)[0].max()
        self.filtered = bool(
            np.all(np.array(ring.grid.shape) >= _MIN_SHAPE)
            and max(widest / ew, np.degrees(np.diff(ring.el).max()) / ns) <= _COARSEST
        )
        self._imager = lru_cache(maxsize=2)(self._make_imager)

    def _mean(self, hour_angle: Floats, dec: Floats, el: Floats) -> Floats:
        band = self._band
        mhz = np.array(band.channel_mhz)
        nodes = [group.mean() for group in np.array_split(mhz, min(len(mhz), _MAX_NODES))]
        total = sum(
            optics.channel_response(hour_angle, dec, el, node, feed, self._product)
            for node in nodes
            for feed in band.polarisations
        )
        return np.asarray(total) / (len(nodes) * len(band.polarisations))

    def fwhm_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        ew, ns = self.zenith_fwhm_deg
        slant = np.maximum(self._ring.cos_zenith(pixels), ns / max(_MAX_NS_DEG, ns))
        return np.full(pixels.shape, ew), ns / slant

    def footprint(self, pixels: Ints, sources: Floats) -> Floats:
        """For a flat spectrum, in the mean of the band."""
        ring, (ra, dec) = self._ring, np.radians(angles_deg(sources))
        hour_angle = np.radians(ring.ra_deg[ring.column_of(pixels)]) - ra
        lower = np.cos(hour_angle) < 0
        hour_angle, dec = hour_angle + np.pi * lower, np.where(lower, np.pi - dec, dec)
        risen = np.cos(dec - optics.LATITUDE) > 0
        return np.asarray(risen * self._mean(hour_angle, dec, ring.el[ring.row_of(pixels)]))

    def lobe(self, pixels: Ints, offsets_deg: Floats) -> Floats:
        dec = np.radians(self._ring.dec_deg[self._ring.row_of(pixels)])[:, None]
        east = np.radians(offsets_deg[:, 0]) + optics.peak_hour_angle(dec) * np.abs(np.cos(dec))
        slant = self.zenith_fwhm_deg[1] / self.fwhm_deg(pixels)[1][:, None]
        cosines = zip((east, np.radians(offsets_deg[:, 1]) * slant), self._profiles, strict=True)
        profiles = [np.interp(np.abs(x), _PROFILE, profile, right=0) for x, profile in cosines]
        return np.asarray(np.stack(profiles, axis=1) + _FLOOR)

    def echoes(self, body: Floats, contrast: float) -> Bools:
        """From envelopes of the lobes, which hold for any spectrum and small errors."""
        ring, (ra, dec) = self._ring, np.radians(angles_deg(body))
        hour_angle, low = np.radians(ring.ra_deg) - ra, self._band.range_mhz[0]
        x, y = optics.array_cosines(hour_angle, dec)
        zenith_angle = np.where(np.cos(hour_angle) < 0, np.pi - dec, dec) - optics.LATITUDE
        feeds = optics.POLARISATIONS.values()
        across = np.mean([f.meridian(zenith_angle) * f.across(x, np.array(low)) for f in feeds], 0)
        across *= np.where(np.degrees(np.abs(x)) < self.zenith_fwhm_deg[0], 1, _GRATING_LOBE)
        columns = np.flatnonzero((np.cos(zenith_angle) > 0) & (across * contrast > 1))
        offset, row = np.abs(y[columns] - ring.el[:, None]), np.radians(self.zenith_fwhm_deg[1])
        pedestal = optics.SEPARATION_WEIGHTS[self._product][0] / optics.FEEDS + optics.FEEDS**-2.0
        along = np.maximum(1 / (1 + (np.pi * offset / row) ** 2), pedestal)
        nearest, farthest = self._alias_el
        along[(offset > nearest - row) & (offset < farthest + row)] = self._alias_share
        lit = np.zeros(ring.grid.shape, bool)
        lit[:, columns] = along * across[columns] * contrast > 1
        return lit.ravel()

    def alias_ratio(self, parents: Ints, pixels: Ints) -> Floats:
        """A filtered plane is corrected for the primary beam of each pixel, not the parent's."""
        angles = np.arcsin(self._ring.el[self._ring.row_of(np.array([parents, pixels]))])
        beam = np.sum([feed.meridian(angles) for feed in optics.POLARISATIONS.values()], axis=0)
        return np.asarray(_ALIAS_MARGIN * self._alias_share * (beam[0] / beam[1]) ** self.filtered)

    def imager(self, shares: Sequence[float]) -> Imager:
        return self._imager(tuple(shares))

    def _make_imager(self, shares: tuple[float, ...]) -> Imager:
        if len(shares) != self._band.n_sub_bands:  # the survey keeps only the band average
            return ChimeImager(self._ring.grid, self._as_one, self._product, (1.0,))
        return ChimeImager(self._ring.grid, self._band, self._product, shares)

    @property
    def _as_one(self) -> Band:
        return self._band.model_copy(update={"sub_band": (0,) * len(self._band.channel_mhz)})
