"""What the light curves of a filtered plane hold besides new sources: drift, and variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...schemas.base import Floats, Ints
from ..response import Response
from ..search.bins import average
from ..search.nuisance import NoiseTerms, drift, sky_motion
from ..search.statistic import Nuisance, Projection, reciprocal
from ..sky.beam import SIGMA_PER_FWHM
from . import variability
from .filter import Filter
from .plan import History

_LEVER_RAD = 0.02
"""How far the sources that reach a pixel through their lobes typically lie from it."""
_MIN_HISTORY_DAYS = 12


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
    shares: Mapping[int, float] = field(default_factory=dict)
    """By which the fluxes of some pixels have been divided."""

    @staticmethod
    def of(response: Response, filter: Filter, mjd: Floats) -> "FilteredNoise":
        return FilteredNoise(response, filter, sky_motion(mjd, filter.plan.epoch_mjd))

    def binned(self, bins: list[slice]) -> "FilteredNoise":
        motion = np.stack([average(part, bins) for part in self.motion])
        return replace(self, motion=motion.astype(np.float32))

    def share_of(self, pixels: Ints) -> Floats | float:
        return np.array([self.shares.get(p, 1.0) for p in pixels.tolist()]) if self.shares else 1.0

    def daily_weight(self, pixels: Ints, weight: Floats) -> Floats:
        squared = self.share_of(pixels) ** 2
        return np.asarray(self.filter.daily_weight(pixels, weight / squared) * squared)

    def nuisance(self, pixels: Ints, lag: Floats | None = None) -> Nuisance:
        kind, place = self.motion.dtype, self.filter.place[pixels]
        sigma = np.radians(self.response.fwhm_deg(place)) * SIGMA_PER_FWHM
        east, north = drift(self.response, self.motion, place, lag) * sigma[:, None].astype(kind)
        radial = self.response.geometry.directions(place).T.astype(kind)
        turn, dilation = self.motion[0, :, :3] @ radial, self.motion[0, :, 3:] @ radial
        *terms, size = (self.filter.drift[:, pixels] / self.share_of(pixels)).astype(kind)
        up = np.where(self.response.geometry.is_lower_transit(place), -north, north)
        shapes, far = np.array([up, up**2, up * east]), _LEVER_RAD * size
        # Meridians converge, so a drift east is not quite the shift that the filter removes.
        skew = far / np.maximum(np.hypot(*radial[:2]), _LEVER_RAD)
        basis = [*(np.array(terms[3:])[:, None] * shapes), skew * east, far * turn, far * dilation]
        return Nuisance(np.einsum("kp,ktp->tp", terms[:3], shapes), np.array(basis, kind))


def excess_variance(noise: FilteredNoise, flux: Floats, weight: Floats) -> Floats:
    """Of the watched sources' light curves (days, sources), beyond drift and noise: mJy²."""
    outputs = np.arange(flux.shape[1]) + noise.response.geometry.n_pixels
    # A source that varies must not pass for drift, so the drift is fitted as the search fits it.
    slow = noise.filter.plan.sources.rms_mjy[noise.filter.watched] ** 2 + noise.filter.red[outputs]
    trusted = weight / (1 + weight * noise.filter.coherent_days * slow)
    residual = Projection(flux.astype(float), trusted, noise.nuisance(outputs)).residual[
        : len(flux)
    ]
    scatter = (weight * residual**2).sum(axis=0) - np.count_nonzero(weight, axis=0) + 1
    return np.asarray(scatter * reciprocal(weight.sum(axis=0, dtype=float)))


def history_of(noise: FilteredNoise, mjd: Floats, flux: Floats, weight: Floats) -> History | None:
    """What the watched sources' light curves teach the next filter."""
    own = noise.filter
    enough = np.flatnonzero(np.count_nonzero(weight, axis=0) >= _MIN_HISTORY_DAYS)
    if not enough.size:
        return None
    variance = excess_variance(noise, flux, weight)[enough]
    background = own.red[noise.response.geometry.n_pixels + enough]
    # A variance measured on n days is uncertain by √(2/n) times that of the noise.
    days = np.count_nonzero(weight, axis=0)[enough]
    error = np.sqrt(2 * days) / weight.sum(axis=0, dtype=float)[enough]
    sources = own.plan.sources[own.watched[enough]]
    return History(
        sources, variance, error, background, own.plan.median, variability.share_seen(mjd)
    )


def of_sources(
    noise: NoiseTerms, shares: Mapping[int, float], pixels: Ints, flux: Floats, weight: Floats
) -> tuple[NoiseTerms, Floats, Floats]:
    """Light curves as the fluxes of the sources that these pixels show ``shares`` of. ρ is kept."""
    if not isinstance(noise, FilteredNoise):
        return noise, flux, weight
    noise = replace(noise, shares=shares)
    return noise, flux / noise.share_of(pixels), weight * noise.share_of(pixels) ** 2
