"""From confirmed pixels to located, vetted sources: `pick_peaks`, `measure`, then `assemble`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.candidate import Detection
from ..response.base import resolution_deg
from ..sky.astrometry import angles_deg
from .evidence import Evidence, Sources
from .look import Look
from .peaks import Places, find_peaks, merge_peaks
from .statistic import Matches
from .vetoes import VETOES, PeakVeto, SourceVeto

_ELLIPSE_REACH = 1.3
"""At the horizon only one row sees a source, which may then lie well outside that row's beam. So
two peaks may be one source out to this many times the ellipse's north-south extent."""


class Measured(NamedTuple):
    """Of some peaks."""

    pixel: Ints
    icrs: Floats
    ellipse_deg: Floats
    share: Floats
    change_mjy: Floats
    steady_mjy: Floats
    snr: Floats
    """Of both transits, in quadrature."""
    failed: Bools
    """Shape (peaks, vetoes), in the order of `VETOES`."""

    @staticmethod
    def join(parts: "Sequence[Measured]", peaks: Matches) -> "tuple[Matches, Measured]":
        """Those of ``peaks`` that were measured, in their order, and their measurements."""
        pixel, *others = (np.concatenate(field) for field in zip(*parts, strict=True))
        peaks, order = peaks[np.flatnonzero(np.isin(peaks.pixel, pixel))], pixel.argsort()
        order = order[np.searchsorted(pixel[order], peaks.pixel)]
        return peaks, Measured(peaks.pixel, *(field[order] for field in others))


def pick_peaks(
    look: Look, matches: Matches, rank: Callable[[Ints], Floats] | None = None
) -> tuple[Matches, Matches]:
    """The hits, ascending by pixel as ``matches`` do; and their peaks, strongest first.

    Strength is ρ, unless ``rank`` gives another for some pixels.
    """
    hits, saturated = matches[matches.ln_lambda >= look.threshold], look.model.saturated_snr
    by_flux = saturated + look.change_mjy(hits)
    strength = np.where(hits.snr > saturated, by_flux, hits.snr)
    if rank and len(hits.pixel):
        strength = rank(hits.pixel)
    return hits, find_peaks(hits, strength, look.model.response)


def measure(evidence: Evidence) -> Measured:
    """Locate some peaks, and put them to the vetoes that judge each alone."""
    failed = np.zeros((len(evidence), len(VETOES)), bool)
    tests = [
        (column, veto)
        for column, (name, veto) in enumerate(VETOES.items())
        if isinstance(veto, PeakVeto) and evidence.look.model.applies(name)
    ]
    for column, veto in sorted(tests, key=lambda test: test[1].last_resort):
        if not veto.last_resort:
            failed[:, column] = veto.test(evidence)
        elif (rest := np.flatnonzero(~failed.any(axis=1))).size:
            failed[rest, column] = veto.test(evidence[rest])
    snr = np.hypot(evidence.peaks.snr, np.maximum(evidence.other_transit[0], 0))
    sizes = (evidence.share, evidence.change_mjy, evidence.steady_mjy, snr)
    return Measured(evidence.peaks.pixel, *evidence.position, *sizes, failed)


def assemble(look: Look, peaks: Matches, measured: Measured) -> list[Detection]:
    """Merge the peaks of each source, and put the sources to the vetoes that compare them."""
    model, (_, icrs, ellipse, share, change, steady_mjy, snr, failed) = look.model, measured
    resolution = resolution_deg(model.response, peaks.pixel)
    north_south = _ELLIPSE_REACH * ellipse[:, 0] * np.abs(np.cos(np.radians(ellipse[:, 2])))
    resolution[:, 1] = np.maximum(resolution[:, 1], north_south)
    lower = model.geometry.is_lower_transit(peaks.pixel)
    best, anchor = merge_peaks(Places(icrs, resolution), lower)
    sources, failed = (
        Sources(look, peaks[best], icrs[anchor], ellipse[anchor], (change / share)[best]),
        failed[best],
    )
    for column, (name, veto) in enumerate(VETOES.items()):
        if isinstance(veto, SourceVeto) and model.applies(name):
            failed[:, column] = veto.test(sources)

    ra, dec = angles_deg(sources.icrs)
    columns = {
        "ra": ra,
        "dec": dec,
        "ra_dec_error": sources.ellipse_deg,
        "ln_lambda": sources.peaks.ln_lambda,
        "peak_flux_mjy": sources.peak_flux_mjy,
        "pixel": sources.peaks.pixel,
        "snr": snr[best],
        "steady_mjy": steady_mjy[best],
        "pixel_share": share[best],
        "resolution_deg": resolution[anchor],
    }
    reasons = (
        [name for name, bad in zip(VETOES, row, strict=True) if bad] for row in failed.tolist()
    )
    rows = zip(*(values.tolist() for values in columns.values()), reasons, strict=True)
    return [Detection(**dict(zip([*columns, "vetoes"], row, strict=True))) for row in rows]
