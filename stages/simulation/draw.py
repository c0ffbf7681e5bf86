"""Random afterglows of a chosen ideal S/N or change in flux."""

from dataclasses import replace

import numpy as np

from ...schemas.afterglow import JetModel, Physics
from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...schemas.grid import RingGrid
from ...schemas.simulation import IMAGE_MHZ, AfterglowSettings, SkySettings
from ..afterglow.model import light_curves
from ..afterglow.population import draw_jets
from ..sky.astrometry import angles_deg
from ..sky.pixels import to_icrs
from .chime_peaks import primary_beam
from .image_epochs import BEAM_PIXELS, POINTING_PIXELS
from .injections import Injections
from .observing import day_length, map_mjd, sky_beam
from .positions import draw_directions
from .seeds import log_uniform, stream
from .telescopes import make_sky

_MAX_FLUXES = 2e7
_MARGIN_PIXELS = POINTING_PIXELS + BEAM_PIXELS
"""An afterglow this far inside a field is in all of its images."""

# The rise, decline and sharpness of GW170817's radio light curve (Makhathini et al. 2021).
_RISE, _DECLINE, _SHARPNESS = 0.86, -1.92, 3.6


def broken_power_law(age_days: Floats, peak_days: Floats) -> Floats:
    """GW170817's light curve: zero until the merger, and at its peak of 1 after ``peak_days``."""
    u = np.maximum(age_days, 1e-9) / peak_days
    mix = -_DECLINE * u ** (-_SHARPNESS * _RISE) + _RISE * u ** (-_SHARPNESS * _DECLINE)
    return np.where(age_days > 0, (mix / (_RISE - _DECLINE)) ** (-1 / _SHARPNESS), 0)


def _jet_curves(
    rng: np.random.Generator, model: JetModel, age_days: Floats, physics: Physics
) -> tuple[Floats, dict[str, Floats]]:
    jets = draw_jets(rng, len(age_days), model)
    return light_curves(jets, physics).at(age_days), dict(vars(jets))


def draw_injections(sky: SkySettings, afterglows: AfterglowSettings) -> Injections:
    """Afterglows spread evenly over the grid, and scaled to their ideal S/N or their change.

    One that can have no S/N, as in a run of one day, instead peaks at that many times σ.
    """
    grid, beam, mjd, n = sky.grid, sky_beam(sky), map_mjd(sky), afterglows.count
    if n * sky.days > _MAX_FLUXES:
        most = int(_MAX_FLUXES // sky.days)
        raise SlowglowError(f"{n} afterglows are too many for {sky.days} days: use at most {most}")
    apparent = draw_directions(
        stream(sky.seed, "positions"),
        grid,
        beam,
        n,
        afterglows.min_separation_beams,
        _MARGIN_PIXELS,
    )
    ra_deg, dec_deg = angles_deg(to_icrs(grid, apparent, float(mjd[sky.days // 2])))
    rng = stream(sky.seed, "afterglows")
    last = sky.days - 1
    merger_day = last - (1 - rng.uniform(*afterglows.merger_range, n)) * max(last, 1)
    wanted = log_uniform(rng, *(afterglows.change_range_mjy or afterglows.snr_range), n)

    transit = angles_deg(apparent)[0] / 360 if isinstance(grid, RingGrid) else 0.0
    age_days = (np.arange(sky.days) + (transit - merger_day)[:, None]) * day_length(grid)
    if afterglows.shape == "gw170817":
        parameters = {"peak_age_days": log_uniform(rng, *afterglows.peak_range_days, n)}
        curves = broken_power_law(age_days, parameters["peak_age_days"][:, None])
    else:
        physics = Physics(frequency_mhz=IMAGE_MHZ) if sky.telescope == "images" else Physics()
        curves, parameters = _jet_curves(rng, afterglows.shape, age_days, physics)
    curves = curves / np.maximum(curves.max(axis=1, keepdims=True), 1e-300) * sky.sigma_mjy

    beamed: Floats = np.ones(n)
    if sky.chime and isinstance(grid, RingGrid):
        beamed = primary_beam(grid, apparent)
        parameters["spectral_index"] = np.full(n, afterglows.spectral_index)
        parameters["primary_beam"] = beamed
    unscaled = Injections(ra_deg, dec_deg, curves, merger_day, parameters)
    if afterglows.change_range_mjy:
        size = np.ptp(curves, axis=1) * (beamed if afterglows.through_beam else 1)
    else:
        size = make_sky(sky, unscaled).ideal_snr(afterglows.window_days)
    return replace(unscaled, flux_mjy=curves * (wanted / np.where(size > 0, size, 1))[:, None])
