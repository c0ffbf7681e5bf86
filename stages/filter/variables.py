"""The catalogued sources that vary, as a result of their own."""

from collections.abc import Callable

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.catalog import Catalog
from ...schemas.variable import Variable
from ..search.look import Look
from ..search.statistic import blocks, dot, reciprocal
from ..sky.astrometry import unit_vectors
from ..sky.geometry import Ring
from .filter import Filter
from .locate import SHARES
from .noise import history_of
from .sources import UNLISTED

_MIN_SIGNIFICANCE = 3.0
_MIN_MODULATION = 0.005
"""Calibration leaves a few tenths of a per cent in a bright source."""
_MOST_SOURCES = 50_000
"""Without a filter, so many of the brightest are measured."""
_DETECTED_SIGMAS = 5.0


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

    def curve(i: int) -> tuple[Floats, Floats, Floats]:
        column = history.watched[i]
        seen, pixel = weight[:, column] > 0, filter.place[[ring.n_pixels + column]]
        sigma = np.sqrt(1 / weight[seen, column] + history.background[i])
        return mjd[seen] + ring.delay_days(pixel), flux[i] + curves[seen, column], sigma

    figures = np.array([flux, rms / flux, significance])
    return _listed(catalog, sources.row, best, figures, curve, wants_curve)


def listed_on_map(look: Look, catalog: Catalog) -> tuple[Ints, Ints]:
    """The rows of a catalogue that lie on the map, and their pixels: the brightest in each."""
    geometry = look.model.geometry
    vectors = geometry.from_icrs(unit_vectors(catalog.ra, catalog.dec), look.mjd.mean())
    pixels = geometry.pixel_at(vectors)
    rows = np.flatnonzero(pixels >= 0)
    rows = rows[np.argsort(-np.nan_to_num(catalog.flux_mjy[rows]), kind="stable")][:_MOST_SOURCES]
    rows = rows[np.unique(pixels[rows], return_index=True)[1]]
    return rows, pixels[rows]


def variables_in_pixels(
    look: Look,
    catalog: Catalog,
    rows: Ints,
    pixels: Ints,
    flux: Floats,
    weight: Floats,
    wants_curve: Callable[[int, str], bool],
) -> list[Variable]:
    """As `variables` for a map without a filter, where a source's flux is that of its pixel.

    Fluxes and weights have shape (days, sources). Sources within a beam are not told apart.
    """
    geometry, days = look.model.geometry, np.count_nonzero(weight, axis=0)
    curves, mean = np.empty(flux.shape), np.empty(len(pixels))
    for block in blocks(len(pixels), 512):
        fit = look.project(pixels[block], flux[:, block], weight[:, block])
        curves[:, block], mean[block] = fit.residual[: len(flux)], fit.mean(flux[:, block])
    places = unit_vectors(catalog.ra[rows], catalog.dec[rows])
    share = look.model.response.footprint(pixels, geometry.from_icrs(places, look.mjd.mean()))
    share, inverse = np.maximum(share, SHARES[0]), reciprocal(weight.sum(axis=0, dtype=float))
    variance = (dot(curves**2, weight) - days + 1) * inverse
    # A variance measured on n days is uncertain by √(2/n) times that of the noise.
    significance = np.sqrt(np.maximum(variance, 0) * reciprocal(np.sqrt(2 * days) * inverse))
    # Where a source outweighs the noise, every day says as much about how it varies.
    even = weight / (1 + weight * np.maximum(variance, 0))
    offset = dot(curves, even) * (total := reciprocal(even.sum(axis=0)))
    mean, curves = mean + offset, curves - offset
    rms = np.sqrt(np.maximum(dot(curves**2 - reciprocal(weight), even) * total, 0))
    best = np.flatnonzero(
        (significance >= _MIN_SIGNIFICANCE) & (mean > _DETECTED_SIGMAS * np.sqrt(inverse))
    )

    def curve(i: int) -> tuple[Floats, Floats, Floats]:
        seen = weight[:, i] > 0
        times = look.mjd[seen] + geometry.delay_days(pixels[[i]])
        return times, (mean[i] + curves[seen, i]) / share[i], weight[seen, i] ** -0.5 / share[i]

    figures = np.array([mean / share, rms * reciprocal(mean), significance])
    return _listed(catalog, rows, best, figures, curve, wants_curve)


def _listed(
    catalog: Catalog,
    rows: Ints,
    best: Ints,
    figures: Floats,
    curve: Callable[[int], tuple[Floats, Floats, Floats]],
    wants_curve: Callable[[int, str], bool],
) -> list[Variable]:
    """The ``best`` of some catalogue rows. ``figures`` are flux, modulation and significance."""
    best, found = best[figures[1, best] >= _MIN_MODULATION], list[Variable]()
    for i in best[np.argsort(-figures[1, best], kind="stable")].tolist():
        values = dict(zip(("flux_mjy", "modulation", "significance"), figures[:, i], strict=True))
        if wants_curve(len(found), name := catalog.name(row := rows[i])):
            lists = (one.tolist() for one in curve(i))
            values |= zip(("mjd", "curve_mjy", "sigma_mjy"), lists, strict=True)
        found.append(Variable(name=name, ra=catalog.ra[row], dec=catalog.dec[row], **values))
    return found
