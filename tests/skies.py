"""Small skies and plain references, written without the code that they test."""

import numpy as np

from slowglow import Cluster, DayMap, RingGrid, load_config
from slowglow.pipeline.survey.writer import Writer

LATITUDE = 49.3207092194
SIGMA = 0.0232


def lsd_mjd(lsd):
    return 40587 + (1384489291.1 + lsd * 86164.098903691) / 86400


def patch(n_ra=48, n_el=24, dec=45.0, ra=100.0, step=360 / 2048):
    """A piece of sky that resolves CHIME's beam."""
    centre = np.sin(np.radians(dec - LATITUDE))
    el = tuple(centre + (np.arange(n_el) - n_el // 2) * 2 / 511)
    return RingGrid(n_ra=n_ra, ra_start_deg=ra, ra_step_deg=step, el=el)


def beam_image(grid, ra, dec, ew=0.36, ns=0.22):
    """A unit source at an apparent position, in both transits; shape (el, ra)."""
    el = np.array(grid.el)[:, None]
    a = np.radians(grid.ra_start_deg + grid.ra_step_deg * np.arange(grid.n_ra) - ra)
    d, d0 = np.radians(LATITUDE) + np.arcsin(el), np.radians(dec)
    east = np.cos(d0) * np.sin(a)
    north = np.sin(d0) * np.cos(d) - np.cos(d0) * np.sin(d) * np.cos(a)
    facing = np.sin(d0) * np.sin(d) + np.cos(d0) * np.cos(d) * np.cos(a) > 0
    wide = np.minimum(ns / np.sqrt(np.maximum(1 - el**2, 1e-9)), 5.1)
    return facing * 0.5 ** (4 * ((np.degrees(east) / ew) ** 2 + (np.degrees(north) / wide) ** 2))


def afterglow(days, merger, peak_after):
    """A smoothly broken power law with a peak near 1."""
    age = np.maximum(np.asarray(days, float) - merger, 1e-9) / peak_after
    return 1.35 * (age**-2.4 + age**6) ** (-1 / 3) * (np.asarray(days) > merger)


def paper_ln_lambda(flux, weight, templates):
    """The paper's equation for one light curve, with the best positive amplitude."""
    seen = weight > 0
    x, w, f = flux[seen].astype(float), weight[seen].astype(float), templates[:, seen]
    if len(x) < 2:
        return 0.0
    f = f[np.ptp(f, axis=1) > 0]
    f = f - (f @ w / w.sum())[:, None]
    rho = f @ (w * (x - np.average(x, weights=w))) / np.sqrt(f**2 @ w)
    return max(rho.max(initial=0), 0) ** 2 / 2


def scratch(folder, **settings):
    """A survey's writer that does not wait for the disk."""
    return Writer(folder, load_config(**settings), Cluster(workers=0), durable=False)


def ring_day(grid, number, flux, weight=SIGMA**-2):
    weight = np.broadcast_to(weight, grid.shape)
    return DayMap(grid, lsd_mjd(3000 + number), flux, weight, source=f"day {number}")


def stream(writer, grid, flux, weight=None, order=None):
    """Add days from arrays of shape (days, el, ra). Returns every alert."""
    alerts = []
    for i in range(len(flux)) if order is None else order:
        day = ring_day(grid, int(i), flux[i], SIGMA**-2 if weight is None else weight[i])
        alerts += writer.add(day).alerts
    return alerts


def noise(rng, grid, days, background=2760.0):
    return background + SIGMA * rng.standard_normal((days, *grid.shape))


def body_of_date(name, mjd):
    """Astropy's apparent RA and declination of "sun" or "moon", in degrees."""
    from astropy.coordinates import CIRS, get_body
    from astropy.time import Time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(mjd, format="mjd")
        place = get_body(name, time).transform_to(CIRS(obstime=time))
    return place.ra.deg, place.dec.deg
