"""What the light curves of a filtered plane hold besides new sources: drift, and variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..response import Response
from ..search.bins import average
from ..search.nuisance import NoiseTerms, drift, sky_motion
from ..search.statistic import Nuisance, Projection, blocks
from ..sky.beam import SIGMA_PER_FWHM
from . import variability
from .filter import Filter
from .leaks import envelope
from .locate import place_of
from .plan import History

_LEVER_RAD = 0.02
"""How far the sources that reach a pixel through their lobes typically lie from it."""
_TAILS = {True: 0.55, False: 2.0}
"""The search's priors over the `drift_terms`' errors, with a catalogue and without. The first
holds two pixels in three. Beside a source that the map has placed badly, drift lies far out."""
_LEVER_TAILS = {True: 0.55, False: 0.8}
"""The same for motion across that lever, which a badly placed source hardly adds to."""
_DILATION = 1.5
"""Aberration changes the distances between sources, which the filter cannot take for a shift."""
_MIN_HISTORY_DAYS = 12
_RELEARN, _MAX_RELEARNINGS = 0.6, 4
_ECHOES = 3
_PRECESSION = 1
"""The part of `sky_motion` that grows steadily. It stands for the turn, and for any creep."""


@dataclass(frozen=True)
class FilteredNoise(NoiseTerms):
    """The `NoiseTerms` of filtered planes: how the sky's motion shows in each output.

    Lobes move with their source, not with the pixel that they fall in. So besides the pixel's own
    displacement, the sky's turn about it and its dilation count, times the sources' distance.
    """

    response: Response
    filter: Filter
    motion: Floats
    """From `sky_motion`."""
    prior_scale: float = 1.0
    shares: Mapping[int, float] = field(default_factory=dict)
    """By which the fluxes of some pixels have been divided."""

    @staticmethod
    def of(response: Response, filter: Filter, mjd: Floats, prior_scale: float) -> "FilteredNoise":
        return FilteredNoise(response, filter, sky_motion(mjd, filter.plan.epoch_mjd), prior_scale)

    def binned(self, bins: list[slice]) -> "FilteredNoise":
        motion = np.stack([average(part, bins) for part in self.motion])
        return replace(self, motion=motion.astype(np.float32))

    @property
    def tails(self) -> float:
        return _TAILS[self.filter.plan.is_listed]

    def share_of(self, pixels: Ints) -> Floats | float:
        return np.array([self.shares.get(p, 1.0) for p in pixels.tolist()]) if self.shares else 1.0

    def daily_weight(self, pixels: Ints, weight: Floats) -> Floats:
        squared = self.share_of(pixels) ** 2
        return np.asarray(self.filter.daily_weight(pixels, weight / squared) * squared)

    def nuisance(self, pixels: Ints, lag: Floats | None = None) -> Nuisance:
        kind, place = self.motion.dtype, self.filter.place[pixels]
        sigma = np.radians(self.response.fwhm_deg(place)) * SIGMA_PER_FWHM
        south = np.where(self.response.geometry.is_lower_transit(place), -1, 1)
        east, up = drift(self.response, self.motion, place, lag)
        east *= sigma[0].astype(kind)
        up *= (south * sigma[1]).astype(kind)
        radial = self.response.geometry.directions(place).T.astype(kind)
        terms = (self.filter.drift[:, pixels] / self.share_of(pixels)).astype(kind)
        means, errors, aliases, (alias_east, alias_error, size) = np.split(terms, [3, 6, 12])
        basis = np.empty((6, *up.shape), kind)
        basis[0], basis[3], basis[4] = up, east, self.motion[0, :, _PRECESSION, None]
        np.square(up, out=basis[1])
        np.multiply(up, east, out=basis[2])
        np.matmul(self.motion[0, :, 3:], radial, out=basis[5])
        expected = np.einsum("kp,ktp->tp", means, basis[:3]) + self.motion[0] @ aliases
        lever = _LEVER_RAD * size * _LEVER_TAILS[self.filter.plan.is_listed] / self.tails
        # Meridians converge, so a drift east is not quite the shift that the filter removes.
        skew = lever / np.maximum(np.hypot(*radial[:2]), _LEVER_RAD)
        # These four shapes span every motion, and so whatever the aliases are doing.
        errors[0], skew, lever = np.hypot([errors[0], skew, lever], alias_error)
        widths = np.array([*errors, np.hypot(skew, alias_east), lever, _DILATION * lever], kind)
        basis *= widths[:, None] * kind.type(self.tails * self.prior_scale)
        return Nuisance(expected, basis)


class Bright(NamedTuple):
    """Candidates, whose light reaches the sources around them."""

    pixels: Ints
    flux: Floats
    weight: Floats
    """Shape (days, candidates)."""


def _echoes(noise: FilteredNoise, outputs: Ints, bright: Bright) -> Floats:
    """The candidates' light curves that may show most in each output: (terms, days, outputs)."""
    ring, days = noise.response.geometry.ring, np.arange(len(bright.flux))
    assert ring is not None
    curves = bright.flux - noise.nuisance(bright.pixels).expected
    for curve, seen in zip(curves.T, bright.weight.T > 0, strict=True):
        curve[:] = (
            np.interp(days, days[seen], curve[seen] - curve[seen].mean()) if seen.any() else 0
        )
    places = place_of(ring, noise.filter.place[outputs, None])
    reach = envelope(noise.filter.imager, places, place_of(ring, bright.pixels))
    most = np.argsort(-reach * curves.std(axis=0), axis=1)[:, :_ECHOES].T
    return np.asarray(
        curves[:, most].swapaxes(0, 1) * np.take_along_axis(reach.T, most, 0)[:, None]
    )


