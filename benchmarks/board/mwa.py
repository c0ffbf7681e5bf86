"""Afterglows in real noise: MWA's images of one field, shuffled and dated five days apart.

The files are read, changed and written by astropy, so they owe nothing to slowglow's reader.
"""

import warnings
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS, FITSFixedWarning
from scipy.ndimage import gaussian_filter

from slowglow.stages.simulation.draw import broken_power_law

NOISE_MJY = 13.0
"""Of the median image."""
_PULSING = SkyCoord(268.8953, -25.4636, unit="deg")
_FIRST_MJD, _CADENCE_DAYS = 60000.4, 5
_CLEAR_DEG, _EDGE_PIXELS, _STEADY_SIGMA = 0.06, 15, 5


def _read(path):
    data, header = fits.getdata(path, header=True)
    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
        return data.astype(float), header, WCS(header).celestial


def _pixel_centres(data, wcs):
    return wcs.pixel_to_world(*np.indices(data.shape)[::-1])


def _places(rng, images, count):
    """Inside every image, and clear of the steady sources and of each other."""
    sky = _pixel_centres(images[0][0], images[0][2])
    stack, inside = [], True
    for data, _, wcs in images:
        y, x = wcs.world_to_array_index(sky)
        edge = np.min([y, x, data.shape[0] - 1 - y, data.shape[1] - 1 - x], axis=0)
        inside &= edge >= _EDGE_PIXELS
        sharp = data - gaussian_filter(data, 6)
        stack.append(sharp[y.clip(0, data.shape[0] - 1), x.clip(0, data.shape[1] - 1)])
    mean = np.mean(stack, axis=0)
    taken = [sky[mean > _STEADY_SIGMA * 1.4826 * np.median(np.abs(mean))], _PULSING]
    for y, x in rng.permutation(np.argwhere(inside)):
        if len(taken) == count + 2:
            return [place.icrs for place in taken[2:]]
        place = images[0][2].pixel_to_world(*(rng.uniform(-0.5, 0.5, 2) + np.array([x, y])))
        if all(np.min(place.separation(other).deg) > _CLEAR_DEG for other in taken):
            taken.append(place)
    raise ValueError(f"{count} afterglows do not fit between the steady sources")


def _through_beam(place, sky, header):
    """A source of unit flux, as an image's own restoring beam shows it."""
    away = place.separation(sky).deg
    angle = place.position_angle(sky).rad - np.radians(header["BPA"])
    widths = np.hypot(np.cos(angle) / header["BMAJ"], np.sin(angle) / header["BMIN"]) * away
    return 0.5 ** (4 * widths**2)


def mwa(folder, seed, images, afterglows=24):
    """Peaks are log-uniform in 1.2 to 5 times the noise, and all come within the run."""
    rng, paths = np.random.default_rng(seed), sorted(Path(images).glob("*.fits"))
    read = [_read(paths[i]) for i in rng.permutation(len(paths))]
    places, days = _places(rng, read, afterglows), _CADENCE_DAYS * np.arange(len(read))
    peak_mjy = NOISE_MJY * np.exp(rng.uniform(np.log(1.2), np.log(5), afterglows))
    rise_days = rng.uniform(50, 160, (afterglows, 1))
    start = rng.uniform(0, days[-1] - rise_days)
    flux_mjy = peak_mjy[:, None] * broken_power_law(days - start, rise_days)
    (folder / "images").mkdir(parents=True)
    for number, (data, header, wcs) in enumerate(read):
        sky = _pixel_centres(data, wcs)
        for place, mjy in zip(places, flux_mjy[:, number], strict=True):
            y, x = wcs.world_to_array_index(place)
            near = np.s_[max(y - 30, 0) : y + 31, max(x - 30, 0) : x + 31]
            data[near] += mjy / 1000 * _through_beam(place, sky[near].icrs, header)
        header["DATE-OBS"] = Time(_FIRST_MJD + days[number], format="mjd").isot
        header.remove("MJD-OBS", ignore_missing=True)
        fits.writeto(folder / "images" / f"epoch{number:02}.fits", data.astype("f4"), header)
    return {
        "ra": np.array([place.ra.deg for place in places]),
        "dec": np.array([place.dec.deg for place in places]),
        "size": peak_mjy,
        "flux_mjy": flux_mjy,
        "mjd": _FIRST_MJD + days,
        "radius_deg": 0.02,
    }
