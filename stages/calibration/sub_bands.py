"""Calibrating a day's sub-bands and combining them into one plane, whichever of them are flagged.

The steady sky differs from one sub-band to the next by thousands of times the noise, so a mean
over those that happen to be there is another sky every day. Instead a `SelfCal` fits each sub-band
b against its own running mean Rᵦ, and only the changes are averaged with the day's weights uᵦ. The
means enter with fixed shares fᵦ:

    plane = Σ fᵦ Rᵦ + Σ uᵦ changeᵦ.

Every calibrated survey takes this way, with one sub-band or many. Maps are as in `RunningSky`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..parallel import Each, in_turn
from ..search.model import SearchModel
from ..search.spectrum import log_frequencies
from ..search.statistic import blocks, reciprocal
from .image import ImageSelfCal
from .levelling import FilteredSelfCal, row_blocks, row_medians
from .misfit import allow_for_misfit
from .patches import nan_median
from .running_sky import RunningSky
from .selfcal import LONG_AGO, MEMORY_DAYS, Day, Epoch, Read, SelfCal
from .transit import TransitSelfCal

_MAX_OVERWEIGHT = 2.0
"""A sub-band keeps its share until that is this many times what its weight deserves."""

_DEAD = 0.02
"""A sub-band with less than this part of an even share is not used."""

_STEADY_SIGMAS, _STRAYED = 3, 3e-3
"""A pixel whose mean has strayed by more than so many σ and this share of its flux has changed."""

_LASTING_DAYS = 6
"""One that has misfitted for so long has lost or gained channels for good, and starts anew."""


def self_cal(model: SearchModel) -> SelfCal:
    """The one place where the form of the gains is decided."""
    if model.geometry.image:
        return ImageSelfCal(model)
    return FilteredSelfCal(model) if model.response.filtered else TransitSelfCal(model)


def first_sky(
    model: SearchModel,
    epochs: Sequence[Epoch],
    days: Callable[[int], Sequence[tuple[Floats, Floats]]],
    n_sub_bands: int,
) -> RunningSky:
    """From the median of each sub-band's ``days``, which flags and spikes hardly move."""
    form, totals = self_cal(model), []
    level = np.empty((n_sub_bands, model.geometry.n_pixels), np.float32)
    for b in range(n_sub_bands):
        flux, weight = np.array(days(b), np.float32).swapaxes(0, 1)
        totals.append(weight.sum(axis=1, dtype=float) + 1e-300)
        flux, beam = form.comparable(epochs, flux, weight)
        for block in blocks(level.shape[1], 2**20):
            level[b, block] = nan_median(flux[:, block], 0)
    level = level.reshape(n_sub_bands, *form.shape)
    shares = np.mean(totals / np.sum(totals, axis=0), axis=1)
    shares[shares < _DEAD / n_sub_bands] = 0
    seen = np.isfinite(level) & (shares > 0)[:, None, None]
    level = np.where(seen, level, np.nan_to_num(nan_median(np.where(seen, level, np.nan), 0)))
    nothing, astray = np.zeros(form.shape, np.float32), np.zeros(level.shape, np.int8)
    days_seen = seen.any(axis=0).astype(np.float32)
    maps = (level, seen, days_seen, nothing, nothing, astray, nothing[:, 0])
    return RunningSky(np.array([epochs[0].mjd]), shares / shares.sum(), *maps, beam_deg2=beam)


def with_sky_of(model: SearchModel, sky: RunningSky, other: RunningSky) -> RunningSky:
    """A running sky with the sky that only the other has seen.

    New sky takes the gain guessed for its first day. Starting it twice would leave a step.
    """
    if not (new := (sky.days == 0) & (other.days > 0)).any():
        return sky
    moved = self_cal(model).moved(other.level_mjy, other.seen, other.mjd.item(), sky.mjd.item())
    return replace(
        sky,
        level_mjy=np.where(new, moved, sky.level_mjy),
        seen=np.where(new, other.seen, sky.seen),
        days=np.where(new, LONG_AGO, sky.days),
        patch_mjy=np.where(new, other.patch_mjy, sky.patch_mjy),
    )


def anchored(sky: RunningSky, level_mjy: Floats, slope_mjy: Floats, mjd: float) -> RunningSky:
    """A running sky reset to the steady sky that a whole window gives for ``mjd``, NaN if unseen.

    A mean cannot tell a slow error of the gains from the sky, and strays unless it is held so.
    ``slope_mjy`` has shape (2, pixels); see `RunningSky`.
    """
    if mjd != sky.mjd.item():
        return sky
    plane = sky.plane_mjy
    step, sources = level_mjy.reshape(plane.shape) - plane, plane - nan_median(plane, 1)[:, None]
    steady = np.abs(step) < _STEADY_SIGMAS * sky.sigma_mjy[:, None] + _STRAYED * np.abs(sources)
    step = np.where(steady, step, 0).astype(np.float32)
    slope = slope_mjy.reshape(2, *step.shape)
    return replace(sky, level_mjy=sky.level_mjy + step, lag_mjy=0 * sky.lag_mjy, slope_mjy=slope)


class Plane(NamedTuple):
    """Where the weight is 0, the flux is the running mean, so that a filter may reach across."""

    flux_mjy: Floats
    weight: Floats
    tilt_mjy: Floats
    """Σ fᵦ ℓᵦ Iᵦ, from which `spectral_index` works; empty with one sub-band."""
    spikes: Ints = np.zeros(0, np.int64)
    """The flat pixels that were left out as spikes, until an adjacent day shares them."""
    spike_mjy: Floats = np.zeros(0)
    """What each would add to its flux."""
    spike_weight: Floats = np.zeros(0)


