"""Telling the user how a survey's catalogue compares with its maps."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.errors import DamageError
from ..store import cube
from ..store.catalog import load_catalog
from ..store.files import write_whole
from ..store.folder import Folder
from ..store.ledger import State
from ..store.stamps import catalog_stamp

if TYPE_CHECKING:
    from ...stages.followup.flux_scale import Scale

log = logging.getLogger("slowglow")

_DAYS = 3
_TOLERANCE = 2.0
"""Spectra, resolution and variability stay within this factor, in the median."""
_BLIND_TOLERANCE = 20.0
"""Where the maps do not state their frequency, only a wrong unit can be told."""


def _band_mhz(state: State) -> float | None:
    band = state.band.range_mhz if state.band else state.config.followup.band_mhz
    return band and sum(band) / 2


def measured_scale(folder: Folder, state: State) -> "Scale | None":
    """In the median of the newest days, as they were delivered."""
    from ...stages.followup.flux_scale import flux_scale  # an idle ingest needs no SciPy
    from ..survey.window import model_of, with_their_beam

    usable = (day for day in state.days if day.current and not day.set_aside)
    if not (state.catalog and (days := sorted(usable, key=lambda day: day.mjd)[-_DAYS:])):
        return None

    catalog, mhz = load_catalog(folder, state.catalog), _band_mhz(state)

    def sky(pixels: Ints) -> Floats:
        flux, weight = np.stack([cube.read_day(folder, day.slot, pixels) for day in days], axis=1)
        seen, level = (weight > 0).any(axis=0), np.full(len(pixels), np.nan)
        level[seen] = np.nanmedian(np.where(weight > 0, flux, np.nan)[:, seen], axis=0)
        return level

    state = replace(state, config=with_their_beam(state.config, days))
    flux_mjy = catalog.flux_at(mhz) if mhz else catalog.flux_mjy
    return flux_scale(model_of(folder, state).response, catalog, flux_mjy, days[-1].mjd, sky)


def _report(folder: Folder, state: State, scale: "Scale") -> None:
    blind = not _band_mhz(state) and load_catalog(folder, str(state.catalog)).freq_mhz
    tolerance = _BLIND_TOLERANCE if blind else _TOLERANCE
    name = state.config.followup.catalog or f"{folder.root}: its catalogue"
    ratio = np.format_float_positional(scale.ratio, 2, fractional=False, trim="-")
    if scale.low <= tolerance and scale.high >= 1 / tolerance:
        if scale.low > 0:
            message = "%s: the maps show its %d brightest sources at %s times their fluxes"
            if folder.grid.kind == "image":
                message += ", which is right if the beam resolves them" * (
                    scale.ratio < 1 / tolerance
                )
            log.info(message, name, scale.n_sources, ratio)
    elif scale.low > 0:
        log.warning(
            "%s: its flux scale is wrong, or the maps' is: they show its %d brightest sources at "
            "%s times their fluxes; check the unit and the frequency of both",
            *(name, scale.n_sources, ratio),
        )
    else:
        log.log(
            logging.INFO if state.days[-1].simulated else logging.WARNING,  # an ideal sky is empty
            "%s: the maps do not show its %d brightest sources; unless their steady sky has been "
            "removed, check its flux scale and its positions",
            *(name, scale.n_sources),
        )


def check_flux_scale(folder: Folder, state: State) -> None:
    """For a new catalogue, and again whenever the days have doubled."""
    if not state.catalog:
        return
    stamp = catalog_stamp(folder.root).with_suffix(".checked")
    now = f"{state.catalog} {len(state.days).bit_length()}".encode()
    with suppress(OSError, DamageError):  # advice must not fail an ingest; `verify` names damage
        if not (stamp.exists() and stamp.read_bytes() == now):
            if scale := measured_scale(folder, state):
                _report(folder, state, scale)
            write_whole(stamp, [now], stamp.parent, durable=False)
