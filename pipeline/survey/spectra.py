"""Measuring the spectral index of a candidate as it is alerted."""

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.curve import BestFit
from ...stages.response import sub_band_responses
from ...stages.search.spectrum import spectral_index, stencils
from ...stages.sky.astrometry import unit_vectors
from ..store.filters import RUNNING_SKY, load_running_sky, read_tilted
from ..store.ledger import State
from .window import Window


def with_spectrum(window: Window, state: State, candidate: Candidate, fit: BestFit) -> Candidate:
    """The candidate as it is, if its survey has no sub-bands or they cannot tell."""
    folder, curve, planes = window.folder, fit.light_curve, [day.plane for day in window.days]
    known = state.band and folder.n_sub_bands > 1 and window.model.geometry.ring
    if not known or len(curve.mjd) < 2 or not all(planes):
        return candidate
    model, shares = (
        window.model,
        load_running_sky(folder, state.products[RUNNING_SKY], verify=False).shares,
    )
    pixels = stencils(model.response, candidate.pixel)
    values = np.array([read_tilted(folder, name or "", pixels) for name in planes]).swapaxes(0, 1)
    source = model.geometry.from_icrs(unit_vectors(candidate.ra, candidate.dec), window.mjd.mean())
    responses = sub_band_responses(folder.grid, state.config, state.band, state.product)
    found = spectral_index(
        model.response,
        window.mjd,
        pixels,
        values,
        np.interp(
            window.mjd,
            np.subtract(curve.mjd, model.geometry.delay_days(pixels[0, 1, :1])),
            curve.model_mjy,
        ),
        np.array([response.footprint(pixels[0], source) for response in responses]),
        np.array(folder.sub_band_mhz),
        shares,
    )
    if found is None:
        return candidate
    return candidate.model_copy(
        update={"spectral_index": found[0], "spectral_index_error": found[1]}
    )
