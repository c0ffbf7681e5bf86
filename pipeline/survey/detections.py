"""From confirmed pixels to located, vetted sources."""

import math
from functools import partial

import numpy as np

from ...schemas.candidate import Detection
from ...schemas.config import VETOES
from ...schemas.grid import RingGrid
from ...stages.search import vetoes
from ...stages.search.false_alarm import unit_shapes
from ...stages.search.peaks import Places, find_peaks, merge_peaks, resolution_deg
from ...stages.search.statistic import Matches
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.pixels import is_lower_transit, neighbours
from ..cluster import Cluster
from .measures import measure
from .window import Window

_PEAKS_PER_TASK = 512
_FEW_PEAKS = 200
"""So few are measured sooner here than sent to the workers."""

_CHIME_BAND_MHZ = (400.0, 800.0)
_SATURATED_SNR = 1000
"""Above this, gain errors level ρ off across a source's beam, and only flux marks its centre."""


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
    order, n_peaks = np.argsort(peaks.pixel), len(peaks.pixel)
    n_tasks = 2 * math.ceil(n_peaks / _PEAKS_PER_TASK / 2) if n_peaks > _FEW_PEAKS else 1
    tasks = [peaks[group] for group in np.array_split(order, n_tasks)]
    lit = hits.pixel[:0] if config.plain else np.union1d(hits.pixel, neighbours(grid, hits.pixel))
    task = partial(measure, window, streaming, lit)
    parts = cluster.map(task, tasks) if len(tasks) > 1 else [task(tasks[0])]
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
            grid, config.beam, peaks.pixel, unit_shapes(templates), peak_flux, band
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