class Combined(NamedTuple):
    plane: Plane
    sky: RunningSky
    """With the day in it, and moved to its time."""
    figures: dict[str, float]
    """For the day's `Quality`."""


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
    sky: RunningSky, day: Day, misfit: Floats, ell: Floats, remembered: Floats, rows: slice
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

    worth = there * np.broadcast_to(np.asarray(day.worth, np.float32), sky.days.shape)[rows]
    days, astray = remembered[rows] + worth, sky.astray[:, rows]
    rate = (worth / np.maximum(days, LONG_AGO)).astype(np.float32)
    astray = np.where(present, (astray + 1) * (trust < 0.25) * (4 * weight < claimed), astray)
    first = present & there & (~seen | (astray >= _LASTING_DAYS))
    level += rate * common + np.where(first, 1, rate * trust) * change
    step = _sum(shares * first, change) * ~new_sky
    mixed = _Mixed(flux, variance, tilt, common, there, days, step)
    return mixed, seen | first, (astray * ~first).astype(np.int8)


def _hold_spikes(day: Day) -> tuple[Ints, Floats, Floats]:
    """Take the weight from the spikes. Returns those that leave a pixel empty, as in `Plane`."""
    new = day.spikes
    pixels = np.flatnonzero(new.any(axis=0))
    change, weight, lost = (a.reshape(len(a), -1)[:, pixels] for a in (day.change, day.weight, new))
    np.copyto(day.weight, 0, where=new)
    empty, total = ~np.where(lost, 0, weight).any(axis=0), weight.sum(axis=0)
    return pixels[empty], ((weight * change).sum(axis=0) * reciprocal(total))[empty], total[empty]


def combine(
    model: SearchModel,
    sky: RunningSky,
    epoch: Epoch,
    read: Read,
    centres_mhz: Floats,
    each: Each = in_turn,
) -> Combined:
    """Calibrate one day against the running sky, and add it to that."""
    form, elapsed = self_cal(model), epoch.mjd - sky.mjd.item()
    masked, drift = form.masked(epoch.mjd).reshape(form.shape), form.drift_share(elapsed)

    def unmasked(b: int) -> tuple[Floats, Floats]:
        flux, weight = (np.asarray(a, np.float32).reshape(form.shape) for a in read(b))
        return flux, weight * ~masked

    day = form.fit(sky, epoch, unmasked, each)
    held = _hold_spikes(day)
    misfit = day.weight * sky.seen
    if model.geometry.ring and model.band and len(model.band.channel_mhz) > len(misfit):
        allow_for_misfit(day.level, day.change, misfit, drift, each)
    ell = log_frequencies(centres_mhz, sky.shares).astype(np.float32)[:, None, None]
    mix = partial(_mix, sky, day, misfit, ell, form.remembered(sky.days, elapsed))
    mixed, *kept = zip(*each(mix, row_blocks(day.level)), strict=True)
    total, variance, tilt, common, there, days, step = map(np.vstack, zip(*mixed, strict=True))
    seen, astray = (np.concatenate(values, axis=1) for values in kept)
    del mixed, kept, misfit

    patch = sky.patch_mjy
    if patch.any():
        anywhere = np.asarray(sky.seen.any(axis=0, keepdims=True))
        patch = form.moved(patch[None], anywhere, sky.mjd.item(), epoch.mjd)[0]
    total, usual = total + patch, np.sqrt(variance)
    today = row_medians(usual, there)[:, 0]
    if drift:  # how far the sky itself may have changed, as one standard deviation
        structure = 1.4826 * row_medians(np.abs(total - row_medians(total, there)), there)
        usual = np.sqrt(variance + (drift / 3 * structure) ** 2)
    variance += form.added_variance(np.where(there, common, np.nan), usual, epoch.mjd)
    weight = np.divide(1, variance, out=np.zeros_like(variance), where=there)
    plane = Plane(total, weight, tilt if len(ell) > 1 else tilt[:0], *held)

    figures = {"masked_fraction": masked.mean()}
    if there.any():
        figures |= {} if day.gain_error is None else {"gain_error": day.gain_error}
        spiked = day.spikes.any(axis=0)
        outliers = spiked | (np.abs(common) > model.config.calibration.spike_sigma * usual)
        figures |= {
            "sigma_mjy": np.median(today[today > 0]),
            "gain": 1 + np.median(day.gain),
            "gain_rms": day.gain.std(),
            "offset_rms_mjy": day.offset_mjy.std(),
            "outlier_fraction": (outliers & (sky.days > 0))[there | spiked].mean(),
        }
    sigma = np.where(today * sky.sigma_mjy > 0, sky.sigma_mjy, np.maximum(today, sky.sigma_mjy))
    sigma *= np.where(today > 0, today / np.maximum(sigma, 1e-30), 1) ** (1 / MEMORY_DAYS)
    sky = replace(
        sky,
        mjd=np.array([epoch.mjd]),
        level_mjy=day.level,
        seen=seen,
        days=days,
        patch_mjy=patch - step,
        spiked=day.spiked,
        astray=astray,
        sigma_mjy=sigma,
        lag_mjy=day.lag_mjy,
    )
    return Combined(plane, sky, {name: float(value) for name, value in figures.items()})


def _sum(shares: Floats, values: Floats) -> Floats:
    """Σ over sub-bands, with no array of the products."""
    return np.asarray(np.einsum("brc,brc->rc", np.broadcast_to(shares, values.shape), values))


def _normalised(parts: Floats) -> Floats:
    return np.asarray(parts / np.maximum(parts.sum(axis=0), np.float32(1e-30)))
