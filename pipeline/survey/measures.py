"""The Dask task that locates and vets some peaks, from the pixels around them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.config import VETOES
from ...schemas.grid import RingGrid
from ...stages.search import vetoes
from ...stages.search.bins import Sums, average, stack
from ...stages.search.epoch import undo_drift
from ...stages.search.localise import Fit, error_ellipse, localise, surroundings
from ...stages.search.screen import blocks, project
from ...stages.search.statistic import Matches, anchored
from . import curves, sums
from .window import Window

_BEAM_ERROR = 0.01
"""A real beam is Gaussian only to about this share of its peak."""

_SIDELOBE_RADII = 3
"""The Sun and the Moon are suspected out to this many times the radius of their masks."""


class Measured(NamedTuple):
    icrs: Floats
    ellipse_deg: Floats
    failed: Bools
    """Shape (peaks, vetoes)."""


_BinsOf = Callable[[Ints], tuple[Sums, Floats]]


def _bins_from_cube(window: Window, pixels: Ints) -> tuple[Sums, Floats]:
    flux, weight = curves.fetch(window, pixels, cached=False)
    days = [zip(flux[span], weight[span].astype(float), strict=True) for span in window.bins]
    return stack([sums.sum_bin(window, *pair) for pair in zip(window.bins, days, strict=True)])


def _amplitudes(window: Window, bins_of: _BinsOf, pixels: Ints, template: Ints) -> Floats:
    """Each peak's template fitted in its row of ``pixels``: amplitude, weight, mean flux."""
    order = np.argsort(pixels, axis=None)[np.count_nonzero(pixels < 0) :]
    peak, place = np.unravel_index(order, pixels.shape)
    chosen = pixels[peak, place]
    binned, level = bins_of(chosen)
    shapes = average(anchored(window.templates).T, window.bins).astype(np.float32, order="C")
    nuisance_of = window.nuisance_of(chosen, binned=True)
    fitted = np.empty((2, len(chosen)))
    for block in blocks(len(chosen), 1024):
        own = shapes.take(template[peak[block]], axis=1)
        fitted[:, block] = project(binned, nuisance_of, block).fit(own)
    result = np.zeros((3, *pixels.shape))
    result[:, peak, place] = [*np.nan_to_num(fitted, posinf=0, neginf=0), level]
    return result


def _in_icrs(window: Window, fit: Fit, template: Ints, level_mjy: Floats) -> tuple[Floats, Floats]:
    """Positions and ellipses. ``level_mjy`` is the mean flux in the `surroundings` of each peak."""
    if not isinstance(window.folder.grid, RingGrid):
        return fit.vectors, error_ellipse(fit.covariance, np.zeros((len(template), 2)))
    level = level_mjy if window.config.plain else None
    return undo_drift(
        fit, window.orientation, window.templates[template], level, window.config.beam
    )


def measure(window: Window, streaming: bool, lit: Ints, peaks: Matches) -> Measured:
    """``lit`` are the pixels above the threshold, and those beside them."""
    grid, config = window.folder.grid, window.config
    bins_of = sums.Reader(window).pixels if streaming else partial(_bins_from_cube, window)
    groups = [surroundings(peaks.pixel, grid, config.beam)]
    if isinstance(grid, RingGrid) and not config.plain:
        groups += vetoes.stripe_pixels(peaks.pixel, grid, config.beam)
    edges = np.cumsum([group.shape[1] for group in groups])[:-1]
    amplitude, weight, level = (
        np.split(values, edges, axis=1)
        for values in _amplitudes(window, bins_of, np.hstack(groups), peaks.template)
    )
    if not config.plain:
        doubt = (_BEAM_ERROR * np.abs(amplitude[0]).max(axis=1, keepdims=True)) ** 2
        weight[0] /= 1 + weight[0] * doubt
    fit = localise(groups[0], amplitude[0], weight[0], grid, config.beam)
    icrs, ellipse = _in_icrs(window, fit, peaks.template, level[0])
    if config.plain:
        return Measured(icrs, ellipse, np.zeros((len(icrs), len(VETOES)), bool))

    tests = _test_light_curves(window, peaks, icrs, streaming)
    tests["beam_shape"] = vetoes.unlike_the_beam(fit, amplitude[0][:, 0] * weight[0][:, 0] ** 0.5)
    for name, *stripe in zip(("row", "column"), amplitude[1:], weight[1:], strict=False):
        tests[name] = vetoes.is_stripe(stripe[0], stripe[1], peaks.amplitude)
    failed = np.stack([tests.get(name, np.zeros(len(icrs), bool)) for name in VETOES], axis=1)
    failed &= ~np.isin(VETOES, config.vetoes.disabled)

    # The field is the dearest test, so it is kept for the peaks that it could be alone in failing.
    margin = peaks.snr / window.threshold_snr
    if (rest := np.flatnonzero(~failed.any(axis=1) & (margin < vetoes.FIELD_CLIP))).size:
        field = vetoes.field_pixels(peaks.pixel[rest], grid, config.beam)
        fitted = _amplitudes(window, bins_of, field, peaks.template[rest])
        busy = vetoes.is_busy_field(fitted[0], fitted[1], np.isin(field, lit), margin[rest])
        failed[rest, VETOES.index("busy_field")] = busy
    return Measured(icrs, ellipse, failed)


def _test_light_curves(
    window: Window, peaks: Matches, icrs: Floats, streaming: bool
) -> dict[str, Bools]:
    masks, match = window.config.masks, window.config.vetoes.min_match
    projection = window.project(peaks.pixel, *curves.fetch(window, peaks.pixel, cached=streaming))
    signal = projection.apply(window.templates.T.take(peaks.template, axis=1) * peaks.amplitude)
    curve = vetoes.CurveFit(projection, signal, peaks.snr)
    radii = _SIDELOBE_RADII * np.array([masks.sun_deg, masks.moon_deg])
    return {
        "single_day": vetoes.rests_on_one_day(curve),
        "poor_fit": vetoes.fits_poorly(curve, match),
        "flicker": vetoes.flickers(curve, window.numbers, window.count_spikes(peaks.pixel), match),
        "sun_moon": vetoes.follows_sun_or_moon(curve, window.sun_and_moon, icrs, radii),
    }
