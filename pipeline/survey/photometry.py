"""Light curves, best fits and limits in chosen pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.curve import BestFit, FittedCurve, LightCurve, Trend
from ...schemas.errors import SlowglowError
from ...stages.filter.noise import of_sources
from ...stages.search import photometry
from ...stages.search.look import Look
from ...stages.search.statistic import blocks
from ...stages.search.timeline import numbered
from ...stages.sky.astrometry import unit_vectors
from ...stages.sky.geometry import geometry_of
from ..store import cube, curves
from ..store.folder import Folder
from ..store.ledger import State
from ..store.sums import Reader
from .window import Window

_J2000_MJD = 51544.5


def latest_mjd(state: State) -> float:
    """The epoch at which positions are matched with pixels."""
    return max((day.mjd for day in state.days), default=_J2000_MJD)


def pixel_of(folder: Folder, ra: float, dec: float, mjd: float, *, lower: bool = False) -> int:
    """The pixel that holds an ICRS position."""
    if not (0 <= ra <= 360 and -90 <= dec <= 90):
        raise SlowglowError(f"RA {ra}, dec {dec} is no position: give degrees, 0 to 360 and ±90")
    geometry = geometry_of(folder.grid)
    vector = geometry.from_icrs(unit_vectors(ra, dec), mjd)
    pixel = int(geometry.pixel_at(vector[None], lower=lower)[0])
    if pixel < 0:
        transit = "has no lower transit in" if lower else "lies outside"
        raise SlowglowError(f"{folder.root}: RA {ra}, dec {dec} {transit} the survey's map")
    return pixel


def best_fits(window: Window, pixels: Ints, *, outlooks: bool = True) -> list[BestFit]:
    """The best template of each pixel, with the light curve that it was fitted to.

    Their ``outlooks`` are nearly all of the cost, about 10 ms each.
    """
    if not window.days:
        nothing = FittedCurve(mjd=[], flux_mjy=[], sigma_mjy=[], model_mjy=[])
        fit = BestFit(
            ln_lambda=0, peak_flux_mjy=0, baseline_mjy=0, light_curve=nothing, outlook=None
        )
        return [fit] * len(pixels)
    parts = _in_blocks(window, pixels)
    return [f for part in parts for f in photometry.best_fits(*part, outlooks=outlooks)]


def sure_trends(window: Window, pixels: Ints) -> list[Trend | None]:
    """Each pixel's trend, if it is beyond doubt."""
    if not window.days:
        return [None] * len(pixels)
    parts = _in_blocks(window, pixels)
    return [trend for part in parts for trend in photometry.sure_trends(*part)]


def _in_blocks(window: Window, pixels: Ints) -> Iterator[tuple[Look, Ints, Floats, Floats]]:
    """Some of the pixels at a time, with their fluxes and weights."""
    for part in blocks(len(pixels), 8192):
        values = curves.fetch(window, pixels[part])
        noise, flux, weight = of_sources(window.noise, window.shares, pixels[part], *values)
        look = replace(window.look, noise=noise)
        for block in blocks(flux.shape[1], 512):
            yield look, pixels[part][block], flux[:, block], weight[:, block]


def afterglow_limits_mjy(window: Window, pixels: Ints) -> Floats:
    """The faintest afterglow that each pixel would show, from its daily weights."""
    if not window.days:
        return np.full(len(pixels), np.nan)
    return photometry.limits_mjy(window.look, pixels, *curves.fetch(window, pixels))


def daily_sigma_mjy(window: Window, pixels: Ints) -> Floats:
    """The errors of these pixels' light curves, on all the days that they have."""
    weight = window.noise.daily_weight(pixels, curves.fetch(window, pixels)[1])
    return np.asarray(weight[weight > 0] ** -0.5)


def depth_mjy(window: Window, pixels: Ints) -> Floats:
    """`afterglow_limits_mjy` from the running sums, for pixels of any shape; NaN for -1."""
    limits, inside = np.full(pixels.shape, np.nan), pixels >= 0
    if len(window.days) > 1 and inside.any():
        chosen, column = np.unique(pixels[inside], return_inverse=True)
        sums = Reader(window).pixels(chosen)[0]
        limits[inside] = photometry.binned_limits_mjy(window.look, chosen, sums)[column]
    return limits


def light_curves(
    folder: Folder, state: State, pixels: Ints, at: Sequence[tuple[float, float]] = ()
) -> list[LightCurve]:
    """Every day on which each pixel has usable data. During the warm-up, as delivered.

    A filtered pixel gives the flux of a source ``at`` an ICRS position in it, or of its candidate.
    """
    window, whole = Window.of(folder, state), Window.of(folder, state, whole=True)
    if window.days:
        days = [state.days[day.slot] for day in whole.days]
    else:
        days = [day for day in numbered(state.days)[0] if day.set_aside is None]
    values = np.array([cube.read_day(folder, day.slot, pixels) for day in days])
    flux, weight = values.reshape(len(days), 2, len(pixels)).swapaxes(0, 1)
    if window.days:
        shares, fetched = window.shares, curves.fetch(whole, pixels, cached=False)
        if at:
            shares = window.planes.shares_at(pixels, unit_vectors(*np.transpose(at)))
        noise, *searched = of_sources(whole.noise, shares, pixels, *fetched)
        look = replace(window.look, noise=of_sources(window.noise, shares, pixels, *fetched)[0])
        found = photometry.forced(look, noise, pixels, *searched)
    else:
        found = photometry.Forced.unsearched(flux, weight)
    mjd, geometry = np.array([day.mjd for day in days]), window.model.geometry
    return photometry.light_curves(geometry, pixels, mjd, found, (flux, weight), latest_mjd(state))
