"""Levelling a day's sub-bands and combining them into one plane, whichever of them are flagged.

The steady sky differs from one sub-band to the next by thousands of times the noise, so a mean
over those that happen to be there is another sky every day. Instead each sub-band b is fitted
against its own running mean Rᵦ,

    delivered = (1 + gainᵦ(RA)) Rᵦ + shift(RA) ∂Rᵦ/∂RA + offsetᵦ(el) + changeᵦ,

and only the changes are averaged with the day's weights uᵦ. The means enter with fixed shares fᵦ:

    plane = Σ fᵦ Rᵦ + Σ uᵦ changeᵦ.

Maps have shape (el, ra) and are in mJy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..parallel import Each, in_turn
from ..search.model import SearchModel
from ..search.nuisance import columns_drifted
from ..search.spectrum import log_frequencies
from .levelling import Day, levelled, moved_east, row_blocks, row_medians
from .masks import masked_pixels, sun_height, sun_ridge
from .misfit import allow_for_misfit
from .patches import nan_median, patch_variance, spread_patches

_MEMORY_DAYS = 8.0
"""Long enough to average the noise down, short enough to follow the drift and the variables."""
ERA_DAYS = 16
"""Drift has left no running sky fit for a day that is later than this. Such days build up skies of
their own, one for each run of so many days."""
_LONG_AGO = 1e-6
"""The least that a mean is worth, in days, once its sky has been seen."""
_MAX_OVERWEIGHT = 2.0
"""A sub-band keeps its share until that is this many times what its weight deserves."""
_DEAD = 0.02
"""A sub-band with less than this part of an even share is not used."""
_DRIFT_A_DAY, _MAX_DRIFT_DAYS = 3e-3, 60
"""A day's drift can change an alias by this share, and a sub-band by as much of what is its own."""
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
        model: SearchModel,
        mjd: Sequence[float],
        days: Callable[[int], Sequence[tuple[Floats, Floats]]],
        n_sub_bands: int,
    ) -> "RunningSky":
        """From the median of each sub-band's ``days``, which flags and spikes hardly move."""
        shape, masked = model.geometry.grid.shape, np.array([_masked(model, t) for t in mjd])
        level, totals = np.empty((n_sub_bands, *shape), np.float32), []
        for b in range(n_sub_bands):
            flux, weight = np.array(days(b), np.float32).swapaxes(0, 1)
            level[b] = nan_median(np.where((weight > 0) & ~masked, flux, np.nan), 0).reshape(shape)
            totals.append(weight.sum(axis=1, dtype=float) + 1e-300)
        shares = np.mean(totals / np.sum(totals, axis=0), axis=1)
        shares[shares < _DEAD / n_sub_bands] = 0
        seen = np.isfinite(level) & (shares > 0)[:, None, None]
        level = np.where(seen, level, np.nan_to_num(nan_median(np.where(seen, level, np.nan), 0)))
        nothing, astray = np.zeros(shape), np.zeros(level.shape, np.int8)
        maps = (level, seen, 1.0 * seen.any(axis=0), nothing, nothing > 0, astray, nothing[:, 0])
        return RunningSky(np.array(mjd[:1]), shares / shares.sum(), *maps)

    def with_sky_of(self, other: "RunningSky", model: SearchModel) -> "RunningSky":
        """With the sky that only the other has seen.

        New sky takes the gain guessed for its first day. Starting it twice would leave a step.
        """
        if not (new := (self.days == 0) & (other.days > 0)).any():
            return self
        ring = model.geometry.ring
        assert ring is not None
        columns = columns_drifted(model.response, other.mjd.item(), self.mjd.item())
        level = self.level_mjy.copy()
        for own, theirs, seen in zip(level, other.level_mjy, other.seen, strict=True):
            own[new] = moved_east(ring.grid, theirs, seen, columns)[0][new]
        seen, patch = (
            np.where(new, other.seen, self.seen),
            np.where(new, other.patch_mjy, self.patch_mjy),
        )
        days = np.where(new, _LONG_AGO, self.days)
        return replace(self, level_mjy=level, seen=seen, days=days, patch_mjy=patch)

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


class Combined(NamedTuple):
    plane: Plane
    sky: RunningSky
    """With the day in it, and moved to its time."""
    figures: dict[str, float]
    """For the day's `Quality`."""


def _masked(model: SearchModel, mjd: float) -> Bools:
    geometry, masks = model.geometry, model.config.masks
    masked = masked_pixels(geometry, mjd, masks, model.response.echoes)
    return masked | sun_ridge(geometry, mjd, masks, None, np.ones(0, bool))


def _drift_share(elapsed: float) -> float:
    """Of the steady sky, the most by which drift has changed it since the running mean."""
    return _DRIFT_A_DAY * (min(abs(elapsed), _MAX_DRIFT_DAYS) + _MEMORY_DAYS)


class _Mixed(NamedTuple):
    """Maps of shape (el, ra)."""

    flux: Floats
    """Less the patch."""
    variance: Floats
    tilt: Floats
    common: Floats
    """The change that the sub-bands share."""
    there: Bools
    days: Floats
    step: Floats
    """In the running mean, from sub-bands that start anew."""


