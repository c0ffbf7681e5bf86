"""FITS images with a celestial WCS."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats
from ...schemas.errors import MapError
from ...schemas.grid import Beam
from ...schemas.inputs import InputSettings
from ...stages.sky.geometry import Image, geometry_of
from ...stages.sky.image_noise import blank_zeros, is_noise_map, local_sigma
from ...stages.sky.regrid import Regridder, beam_pixels, blank_off_sky
from ..cluster import Cluster
from ..survey.admission import beam_fault
from .companions import companion_kind, kind_of, noise_map_of
from .fits_cards import stated_dates
from .image_cards import image_band, image_beam, image_dates, mjy_per_unit, stokes_i_plane
from .image_hdus import ImageHdu, find_image
from .image_wcs import image_grid
from .refusal import Hindered, Unusable, refusing
from .stated import Gaps, OpenedMap, Planes

_GIVE_THE_IMAGE = "give the restored image, beside which a noise map is found by its name"


@dataclass(frozen=True)
class _ImagePixels:
    hdu: ImageHdu
    planes: dict[int, int]
    image: Image
    beam: Beam | None
    band: Band | None
    flux_mjy: float
    """The size of the image's unit."""
    settings: InputSettings

    def __call__(self, cluster: Cluster) -> Planes:
        with refusing(self.hdu.header.path), np.errstate(all="ignore"):
            flux = self.hdu.load(self.planes, self.flux_mjy)
            blank_zeros(flux)
            blank_off_sky(self.image, flux)
        weight = self._sigma(flux)
        with np.errstate(all="ignore"):
            weight[weight <= 0] = np.nan
            np.reciprocal(np.square(weight, out=weight), out=weight)
        missing = ~(np.isfinite(flux) & np.isfinite(weight))
        flux[missing], weight[missing] = np.nan, 0
        return Planes(flux.ravel(), weight.ravel())

    def _sigma(self, flux: Floats) -> Floats:
        """From the image's noise map, or else the settings, or else its own pixels."""
        path = self.hdu.header.path
        if noise_map := noise_map_of(path):
            try:
                with refusing(noise_map):
                    return self._noise_map(noise_map)
            except MapError as error:  # mending the noise map leaves the image's file as it is
                raise Hindered(f"{path}: its noise map {error}") from error
        if self.settings.sigma_mjy or np.isnan(flux).all():
            return np.full_like(flux, self.settings.sigma_mjy or np.nan)
        with refusing(path), np.errstate(all="ignore"):
            assert self.beam is not None
            width = math.sqrt(math.prod(beam_pixels(self.beam, self.image)))
            if is_noise_map(flux, width):
                raise Unusable(
                    f"it looks like a noise map, being positive and smooth; {_GIVE_THE_IMAGE} "
                    "(if it is the sky, give --sigma-mjy)"
                )
            if (sigma := local_sigma(flux, width)) is None:
                raise Unusable("it shows no noise that can be measured; give --sigma-mjy")
            return sigma

    def _noise_map(self, path: Path) -> Floats:
        way_out = "make it again, or move it away to have the noise measured"
        if (hdu := find_image(path)) is None:
            raise Unusable(f"it holds no image; {way_out}")
        grid, gaps = image_grid(hdu), Gaps(self.settings)
        offset = Regridder(Image(grid), self.image).offset if grid != self.image.grid else (0, 0)
        if (grid.shape, offset) != (self.image.grid.shape, (0, 0)):
            raise Unusable(f"its pixels are not the image's; {way_out}")
        unit = hdu.header.text("BUNIT")
        mjy = mjy_per_unit(unit, gaps, self.beam, self.band) if unit else self.flux_mjy
        gaps.close()
        sigma = hdu.load(stokes_i_plane(hdu, gaps), mjy)
        if np.count_nonzero(sigma > 0) <= 10 * np.count_nonzero(sigma < 0):
            raise Unusable(f"its values are not noise levels, which are positive; {way_out}")
        return sigma


def open_image(hdu: ImageHdu, gaps: Gaps) -> OpenedMap:
    header = hdu.header
    said = {f"{key} card": kind_of(header.text(key)) for key in ("BTYPE", "EXTNAME")}
    for where, kind in ({"name": companion_kind(header.path.name)} | said).items():
        if kind:
            raise Unusable(f"by its {where} a {kind}, not an epoch; {_GIVE_THE_IMAGE}")
    grid = image_grid(hdu)
    planes, image = stokes_i_plane(hdu, gaps), geometry_of(grid).image
    assert image is not None
    beam = image_beam(hdu, sum(planes.values()), image.projection.north_deg)
    beam, band = beam or gaps.settings.beam, image_band(hdu)
    mjy = mjy_per_unit(header.text("BUNIT"), gaps, beam, band)
    if beam is None:
        gaps.need("no beam is stated", "--beam-deg")
    elif fault := beam_fault(beam, image):
        raise Unusable(fault)
    return OpenedMap(
        grid,
        image_dates(stated_dates(header), gaps),
        simulated=(header.primary | header.cards).get("SLOWSIM") is True,
        beam=beam,
        band=band,
        telescope=header.text("TELESCOP") or None,
        pixels=_ImagePixels(hdu, planes, image, beam, band, mjy, gaps.settings),
    )
