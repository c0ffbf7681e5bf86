"""From confirmed pixels to located, vetted sources."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.candidate import Detection
from ...schemas.config import VETOES
from ...schemas.grid import RingGrid
from ...stages.search import vetoes
from ...stages.search.bins import average, stack
from ...stages.search.epoch import undo_drift
from ...stages.search.false_alarm import unit_shapes
from ...stages.search.localise import Fit, error_ellipse, localise, surroundings
from ...stages.search.peaks import Places, find_peaks, merge_peaks, resolution_deg
from ...stages.search.screen import blocks, project
from ...stages.search.statistic import Matches, anchored
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.pixels import is_lower_transit
from ..cluster import Cluster
from . import curves, sums
from .window import Window

_PEAKS_PER_TASK = 1024
_FEW_PEAKS = 200
"""So few are measured sooner here than sent to the workers."""

_CHIME_BAND_MHZ = (400.0, 800.0)
_SATURATED_SNR = 1000
"""Above this, gain errors level ρ off across a source's beam, and only flux marks its centre."""

_BEAM_ERROR = 0.01
"""A real beam is Gaussian only to about this share of its peak."""

_SIDELOBE_RADII = 3
"""The Sun and the Moon are suspected out to this many times the radius of their masks."""


class _Measured(NamedTuple):
    icrs: Floats
    ellipse_deg: Floats
    failed: Bools
    """Shape (peaks, vetoes)."""


def _amplitudes(window: Window, pixels: Ints, template: Ints, streaming: bool) -> Floats:
    """Each peak's template fitted in its row of ``pixels``: amplitude, weight, mean flux."""
    peak, place = np.nonzero(pixels >= 0)
    chosen = pixels[peak, place]
    if streaming:
        binned, level = sums.gather(window, chosen)
    else:
        flux, weight = curves.fetch(window, chosen, cached=False)
        days = [zip(flux[span], weight[span].astype(float), strict=True) for span in window.bins]
        binned, level = stack(
            [sums.sum_bin(window, *pair) for pair in zip(window.bins, days, strict=True)]
        )
    shapes = average(anchored(window.templates).T, window.bins).astype(np.float32)
    nuisance_of = window.nuisance_of(chosen, binned=True)
    fitted = np.empty((2, len(chosen)))
    for block in blocks(len(chosen), 1024):
        fitted[:, block] = project(binned, nuisance_of, block).fit(shapes[:, template[peak[block]]])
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


def _measure(window: Window, streaming: bool, peaks: Matches) -> _Measured:
    grid, config = window.folder.grid, window.config
    groups = [surroundings(peaks.pixel, grid, config.beam)]
    if isinstance(grid, RingGrid) and not config.plain:
        groups += vetoes.stripe_pixels(peaks.pixel, grid, config.beam)
    edges = np.cumsum([group.shape[1] for group in groups])[:-1]
    amplitude, weight, level = (
        np.split(values, edges, axis=1)
        for values in _amplitudes(window, np.hstack(groups), peaks.template, streaming)
    )
    if not config.plain:
        doubt = (_BEAM_ERROR * np.abs(amplitude[0]).max(axis=1, keepdims=True)) ** 2
        weight[0] /= 1 + weight[0] * doubt
    fit = localise(groups[0], amplitude[0], weight[0], grid, config.beam)
    icrs, ellipse = _in_icrs(window, fit, peaks.template, level[0])

    failed: dict[str, Bools] = {}
    if not config.plain:
        projection = window.project(
            peaks.pixel, *curves.fetch(window, peaks.pixel, cached=streaming)
        )
        signal = projection.apply(window.templates[peaks.template].T * peaks.amplitude)
        curve, match = vetoes.CurveFit(projection, signal, peaks.snr), config.vetoes.min_match
        radii = _SIDELOBE_RADII * np.array([config.masks.sun_deg, config.masks.moon_deg])
        failed = {
            "single_day": vetoes.rests_on_one_day(curve),
            "poor_fit": vetoes.fits_poorly(curve, match),
            "flicker": vetoes.flickers(
                curve, window.numbers, window.count_spikes(peaks.pixel), match
            ),
            "beam_shape": vetoes.unlike_the_beam(fit, amplitude[0][:, 0] * weight[0][:, 0] ** 0.5),
            "sun_moon": vetoes.follows_sun_or_moon(curve, window.sun_and_moon, icrs, radii),
        }
        for name, *stripe in zip(("row", "column"), amplitude[1:], weight[1:], strict=False):
            failed[name] = vetoes.is_stripe(stripe[0], stripe[1], peaks.amplitude)
    none = np.zeros(len(icrs), bool)
    return _Measured(icrs, ellipse, np.stack([failed.get(v, none) for v in VETOES], axis=1))


