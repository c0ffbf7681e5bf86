"""A simulated field as an interferometer images it, one visit at a time."""

from functools import cached_property
from typing import Any

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats, Ints
from ...schemas.catalog import Catalog
from ...schemas.day import DayMap
from ...schemas.grid import ImageGrid
from ...schemas.simulation import IMAGE_MHZ, SkySettings
from .image_epochs import BEAM_PIXELS, Epoch
from .image_sources import draw_sources, paint, profile
from .injections import Injections, best_window_snr
from .run import Run
from .seeds import stream

_LISTED_SIGMA, _LISTED_PIXELS, _LISTED_FLUX = 5, 0.15, 0.1
"""The catalogue's limit, and the errors of its places and log fluxes."""


class ImageSky(Run):
    """A day between two visits counts as missing. It is its own `Imaging`."""

    def __init__(self, settings: SkySettings, injections: Injections | None = None) -> None:
        super().__init__(settings, injections)
        if not isinstance(settings.grid, ImageGrid):
            raise ValueError("these settings are not for images")
        self.grid, self.imaging = settings.grid, self
        self.sources = draw_sources(settings, BEAM_PIXELS)
        self._middle = (np.array([self.grid.width, self.grid.height]) - 1) / 2

    def is_missing(self, day: int) -> bool:
        return day % self.settings.visit_days != 0

    def _wcs(self, pointing: Floats | None = None) -> Any:
        """The field's, or that of an image whose centre lies so many pixels from the field's."""
        from astropy.io.fits import Header  # slow to import, and only images need it
        from astropy.wcs import WCS

        wcs = WCS(Header.fromstring(self.grid.wcs))
        if pointing is not None and pointing.any():
            wcs.wcs.crval = wcs.wcs_pix2world([self._middle + pointing], 0)[0]
            wcs.wcs.latpole = 90
        return wcs

    def positions_deg(self, places: Floats) -> Floats:
        """The RA and dec of places in the field, shape (2, n)."""
        return np.array(self._wcs().pixel_to_world_values(*places.T))

    @cached_property
    def _places(self) -> Floats:
        given = self.injections
        return np.transpose(self._wcs().world_to_pixel_values(given.ra_deg, given.dec_deg))

    def brightest_pixels(self) -> Ints:
        x, y = np.rint(np.nan_to_num(self._places, nan=-1)).astype(np.int64).T
        inside = (x >= 0) & (x < self.grid.width) & (y >= 0) & (y < self.grid.height)
        return np.where(inside, y * self.grid.width + x, -1)

    def light_curves_mjy(self, pixels: Ints) -> Floats:
        x, y = np.divmod(pixels, self.grid.width)[::-1] - np.nan_to_num(self._places).T
        beams = (Epoch.of(self.settings, day).beam_shape for day in range(self.settings.days))
        shares = np.transpose([profile(x, y, beam) * (pixels >= 0) for beam in beams])
        return np.asarray(shares * self.injections.flux_mjy)

    def ideal_snr(self, window_days: int = 365) -> Floats:
        """On the days of the visits, each with its own beam and noise."""
        weight, offsets = np.zeros(self.injections.flux_mjy.shape), self._places - self._middle
        for day in range(0, self.settings.days, self.settings.visit_days):
            epoch = Epoch.of(self.settings, day)
            weight[:, day] = epoch.sigma_at(*np.nan_to_num(offsets - epoch.pointing).T) ** -2
        return best_window_snr(self.light_curves_mjy(self.brightest_pixels()), weight, window_days)

    @property
    def listed(self) -> Ints:
        """Which of ``sources`` the catalogue has."""
        return np.flatnonzero(self.sources.flux_mjy > _LISTED_SIGMA * self.settings.sigma_mjy)

    def catalog(self) -> Catalog | None:
        if not (rows := self.listed).size:
            return None
        errors = stream(self.settings.seed, "listing").standard_normal((len(rows), 3))
        ra, dec = self.positions_deg(self.sources.places[rows] + _LISTED_PIXELS * errors[:, :2])
        flux_mjy = self.sources.flux_mjy[rows] * np.exp(_LISTED_FLUX * errors[:, 2])
        return Catalog(np.char.add(b"S", rows.astype(np.bytes_)), ra, dec, flux_mjy)

    def as_pointed(self, day: int) -> DayMap:
        """The image on a grid of its own, about that day's pointing centre."""
        epoch = Epoch.of(self.settings, day)
        return self._image(epoch, self._wcs(epoch.pointing), self._middle)

    def _day(self, day: int) -> DayMap:
        epoch = Epoch.of(self.settings, day)
        return self._image(epoch, self._wcs(), self._middle + epoch.pointing)

    def _image(self, epoch: Epoch, wcs: Any, centre: Floats) -> DayMap:
        """``centre`` is the pixel of this WCS at which the telescope points."""
        day, sources, given = epoch.day, self.sources, self.injections
        x, y = np.arange(self.grid.width) - centre[0], np.arange(self.grid.height) - centre[1]
        sigma_mjy = epoch.sigma_at(x, y[:, None])
        image = epoch.unit_noise() * sigma_mjy
        if "smooth_sky" in self.settings.faults:
            image += epoch.smooth_sky_mjy(x, y)
        positions = np.hstack([self.positions_deg(sources.places), [given.ra_deg, given.dec_deg]])
        places = np.transpose(wcs.world_to_pixel_values(*positions)) + epoch.shift
        flux_mjy = epoch.gain * np.append(sources.flux_on(day), given.flux_mjy[:, day])
        shapes = np.concatenate([sources.shapes, np.zeros((len(given), 2, 2))])
        paint(image, np.nan_to_num(places, nan=-1e6), flux_mjy, shapes, epoch.beam_shape)
        return DayMap(
            grid=ImageGrid(width=self.grid.width, height=self.grid.height, wcs=wcs),
            mjd=float(self.mjd[day]),
            flux_mjy=image.ravel(),
            weight=sigma_mjy.ravel() ** -2,
            source=f"simulated day {day}",
            simulated=True,
            beam=epoch.beam,
            band=Band(channel_mhz=(IMAGE_MHZ,), sub_band=(0,), polarisations=("I",)),
        )
