"""Light curves, best fits and limits in chosen pixels."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.curve import BestFit, FittedCurve, LightCurve
from ...schemas.errors import SlowglowError
from ...schemas.survey import DayRecord
from ...stages.search.outlook import detection_limit_mjy, outlook
from ...stages.search.screen import blocks
from ...stages.search.statistic import Projection, anchored, best_matches
from ...stages.search.timeline import numbered
from ...stages.sky.astrometry import angles_deg, unit_vectors
from ...stages.sky.pixels import delay_days, directions, from_icrs, pixel_at, to_icrs
from ..store import cube
from ..store.folder import Folder
from ..store.ledger import State
from . import curves
from .window import Window


def pixel_of(folder: Folder, ra: float, dec: float, mjd: float, *, lower: bool = False) -> int:
    """The pixel that holds an ICRS position."""
    if not (0 <= ra <= 360 and -90 <= dec <= 90):
        raise SlowglowError(f"RA {ra}, dec {dec} is no position: give degrees, 0 to 360 and ±90")
    vector = from_icrs(folder.grid, unit_vectors(ra, dec), mjd)
    pixel = int(pixel_at(folder.grid, vector[None], lower=lower)[0])
    if pixel < 0:
        transit = "has no lower transit in" if lower else "lies outside"
        raise SlowglowError(f"{folder.root}: RA {ra}, dec {dec} {transit} the survey's map")
    return pixel


def _systematic_mjy(
    window: Window, over: Window, pixels: Ints, projection: Projection, model: Floats
) -> Floats:
    """The nuisance terms on the days of ``over``, fitted in ``window`` together with a model."""
    if window.reference is None:
        return np.zeros((len(over.days), len(pixels)))
    priors = window.reference.priors[pixels]
    fitted = (projection.apply(model) - projection.residual)[projection.n_days :]
    shapes = over.systematics(binned=False).shapes(pixels)
    return np.asarray(np.einsum("ktp,kp->tp", shapes, priors.mean + priors.width * fitted))


def _above_lowest(templates: Floats, amplitude: Floats) -> Floats:
    """Models of shape (days, pixels). What a template holds on every day is not measured."""
    return np.asarray((templates - templates.min(axis=1, keepdims=True)).T * amplitude)


def best_fits(window: Window, pixels: Ints) -> list[BestFit]:
    """The best template of each pixel, with the light curve that it was fitted to."""
    if not window.days:
        nothing = FittedCurve(mjd=[], flux_mjy=[], sigma_mjy=[], model_mjy=[])
        fit = BestFit(
            ln_lambda=0, peak_flux_mjy=0, baseline_mjy=0, light_curve=nothing, outlook=None
        )
        return [fit] * len(pixels)
    fits = []
    for part in blocks(len(pixels), 8192):
        flux, weight = curves.fetch(window, pixels[part])
        for block in blocks(flux.shape[1], 512):
            fits += _best_fits(window, pixels[part][block], flux[:, block], weight[:, block])
    return fits


def _best_fits(window: Window, pixels: Ints, flux: Floats, weight: Floats) -> list[BestFit]:
    projection, templates = window.project(pixels, flux, weight), window.templates
    snr, error = projection.filter(anchored(templates))
    best, amplitude = snr.argmax(axis=0), np.maximum(snr * error, 0)
    model = _above_lowest(templates[best], amplitude[best, np.arange(len(pixels))])
    flux = flux - _systematic_mjy(window, window, pixels, projection, model)
    baseline = projection.mean(flux - model)
    mjd = window.mjd[:, None] + delay_days(window.folder.grid, pixels)
    fits = []
    for i, template in enumerate(best):
        seen = weight[:, i] > 0
        curve = FittedCurve(
            mjd=mjd[seen, i].round(6).tolist(),
            flux_mjy=flux[seen, i].tolist(),
            sigma_mjy=(projection.weight[seen, i] ** -0.5).tolist(),
            model_mjy=(baseline[i] + model[seen, i]).tolist(),
        )
        fit = BestFit(
            ln_lambda=max(snr[template, i], 0) ** 2 / 2,
            peak_flux_mjy=model[:, i].max(),
            baseline_mjy=baseline[i],
            light_curve=curve,
            outlook=outlook(snr[:, i], amplitude[:, i], window.bank, mjd[-1, i]),
        )
        fits.append(fit)
    return fits


def afterglow_limits_mjy(window: Window, pixels: Ints) -> Floats:
    """The `detection_limit_mjy` of each pixel, from its daily weights."""
    if not window.days:
        return np.full(len(pixels), np.nan)
    flux, weight = curves.fetch(window, pixels)
    limits, templates = np.empty(len(pixels)), anchored(window.templates)
    for block in blocks(len(pixels), 512):
        error = window.project(pixels[block], flux[:, block], weight[:, block]).filter(templates)[1]
        limits[block] = detection_limit_mjy(error, templates, window.threshold_snr)
    return limits


def _delivered(folder: Folder, days: list[DayRecord], pixels: Ints) -> tuple[Floats, Floats]:
    values = np.array([cube.read_day(folder, day.slot, pixels) for day in days])
    values = values.reshape(len(days), 2, len(pixels))
    return values[:, 0], values[:, 1]


def light_curves(folder: Folder, state: State, pixels: Ints) -> list[LightCurve]:
    """Every day on which each pixel has usable data. During the warm-up, as delivered."""
    window, whole = Window.of(folder, state), Window.of(folder, state, whole=True)
    if not window.days:
        days = [day for day in numbered(state.days)[0] if day.set_aside is None]
    else:
        days = [state.days[day.slot] for day in whole.days]
    raw_flux, raw_weight = _delivered(folder, days, pixels)
    flux: Floats = raw_flux
    weight: Floats = raw_weight
    ln_lambda: Floats = np.zeros(len(pixels))
    model = np.zeros_like(flux)
    if window.days:
        if not state.config.plain:
            flux, weight = curves.fetch(whole, pixels, cached=False)
        recent = slice(-len(window.days), None)
        projection = window.project(pixels, flux[recent], weight[recent])
        found = best_matches(pixels, projection, window.templates)
        ln_lambda = found.ln_lambda
        amplitude = np.where(ln_lambda >= window.threshold, found.amplitude, 0)
        model[recent] = _above_lowest(window.templates[found.template], amplitude)
        flux = flux - _systematic_mjy(window, whole, pixels, projection, model[recent])
    limits = afterglow_limits_mjy(window, pixels)
    mjd = np.array([day.mjd for day in days])[:, None] + delay_days(folder.grid, pixels)
    epoch = max((day.mjd for day in state.days), default=51544.5)
    ra, dec = angles_deg(to_icrs(folder.grid, directions(folder.grid, pixels), epoch))

    results = []
    for i, pixel in enumerate(pixels.tolist()):
        seen = weight[:, i] > 0
        x, sigma = flux[seen, i], weight[seen, i].astype(float) ** -0.5
        baseline = float(np.average(x - model[seen, i], weights=sigma**-2)) if seen.any() else None
        curve = LightCurve(
            ra=ra[i],
            dec=dec[i],
            pixel=pixel,
            mjd=mjd[seen, i].tolist(),
            flux_mjy=x.tolist(),
            sigma_mjy=sigma.tolist(),
            raw_flux_mjy=raw_flux[seen, i].tolist(),
            raw_sigma_mjy=(raw_weight[seen, i] ** -0.5).tolist(),
            upper_limit_mjy=(np.maximum(x - (baseline or 0), 0) + 3 * sigma).tolist(),
            baseline_mjy=baseline,
            ln_lambda=ln_lambda[i],
            afterglow_limit_mjy=limits[i] if np.isfinite(limits[i]) else None,
        )
        results.append(curve)
    return results
