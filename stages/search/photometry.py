"""Best fits, limits and light curves. Fluxes and weights have shape (days, pixels)."""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.curve import BestFit, FittedCurve, LightCurve, Trend
from ..sky.astrometry import angles_deg
from ..sky.geometry import Geometry
from .bins import Sums
from .look import Look
from .nuisance import NoiseTerms
from .outlook import describe, detection_limit_mjy
from .statistic import Projection, anchored, blocks
from .trend import Cleaned

_UPPER_LIMIT_SIGMAS = 3


def _systematic_mjy(
    noise: NoiseTerms, pixels: Ints, projection: Projection, model: Floats
) -> Floats | float:
    """The terms of ``noise`` on its own days, as fitted in ``projection`` together with a model."""
    if (nuisance := noise.nuisance(pixels)) is None:
        return 0.0
    fitted = (projection.apply(model) - projection.residual)[projection.n_days :]
    return np.asarray(nuisance.expected + np.einsum("ktp,kp->tp", nuisance.basis, fitted))


def _above_lowest(templates: Floats, amplitude: Floats) -> Floats:
    """Models of shape (days, pixels). What a template holds on every day is not measured."""
    return np.asarray((templates - templates.min(axis=1, keepdims=True)).T * amplitude)


def _best_models(look: Look, pixels: Ints, projection: Projection) -> tuple[Floats, Floats]:
    """Each pixel's ln Λ, and its best template above its lowest, shape (days, pixels)."""
    found = look.best(pixels, projection)
    return found.ln_lambda, _above_lowest(look.templates[found.template], found.amplitude)


def best_fits(
    look: Look, pixels: Ints, flux: Floats, weight: Floats, *, outlooks: bool = True
) -> list[BestFit]:
    """The best template of each pixel, with the light curve less its fitted nuisance terms."""
    projection = look.project(pixels, flux, weight)
    ln_lambda, model = _best_models(look, pixels, projection)
    flux = flux - _systematic_mjy(look.noise, pixels, projection, model)
    baseline, mean = projection.mean(flux - model), projection.mean(flux)
    mjd = look.mjd[:, None] + look.model.geometry.delay_days(pixels)
    described = describe(projection, model, mjd, look.bank) if outlooks else [None] * len(pixels)
    daily, fits = look.noise.daily_weight(pixels, projection.weight), []
    for i, more in enumerate(described):
        seen = weight[:, i] > 0
        curve = FittedCurve(
            mjd=mjd[seen, i].round(6).tolist(),
            flux_mjy=flux[seen, i].tolist(),
            sigma_mjy=(daily[seen, i] ** -0.5).tolist(),
            model_mjy=(baseline[i] + model[seen, i]).tolist(),
        )
        fit = BestFit(
            ln_lambda=ln_lambda[i],
            peak_flux_mjy=(more and more.outlook.peak_flux_mjy) or model[:, i].max(),
            baseline_mjy=baseline[i],
            light_curve=curve,
            outlook=more.outlook if more else None,
            refined_mjy=(mean[i] + more.refined_mjy[seen]).tolist() if more else [],
        )
        fits.append(fit)
    return fits


def sure_trends(look: Look, pixels: Ints, flux: Floats, weight: Floats) -> list[Trend | None]:
    """Each pixel's trend if it is beyond doubt, at far less cost than its outlook."""
    projection = look.project(pixels, flux, weight)
    return Cleaned.of(projection, _best_models(look, pixels, projection)[1], look.mjd).sure_trends()


def limits_mjy(look: Look, pixels: Ints, flux: Floats, weight: Floats) -> Floats:
    """The `detection_limit_mjy` of each pixel, from its daily weights."""
    limits, templates = np.empty(len(pixels)), anchored(look.templates)
    for block in blocks(len(pixels), 512):
        error = look.project(pixels[block], flux[:, block], weight[:, block]).filter(templates)[1]
        limits[block] = detection_limit_mjy(error, templates, look.threshold_snr)
    return limits


def binned_limits_mjy(look: Look, pixels: Ints, sums: Sums) -> Floats:
    """`limits_mjy` from the running sums, which spares reading every day."""
    templates = anchored(look.binned_templates).astype(np.float32)
    error = look.project_bins(pixels, sums).filter(templates)[1]
    return detection_limit_mjy(error, look.templates, look.threshold_snr)


class Forced(NamedTuple):
    """Forced photometry over a survey's whole life."""

    flux_mjy: Floats
    weight: Floats
    model_mjy: Floats
    """The window's best fit where it passes the threshold; else 0."""
    ln_lambda: Floats
    limit_mjy: Floats

    @staticmethod
    def unsearched(flux: Floats, weight: Floats) -> "Forced":
        n = flux.shape[1]
        return Forced(flux, weight, np.zeros_like(flux), np.zeros(n), np.full(n, np.nan))


def forced(look: Look, noise: NoiseTerms, pixels: Ints, flux: Floats, weight: Floats) -> Forced:
    """Fit the newest days, those of ``look``, and take the terms of ``noise`` out of them all."""
    recent, model = slice(-len(look.mjd), None), np.zeros_like(flux)
    projection = look.project(pixels, flux[recent], weight[recent])
    found = look.best(pixels, projection)
    amplitude = np.where(found.ln_lambda >= look.threshold, found.amplitude, 0)
    model[recent] = _above_lowest(look.templates[found.template], amplitude)
    limits = limits_mjy(look, pixels, flux[recent], weight[recent])
    flux = flux - _systematic_mjy(noise, pixels, projection, model[recent])
    return Forced(flux, noise.daily_weight(pixels, weight), model, found.ln_lambda, limits)


def light_curves(
    geometry: Geometry,
    pixels: Ints,
    mjd: Floats,
    found: Forced,
    delivered: tuple[Floats, Floats],
    epoch_mjd: float,
) -> list[LightCurve]:
    """Each pixel's days with data. Its position is given as at ``epoch_mjd``."""
    times, (raw_flux, raw_weight) = mjd[:, None] + geometry.delay_days(pixels), delivered
    ra, dec = angles_deg(geometry.to_icrs(geometry.directions(pixels), epoch_mjd))
    results = []
    for i, pixel in enumerate(pixels.tolist()):
        seen = found.weight[:, i] > 0
        x, sigma = found.flux_mjy[seen, i], found.weight[seen, i].astype(float) ** -0.5
        steady = x - found.model_mjy[seen, i]
        baseline = float(np.average(steady, weights=sigma**-2)) if seen.any() else None
        upper_limit = np.maximum(x - (baseline or 0), 0) + _UPPER_LIMIT_SIGMAS * sigma
        curve = LightCurve(
            ra=ra[i],
            dec=dec[i],
            pixel=pixel,
            mjd=times[seen, i].tolist(),
            flux_mjy=x.tolist(),
            sigma_mjy=sigma.tolist(),
            raw_flux_mjy=raw_flux[seen, i].tolist(),
            raw_sigma_mjy=(raw_weight[seen, i] ** -0.5).tolist(),
            upper_limit_mjy=upper_limit.tolist(),
            baseline_mjy=baseline,
            ln_lambda=found.ln_lambda[i],
            afterglow_limit_mjy=found.limit_mjy[i] if np.isfinite(found.limit_mjy[i]) else None,
        )
        results.append(curve)
    return results
