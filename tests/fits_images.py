"""Small radio images, drawn through astropy's WCS and written by astropy."""

import warnings

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter

from slowglow import Beam, DayMap, ImageGrid

PIXEL_DEG = 1e-3
SOURCE = SkyCoord(150.004, -30.003, unit="deg")
BEAM = Beam(ew_deg=3e-3, ns_deg=4e-3, max_ns_deg=4e-3, angle_deg=30)


def header(size=48, mjd=60000.25, **cards):
    """As WSClean writes it. A card given as None is left out; ``DATE_OBS`` is ``DATE-OBS``."""
    middle, date = size // 2 + 1, Time(mjd, format="mjd").isot
    usual = {"BUNIT": "JY/BEAM", "BMAJ": 4e-3, "BMIN": 3e-3, "BPA": 30.0, "EQUINOX": 2000.0}
    usual |= {"CTYPE1": "RA---SIN", "CRPIX1": middle, "CRVAL1": 150.0, "CDELT1": -PIXEL_DEG}
    usual |= {"CTYPE2": "DEC--SIN", "CRPIX2": middle, "CRVAL2": -30.0, "CDELT2": PIXEL_DEG}
    usual |= {"CTYPE3": "FREQ", "CRPIX3": 1, "CRVAL3": 6e8, "CDELT3": 1e8, "CUNIT3": "Hz"}
    usual |= {"CTYPE4": "STOKES", "CRPIX4": 1, "CRVAL4": 1, "CDELT4": 1}
    usual |= {"DATE_OBS": date, "TELESCOP": "Dish"}
    named = {key.replace("_OBS", "-OBS"): value for key, value in (usual | cards).items()}
    return fits.Header({key: value for key, value in named.items() if value is not None})


def wcs_of(cards):
    with warnings.catch_warnings(action="ignore"):
        return WCS(cards, naxis=2)


def source_mjy(cards, size=48, where=SOURCE, beam=BEAM):
    """A source of 1 mJy, with the beam's angle counted from ICRS north."""
    sky = wcs_of(cards).pixel_to_world(*np.meshgrid(np.arange(size), np.arange(size))).icrs
    apart = where.separation(sky).deg
    angle = (where.position_angle(sky) - beam.angle_deg * units.deg).rad
    widths = (apart * np.cos(angle) / beam.ns_deg) ** 2 + (apart * np.sin(angle) / beam.ew_deg) ** 2
    return 0.5 ** (4 * widths)


def noise_mjy(seed, shape=(48, 48), fwhm_pixels=3.5):
    """Of unit variance, and correlated over a beam."""
    sigma = fwhm_pixels / 2.3548 / np.sqrt(2)
    white = np.random.default_rng(seed).standard_normal(shape)
    return gaussian_filter(white, sigma, mode="wrap") * 2 * np.sqrt(np.pi) * sigma


def write(path, data=None, *, seed=0, size=48, peak_mjy=100.0, **cards):
    """By default, the source on noise of 1 mJy."""
    cards = header(size, **cards)
    if data is None:
        sky = peak_mjy * source_mjy(cards, size) + noise_mjy(seed, (size, size))
        data = (sky / 1000).astype("f4")
    path.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        fits.writeto(path, data, cards, overwrite=True, output_verify="ignore")
    return path


def grid_of(cards, size=48):
    return ImageGrid(width=size, height=size, wcs=wcs_of(cards))


def image_day(mjd, seed=0, *, size=48, sigma_mjy=1.0, peak_mjy=0.0, beam=BEAM, **cards):
    cards = header(size, **cards)
    flux = sigma_mjy * noise_mjy(seed, (size, size)) + peak_mjy * source_mjy(cards, size, beam=beam)
    weight = np.full(flux.shape, sigma_mjy**-2)
    return DayMap(grid_of(cards, size), mjd, flux, weight, source=f"image {seed}", beam=beam)
