"""The watched sources that vary, as a result of their own."""

from collections.abc import Callable

import numpy as np

from ...schemas.base import Floats
from ...schemas.catalog import Catalog
from ...schemas.variable import Variable
from ..sky.geometry import Ring
from .filter import Filter
from .noise import history_of
from .sources import UNLISTED

_MIN_SIGNIFICANCE = 3.0
_MIN_MODULATION = 0.005
"""Calibration leaves a few tenths of a per cent in a bright source."""


def variables(
    filter: Filter,
    catalog: Catalog,
    mjd: Floats,
    curves: Floats,
    weight: Floats,
    wants_curve: Callable[[int, str], bool],
) -> list[Variable]:
    """Most modulated first, from `watched_curves`. A source has its better transit.

    ``wants_curve`` is asked with each one's place in the list, and its name.
    """
    history, ring = history_of(filter, mjd, curves, weight), Ring(filter.imager.grid)
    sources, rms = history.sources, np.sqrt(np.maximum(history.variance, 0))
    significance = rms / np.sqrt(history.background * history.seen + history.error)
    best = np.argsort(history.background + history.error, kind="stable")
    best = best[np.unique(sources.row[best], return_index=True)[1]]
    best = best[(sources.row[best] != UNLISTED) & (significance[best] >= _MIN_SIGNIFICANCE)]
    # The filter's epoch saw the source at its flux of the time, which the light curve knows.
    near_epoch = weight * np.exp(-np.abs(mjd - filter.plan.epoch_mjd) / 8)[:, None] + 1e-30
    at_epoch = np.average(
        curves[:, history.watched], axis=0, weights=near_epoch[:, history.watched]
    )
    flux = np.maximum(sources.flux_mjy - at_epoch, sources.flux_mjy / 2)
    modulation, found = rms / flux, list[Variable]()
    best = best[modulation[best] >= _MIN_MODULATION]
    for i in best[np.argsort(-modulation[best], kind="stable")].tolist():
        row, column, curve = sources.row[i], history.watched[i], {}
        if wants_curve(len(found), name := catalog.name(row)):
            seen, pixel = weight[:, column] > 0, filter.place[[ring.n_pixels + column]]
            curve = {
                "mjd": (mjd[seen] + ring.delay_days(pixel)).tolist(),
                "curve_mjy": (flux[i] + curves[seen, column]).tolist(),
                "sigma_mjy": np.sqrt(1 / weight[seen, column] + history.background[i]).tolist(),
            }
        figures = {
            "flux_mjy": flux[i],
            "modulation": modulation[i],
            "significance": significance[i],
        }
        found.append(
            Variable(name=name, ra=catalog.ra[row], dec=catalog.dec[row], **figures, **curve)
        )
    return found