def _less_drift(
    noise: FilteredNoise, flux: Floats, weight: Floats, bright: Bright, calmer: float
) -> Floats:
    own, result = noise.filter, np.empty(flux.shape, np.float32)
    for block in blocks(flux.shape[1], 512):
        outputs = np.arange(block.start, block.stop) + noise.response.geometry.n_pixels
        # A source that varies must not pass for drift, so that is fitted as the search fits it.
        slow = own.plan.sources.rms_mjy[own.watched[block]] ** 2 + own.red[outputs]
        slow *= calmer**2
        trusted = weight[:, block] / (1 + weight[:, block] * own.coherent_days * slow.astype(float))
        expected, basis = noise.nuisance(outputs)
        terms = Nuisance(
            expected, np.concatenate([basis / noise.tails, _echoes(noise, outputs, bright)])
        )
        result[:, block] = Projection(flux[:, block].astype(float), trusted, terms).residual[
            : len(flux)
        ]
    return result


def watched_curves(
    noise: FilteredNoise, mjd: Floats, flux: Floats, weight: Floats, bright: Bright
) -> Floats:
    """The watched sources' light curves, (days, sources), less their mean, drift and candidates.

    The more they are taken to vary, the less drift is fitted and the more they seem to. So a sky
    that proves much calmer than the filter expected is fitted again.
    """
    calmer = 1.0
    for _ in range(_MAX_RELEARNINGS):
        curves = _less_drift(noise, flux, weight, bright, calmer)
        seen = history_of(noise.filter, mjd, curves, weight)
        median = variability.median_modulation(seen.variance, seen.sources.flux_mjy, seen.seen)
        if median is None or median > _RELEARN * calmer * seen.median:
            break
        calmer = median / seen.median
    return curves


def history_of(filter: Filter, mjd: Floats, curves: Floats, weight: Floats) -> History:
    """What `watched_curves` show of the sources that have days enough."""
    days, total = np.count_nonzero(weight, axis=0), weight.sum(axis=0, dtype=float)
    enough = np.flatnonzero(days >= _MIN_HISTORY_DAYS)
    scatter = np.einsum("ts,ts,ts->s", weight, curves, curves, dtype=float) - days + 1
    # A variance measured on n days is uncertain by √(2/n) times that of the noise.
    variance, error = (values[enough] / total[enough] for values in (scatter, np.sqrt(2 * days)))
    background = filter.red[filter.imager.grid.n_pixels + enough]
    sources, seen = filter.plan.sources[filter.watched[enough]], variability.share_seen(mjd)
    return History(enough, sources, variance, error, background, filter.plan.median, seen)


def of_sources(
    noise: NoiseTerms, shares: Mapping[int, float], pixels: Ints, flux: Floats, weight: Floats
) -> tuple[NoiseTerms, Floats, Floats]:
    """Light curves as the fluxes of the sources that these pixels show ``shares`` of. ρ is kept."""
    if not isinstance(noise, FilteredNoise):
        return noise, flux, weight
    noise = replace(noise, shares=shares)
    return noise, flux / noise.share_of(pixels), weight * noise.share_of(pixels) ** 2
