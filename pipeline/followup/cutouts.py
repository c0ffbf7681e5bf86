"""Each candidate's cut-outs, as the numbers that its page draws."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...schemas.base import Bools, Floats
from ...schemas.candidate import Candidate
from ...stages.followup.cutouts import SIDE, cells, epoch_means, epochs
from ...stages.followup.lobes import main_lobe
from ...stages.search.bins import average
from ...stages.search.statistic import blocks
from ...stages.sky.astrometry import angles_deg, vectors_of
from ...stages.sky.beam import beam_with, covariance_deg2, offsets_deg
from ..store.sums import Reader
from ..survey.window import Window
from .curves import Curve


def _span_mjd(window: Window, chosen: Bools) -> list[float]:
    first, last = np.flatnonzero(chosen)[[0, -1]]
    return [window.days[i].mjd for i in (window.bins[first].start, window.bins[last].stop - 1)]


def _shape(window: Window, curve: Curve, delay_days: float) -> Floats:
    fitted = np.isfinite(curve.model_mjy)
    if not fitted.any():
        return np.zeros(len(window.days))
    model = curve.model_mjy[fitted] - curve.model_mjy[fitted].min()
    return np.asarray(np.interp(window.mjd + delay_days, curve.mjd[fitted], model))


def cutouts(
    window: Window, candidates: Sequence[Candidate], curves: Sequence[Curve]
) -> Iterator[dict[str, object] | None]:
    """Images of the epochs in which each source's best fit is faint and bright, in mJy."""
    if len(window.days) < 2 or not candidates:
        yield from [None] * len(candidates)
        return
    centres = np.array([one.pixel for one in candidates])
    delays = window.observed_mjd(centres) - window.mjd[-1]
    daily = np.stack([_shape(window, *one) for one in zip(curves, delays, strict=True)], axis=1)
    model = average(daily, window.bins).astype(np.float32)
    faint, bright = epochs(model)

    layout, cell_deg, middle = cells(window.model.response, centres, window.days[-1].mjd)
    owner, cell = np.nonzero(layout >= 0)
    pixels, column = np.unique(layout[owner, cell], return_inverse=True)
    bins, level = Reader(window).pixels(pixels)
    images = np.full((2, *layout.shape), np.nan)
    for part in blocks(len(owner), 2048):
        chosen, own = column[part], owner[part]
        projection = window.look.project_bins(pixels[chosen], bins.columns(chosen))
        means = epoch_means(projection, model[:, own], faint[:, own], bright[:, own])
        images[:, own, cell[part]] = level[column[part]] + means

    centre_deg = np.stack(angles_deg(middle), axis=1)
    sources = vectors_of(candidates)
    offset_deg = np.stack(offsets_deg(middle, sources), axis=1)
    for i, (candidate, curve) in enumerate(zip(candidates, curves, strict=True)):
        values = images[:, i].round(curve.decimals + 1).tolist()
        beam = beam_with(covariance_deg2(main_lobe(window.model.response, candidate.pixel)))
        yield {
            "side": SIDE,
            "cell_deg": cell_deg[i].tolist(),
            "centre_deg": centre_deg[i].tolist(),
            "offset_deg": offset_deg[i].tolist(),
            "ellipse_deg": candidate.ra_dec_error,
            "beam_deg": [beam.ns_deg, beam.ew_deg, beam.angle_deg],
            "faint": {"mjd": _span_mjd(window, faint[:, i]), "flux_mjy": values[0]},
            "bright": {"mjd": _span_mjd(window, bright[:, i]), "flux_mjy": values[1]},
        }
