"""Levelling a day's sub-bands and combining them into one plane, whichever of them are flagged.

The steady sky differs from one sub-band to the next by thousands of times the noise, so a mean
over those that happen to be there is another sky every day. Instead each sub-band b is fitted
against its own running mean Rᵦ,

    delivered = (1 + gainᵦ(RA)) Rᵦ + shiftᵦ(RA) ∂Rᵦ/∂RA + offsetᵦ(el) + changeᵦ,

and only the changes are averaged with the day's weights uᵦ. The means enter with fixed shares fᵦ:

    plane = Σ fᵦ Rᵦ + Σ uᵦ changeᵦ.

Maps have shape (el, ra) and are in mJy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...schemas.base import Bools, Floats, Ints
from ..search.model import SearchModel
from ..search.nuisance import columns_drifted
from ..search.spectrum import log_frequencies
from .levelling import levelled, row_medians, slope_of
from .masks import masked_pixels, sun_ridge
from .patches import nan_median

_MEMORY_DAYS = 8.0
"""Long enough to average the noise down, short enough to follow the drift and the variables."""
_MAX_OVERWEIGHT = 2.0
"""A sub-band keeps its share until that is this many times what its weight deserves."""
_DEAD = 0.02
"""A sub-band with less than this part of an even share is not used."""
_MISFIT_ROWS, _MISFIT_COLUMNS = 40, 5
"""Channels are flagged by column, and their aliases fall on many rows."""
_MISFIT_SAMPLES = 4.0
"""A misfit is as smooth as the sky, so a filter averages it down this much less than noise."""
_DRIFT_A_DAY, _MAX_DRIFT_DAYS = 3e-3, 60
"""A day's drift can change an alias by this share, and a sub-band by as much of what is its own."""
_LONE_SIGMA = 5.0
_VARIES_OVER_DRIFT = 3.5
"""Few sources vary by more than this many times that. A lost channel changes its alias by more."""
_LOBE_COLUMNS = 33
_LASTING_DAYS = 6
"""One that has misfitted for so long has lost or gained channels for good, and starts anew."""


@dataclass(frozen=True)
class RunningSky:
    """What recent days have shown in each sub-band."""

    mjd: Floats
    """Shape (1,): the newest day in it."""
    shares: Floats
    """fᵦ, shape (sub-bands,)."""
    level_mjy: Floats
    """Rᵦ, shape (sub-bands, el, ra). A sub-band that is away follows the changes of the others."""
    seen: Bools
    """The same shape: whether the sub-band itself has ever been there."""
    days: Floats
    """Shape (el, ra): how many days the mean is worth."""
    patch_mjy: Floats
    """Added to the plane, so that it takes no step when a sub-band is first seen."""
    spiked: Bools
    """Pixels that stood out alone on the newest day. If they do so again, that is the sky."""
    astray: Ints
    """Shape as ``level_mjy``: for how many days each sub-band has disagreed with the rest."""
    sigma_mjy: Floats
    """Shape (el,): the plane's usual noise; 0 in rows never seen."""

    @staticmethod
    def start(
        shape: tuple[int, ...],
        mjd: float,
        days: Callable[[int], Sequence[tuple[Floats, Floats]]],
        n_sub_bands: int,
    ) -> "RunningSky":
        """From the median of each sub-band's ``days``, which flags and spikes hardly move."""
        level, totals = np.empty((n_sub_bands, *shape), np.float32), []
        for b in range(n_sub_bands):
            flux, weight = np.array(days(b), np.float32).swapaxes(0, 1)
            level[b] = nan_median(np.where(weight > 0, flux, np.nan), 0).reshape(shape)
            totals.append(weight.sum(axis=1, dtype=float) + 1e-300)
        shares = np.mean(totals / np.sum(totals, axis=0), axis=1)
        shares[shares < _DEAD / n_sub_bands] = 0
        seen = np.isfinite(level) & (shares > 0)[:, None, None]
        level = np.where(seen, level, np.nan_to_num(nan_median(np.where(seen, level, np.nan), 0)))
        nothing, astray = np.zeros(shape), np.zeros(level.shape, np.int8)
        maps = (level, seen, 1.0 * seen.any(axis=0), nothing, nothing > 0, astray, nothing[:, 0])
        return RunningSky(np.array([mjd]), shares / shares.sum(), *maps)

    @property
    def plane_mjy(self) -> Floats:
        """The steady sky as the plane shows it; NaN where it has never been seen."""
        mean = np.tensordot(self.shares.astype(np.float32), self.level_mjy, 1) + self.patch_mjy
        return np.where(self.days > 0, mean, np.nan).astype(np.float32)