def _mix(
    sky: RunningSky, day: Day, misfit: Floats, ell: Floats, elapsed: float, rows: slice
) -> tuple[_Mixed, Bools, Ints]:
    """Average some rows' changes, and bring ``day.level`` up to date there.

    ``misfit`` is the weight that is left after `allow_for_misfit`. Also returns the new ``seen``
    and ``astray``.
    """
    level, change, weight = (values[:, rows] for values in day[:3])
    shares, seen = sky.shares.astype(np.float32)[:, None, None], sky.seen[:, rows]
    # New sky starts from what is there. Elsewhere a new sub-band shows only how it differs.
    present, claimed, new_sky = weight > 0, weight * seen, ~seen.any(axis=0)
    weight = misfit[:, rows] + weight * new_sky
    part = np.minimum(shares, _MAX_OVERWEIGHT * _normalised(weight))
    trust, part = part / np.maximum(shares, 1e-30), _normalised(part)
    common = _sum(part, change)
    change -= common
    # Sub-bands differ a little in how they change, which matters only where shares are unmet.
    variance = _sum(part**2, 1 / np.maximum(weight, np.float32(1e-37)))
    variance += ((part - shares) ** 2).sum(axis=0) * _sum(part, change**2) * ~new_sky
    there = part.sum(axis=0) > 0
    flux = _sum(shares, level) + common + new_sky * _sum(shares * present, change)
    tilt = _sum(shares * ell, level) + _sum(shares * ell * trust, change)

    days = sky.days[rows]
    days = np.maximum(days * np.exp(-abs(elapsed) / _MEMORY_DAYS), _LONG_AGO * (days > 0)) + there
    rate, astray = (there / np.maximum(days, 1)).astype(np.float32), sky.astray[:, rows]
    astray = np.where(present, (astray + 1) * (trust < 0.25) * (4 * weight < claimed), astray)
    first = present & there & (~seen | (astray >= _LASTING_DAYS))
    level += rate * common + np.where(first, 1, rate * trust) * change
    step = _sum(shares * first, change) * ~new_sky
    mixed = _Mixed(flux, variance, tilt, common, there, days, step)
    return mixed, seen | first, (astray * ~first).astype(np.int8)


def combine(
    model: SearchModel,
    sky: RunningSky,
    mjd: float,
    read: Callable[[int], tuple[Floats, Floats]],
    centres_mhz: Floats,
    each: Each = in_turn,
) -> Combined:
    """``read(b)`` gives a sub-band's flux and weight."""
    ring, elapsed = model.geometry.ring, mjd - sky.mjd.item()
    assert ring is not None
    grid, masked = ring.grid, _masked(model, mjd).reshape(ring.grid.shape)
    # The sky's known motion is no timing error, and stays in the plane.
    moved = columns_drifted(model.response, sky.mjd.item(), mjd)

    def unmasked(b: int) -> tuple[Floats, Floats]:
        flux, weight = (np.asarray(a, np.float32).reshape(grid.shape) for a in read(b))
        return flux, weight * ~masked

    day = levelled(grid, sky.level_mjy, sky.seen, sky.shares, unmasked, moved, each)
    np.copyto(day.weight, 0, where=day.spikes & ~sky.spiked)
    spiked, misfit = np.asarray(day.spikes.any(axis=0)), day.weight * sky.seen
    if model.band and len(model.band.channel_mhz) > model.band.n_sub_bands:
        allow_for_misfit(day.level, day.change, misfit, _drift_share(elapsed), each)
    ell = log_frequencies(centres_mhz, sky.shares).astype(np.float32)[:, None, None]
    parts = each(partial(_mix, sky, day, misfit, ell, elapsed), row_blocks(day.level))
    mixed, *kept = zip(*parts, strict=True)
    total, variance, tilt, common, there, days, step = map(np.vstack, zip(*mixed, strict=True))
    seen, astray = (np.concatenate(values, axis=1) for values in kept)

    patch = moved_east(grid, sky.patch_mjy, np.asarray(sky.seen.any(axis=0)), moved)[0]
    total = total + patch
    # How far the sky itself may have changed, as one standard deviation.
    structure = 1.4826 * row_medians(np.abs(total - row_medians(total, there)), there)
    usual = np.sqrt(variance + (_drift_share(elapsed) / 3 * structure) ** 2)
    today = row_medians(np.sqrt(variance), there)[:, 0]
    if model.filters:
        daytime, judged = sun_height(ring, mjd) > 0, np.where(there, common, np.nan)
        patches = patch_variance(model.response, judged, usual, daytime)
        variance += spread_patches(model.response, patches).reshape(grid.shape)
    plane = Plane(total, np.divide(1, variance, out=np.zeros_like(variance), where=there), tilt)
    figures = {"masked_fraction": masked.mean()}
    if there.any():
        outliers = spiked | (np.abs(common) > model.config.calibration.spike_sigma * usual)
        gain = day.gain[there.any(axis=0)]
        figures |= {
            "sigma_mjy": np.median(today[today > 0]),
            "gain": 1 + np.median(gain),
            "gain_rms": gain.std(),
            "offset_rms_mjy": day.offset_mjy[there.any(axis=1)].std(),
            "outlier_fraction": (outliers & (sky.days > 0))[there].mean(),
        }
    sigma = np.where(today * sky.sigma_mjy > 0, sky.sigma_mjy, np.maximum(today, sky.sigma_mjy))
    sigma *= np.where(today > 0, today / np.maximum(sigma, 1e-30), 1) ** (1 / _MEMORY_DAYS)
    maps = (day.level, seen, days, patch - step, spiked, astray, sigma)
    sky = RunningSky(np.array([mjd]), sky.shares, *maps)
    return Combined(plane, sky, {name: float(value) for name, value in figures.items()})


def _sum(shares: Floats, values: Floats) -> Floats:
    """Σ over sub-bands, with no array of the products."""
    return np.asarray(np.einsum("brc,brc->rc", np.broadcast_to(shares, values.shape), values))


def _normalised(parts: Floats) -> Floats:
    return np.asarray(parts / np.maximum(parts.sum(axis=0), np.float32(1e-30)))