def detect(window: Window, matches: Matches, cluster: Cluster, streaming: bool) -> list[Detection]:
    """One detection for each source above the threshold, strongest first.

    ``matches`` ascend by pixel. Unless ``streaming``, nothing is read but the cube.
    """
    grid, config = window.folder.grid, window.config
    hits = matches[np.flatnonzero(matches.ln_lambda >= window.threshold)]
    if not len(hits.pixel):
        return []
    strength, span = hits.snr, np.ptp(window.templates, axis=1)
    if not config.plain:
        by_flux = _SATURATED_SNR + hits.amplitude * span[hits.template]
        strength = np.where(hits.snr > _SATURATED_SNR, by_flux, hits.snr)
    peaks = find_peaks(hits, strength, grid, config.beam)
    groups: list[Ints] = [np.arange(len(peaks.pixel))]
    if len(peaks.pixel) > _FEW_PEAKS:
        by_tile = (which for _, which in window.folder.by_tile(peaks.pixel))
        groups = [
            which[block] for which in by_tile for block in blocks(len(which), _PEAKS_PER_TASK)
        ]
    order, tasks = np.concatenate(groups), [peaks[group] for group in groups]
    measure = partial(_measure, window, streaming)
    parts = cluster.map(measure, tasks) if len(tasks) > 1 else [measure(tasks[0])]
    icrs, ellipse, failed = (np.concatenate(p)[np.argsort(order)] for p in zip(*parts, strict=True))

    resolution = resolution_deg(config.beam, grid, peaks.pixel)
    # At the horizon only one row sees a source, which may then lie well outside that row's beam.
    resolution[:, 1] = np.maximum(
        resolution[:, 1], 1.3 * ellipse[:, 0] * np.abs(np.cos(np.radians(ellipse[:, 2])))
    )
    best, anchor = merge_peaks(Places(icrs, resolution), is_lower_transit(grid, peaks.pixel))
    peaks, failed, templates = peaks[best], failed[best], window.templates[peaks.template[best]]
    peak_flux = peaks.amplitude * span[peaks.template]
    if isinstance(grid, RingGrid) and not config.plain:
        band = config.input.freq_range_mhz or _CHIME_BAND_MHZ
        failed[:, VETOES.index("alias")] = vetoes.is_alias(
            grid,
            config.beam,
            peaks.pixel,
            unit_shapes(templates),
            peaks.amplitude * span[peaks.template],
            band,
        )
    failed &= ~np.isin(VETOES, config.vetoes.disabled)

    ra, dec = angles_deg(icrs[anchor])
    columns = {
        "ra": ra,
        "dec": dec,
        "ra_dec_error": ellipse[anchor],
        "ln_lambda": peaks.ln_lambda,
        "peak_flux_mjy": peak_flux,
        "pixel": peaks.pixel,
        "resolution_deg": resolution[anchor],
    }
    reasons = (
        [name for name, bad in zip(VETOES, row, strict=True) if bad] for row in failed.tolist()
    )
    rows = zip(*(values.tolist() for values in columns.values()), reasons, strict=True)
    return [Detection(**dict(zip([*columns, "vetoes"], row, strict=True))) for row in rows]