class Plane(NamedTuple):
    """Where the weight is 0, the flux is the running mean, so that a filter may reach across."""

    flux_mjy: Floats
    weight: Floats
    tilt_mjy: Floats
    """Σ fᵦ ℓᵦ Iᵦ, from which `spectral_index` works."""


def _in_blocks(values: Floats) -> Floats:
    """The standard deviation about zero in each column of runs of rows, ignoring NaN."""
    result, n_blocks = np.empty_like(values), max(1, len(values) // _MISFIT_ROWS)
    for rows in np.array_split(np.arange(len(values)), n_blocks):
        spread = 1.4826 * np.nan_to_num(nan_median(np.abs(values[rows]), 0))
        result[rows] = ndimage.maximum_filter1d(ndimage.median_filter(spread, _MISFIT_COLUMNS), 3)
    return result


def _allow_for_misfit(level: Floats, change: Floats, weight: Floats, elapsed: float) -> None:
    """Lower the weights where a sub-band changes unlike the rest, by more than the sky could.

    That happens when one of its channels is flagged, and takes its aliases along. Drift does it
    too, and so do the lobes of a source that varies; those must pass, or the plane would step.
    """
    if len(live := np.flatnonzero(weight.any(axis=(1, 2)))) < 3:
        return
    odd = np.where(weight[live] > 0, change[live], np.nan)
    odd -= (shared := nan_median(odd, 0))
    drift = _DRIFT_A_DAY * (min(abs(elapsed), _MAX_DRIFT_DAYS) + _MEMORY_DAYS)
    mean, wide = level[live].mean(axis=0), 2 * _MISFIT_COLUMNS + 1
    lobes = ndimage.maximum_filter(np.nan_to_num(np.abs(shared)), (3, _LOBE_COLUMNS))
    lobes = np.maximum(lobes, _LONE_SIGMA * 1.4826 * np.nan_to_num(nan_median(np.abs(odd), 0)))
    lively = ndimage.maximum_filter1d(_in_blocks(shared), wide)
    for b, excess in zip(live.tolist(), odd, strict=True):
        own = np.where(weight[b] > 0, level[b] - mean, np.nan)
        drifted = drift * ndimage.maximum_filter1d(_in_blocks(own), wide)
        common = _in_blocks(excess) ** 2 - drifted**2 - lively**2
        # One bright alias shows in few rows.
        nearby = ndimage.maximum_filter(np.nan_to_num(np.abs(own)), (3, wide))
        nearby *= _VARIES_OVER_DRIFT * drift
        lone = (np.nan_to_num(excess) ** 2 - nearby**2 - lobes**2) * weight[b]
        lone = ndimage.maximum_filter1d(np.where(lone > _LONE_SIGMA**2, lone, 0), wide)
        weight[b] /= 1 + _MISFIT_SAMPLES * np.maximum(common * weight[b] - 2, lone)


def combine(
    model: SearchModel,
    sky: RunningSky,
    mjd: float,
    read: Callable[[int], tuple[Floats, Floats]],
    centres_mhz: Floats,
) -> tuple[Plane, RunningSky]:
    """The day's plane, and the running sky with the day in it (if it is the newest).

    ``read(b)`` gives a sub-band's flux and weight.
    """
    ring = model.geometry.ring
    assert ring is not None
    grid, masks = ring.grid, model.config.masks
    masked = masked_pixels(ring, mjd, masks, model.response.echoes)
    masked |= sun_ridge(ring, mjd, masks, None, np.ones(0, bool))
    masked = masked.reshape(grid.shape)
    # The sky's known motion is no timing error, and stays in the plane.
    moved = columns_drifted(model.response, sky.mjd.item(), mjd)
    level: Floats = np.zeros(sky.level_mjy.shape, np.float32)
    change, weight = np.zeros_like(level), np.zeros_like(level)
    shares = sky.shares.astype(np.float32)[:, None, None]
    spiked = np.zeros(grid.shape, bool)
    for b in np.flatnonzero(sky.shares).tolist():
        flux, claimed = (np.asarray(a, np.float32).reshape(grid.shape) for a in read(b))
        given = (sky.level_mjy[b], sky.seen[b], flux, claimed * ~masked)
        level[b], change[b], weight[b], spikes = levelled(grid, *given, moved)
        weight[b, spikes & ~sky.spiked] = 0
        spiked |= spikes

    # New sky starts from what is there. Elsewhere a new sub-band shows only how it differs.
    present, elapsed = weight > 0, mjd - sky.mjd.item()
    new_sky: Bools = np.asarray(~sky.seen.any(axis=0))
    fresh, claimed = weight * new_sky, weight * sky.seen
    weight = claimed.copy()
    if model.band and len(model.band.channel_mhz) > model.band.n_sub_bands:
        _allow_for_misfit(level, change, weight, elapsed)
    weight += fresh
    part = np.minimum(shares, _MAX_OVERWEIGHT * _normalised(weight))
    trust, part = part / np.maximum(shares, 1e-30), _normalised(part)
    common = _sum(part, change)
    change -= common
    # Sub-bands differ a little in how they change, which matters only where shares are unmet.
    variance = _sum(part**2, np.divide(1, weight, out=np.zeros_like(weight), where=weight > 0))
    variance += ((part - shares) ** 2).sum(axis=0) * _sum(part, change**2) * ~new_sky
    there: Bools = part.sum(axis=0) > 0
    patch = sky.patch_mjy - moved * slope_of(grid, sky.patch_mjy, ~new_sky)
    total = _sum(shares, level) + patch + common + new_sky * _sum(shares * present, change)
    ell = log_frequencies(centres_mhz, sky.shares).astype(np.float32)[:, None, None]
    tilt = _sum(shares * ell, level) + _sum(shares * ell * trust, change)
    plane = Plane(total, np.divide(1, variance, out=np.zeros_like(variance), where=there), tilt)
    if elapsed < 0:
        return plane, sky

    days = np.maximum(sky.days * np.exp(-elapsed / _MEMORY_DAYS), 1e-6 * (sky.days > 0)) + there
    rate = (there / np.maximum(days, 1)).astype(np.float32)
    astray = np.where(
        present, (sky.astray + 1) * (trust < 0.25) * (4 * weight < claimed), sky.astray
    )
    first = present & there & (~sky.seen | (astray >= _LASTING_DAYS))
    astray = (astray * ~first).astype(np.int8)
    level += rate * common + np.where(first, 1, rate * trust) * change
    patch = patch - _sum(shares * first, change) * ~new_sky
    seen = sky.seen | first
    today = row_medians(np.sqrt(variance), there)[:, 0]
    sigma = np.where(today * sky.sigma_mjy > 0, sky.sigma_mjy, np.maximum(today, sky.sigma_mjy))
    sigma *= np.where(today > 0, today / np.maximum(sigma, 1e-30), 1) ** (1 / _MEMORY_DAYS)
    return plane, RunningSky(
        np.array([mjd]), sky.shares, level, seen, days, patch, spiked, astray, sigma
    )


def _sum(shares: Floats, values: Floats) -> Floats:
    """Σ over sub-bands, with no array of the products."""
    return np.asarray(np.einsum("brc,brc->rc", np.broadcast_to(shares, values.shape), values))


def _normalised(parts: Floats) -> Floats:
    return np.asarray(parts / np.maximum(parts.sum(axis=0), np.float32(1e-30)))
