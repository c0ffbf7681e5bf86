"""Self-calibration of images, whose beam, flux scale, alignment and smooth sky change.

The running mean R is kept in the beam B₀ that was typical of the warm-up. An image is smoothed
only along an axis on which it is sharper than that, to the beam B, and then

    delivered(x + shift) = scale × (K ∗ R + smooth sky + change),        B = K ∗ B₀.

Every beam has a peak of 1, so a point source has the same flux in R and in the change.

The steady sources are always taken out at the scale and the shift that they show. But the image
itself is corrected only up to ``calibration.max_correction``. More than that is seldom an error
of calibration that a new source is sure to share, so the rest goes into the errors. Images have
shape (y, x) and are in mJy a beam; beams are second moments in pixels², shape (2, 2).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...schemas.base import Bools, Floats
from ...schemas.grid import Beam
from ..parallel import Each
from ..sky.beam import beam_with, covariance_deg2, covariance_in_pixels, typical_beam
from .convolution import covering, restored, smoothed, widened, width_of
from .gains import robust_scale, sample_of
from .registration import STEEPEST, Registration, register
from .running_sky import RunningSky
from .selfcal import Day, Epoch, Read, SelfCal
from .whitening import whitened, without_smooth_sky

_NOISE_BEAMS = 14.0
"""The noise is measured over a Gaussian this many times the beam's width: some 400 beams."""
_CLIP, _MEAN_CLIPPED = 3.0, 0.9950
"""The mean of min(z², 3²) for a unit Gaussian."""
_ANY = 1e3
"""A limit on the corrections that none reaches."""
_BEAM_ERROR = 0.25
"""Of what a change of beam does to the mean, since no beam is just the Gaussian that is stated."""
_EXTENDED_ERROR, _POINT_SIGMAS = 0.2, 3
"""Of emission that is wider than the beam, which each visit's short baselines catch differently.
A point source has next to none beyond so many of the beam's σ."""
_SOURCE_SIGMAS = 3
"""What lies within so many σ of the mean's own noise is no source."""


class _Compared(NamedTuple):
    """An image on the mean's pixels and flux scale."""

    change: Floats
    """With the smooth sky still in it."""
    sigma: Floats
    """As its weights claim; infinite where it is missing."""
    model: Floats
    """The mean in its beam."""
    beam: Floats
    registration: Registration
    uncorrected: float
    """The share of its flux by which a source may be off, for the scale and shift not applied."""


def _measured(change: Floats, sigma: Floats, beam: Floats) -> Floats:
    """The noise that the change really has, from place to place; infinite where it is missing."""
    there = np.isfinite(sigma)
    squares = np.square(change / sigma)
    overall = robust_scale(np.sqrt(squares.take(sample_of(there)))) ** 2 or 1
    local: Floats = np.array(overall, np.float32)
    for _ in range(2):
        clipped = np.minimum(squares, np.float32(_CLIP**2) * local)
        local = smoothed(clipped, there, _NOISE_BEAMS * width_of(beam)) / np.float32(_MEAN_CLIPPED)
    return np.asarray(sigma * np.sqrt(np.where(local > 0, local, np.float32(1))))


def _rim(seen: Bools, beam: Floats) -> Bools:
    """Where a source may reach in from sky that the mean lacks, and so cannot be predicted."""
    reach = math.ceil(_POINT_SIGMAS * math.sqrt(np.diag(beam).max()))
    return widened(np.pad(~seen, 1, constant_values=True), reach)[1:-1, 1:-1]


def _model_error(day: _Compared, level: Floats, seen: Bools, noise: float) -> Floats:
    """The variance, mJy², by which the steady sources may be off. ``noise`` is the mean's own."""
    width = width_of(day.beam)
    sources = np.maximum(np.abs(day.model) - np.float32(_SOURCE_SIGMAS * noise), 0)
    extended = ndimage.grey_opening(sources, 2 * round(_POINT_SIGMAS * width) + 1)
    variance = np.square(np.float32(np.hypot(day.registration.scatter, day.uncorrected)) * sources)
    variance += np.square(np.float32(_EXTENDED_ERROR) * extended)
    cut_off = np.maximum(sources, np.abs(day.change)) * (_rim(seen, day.beam) & (sources > 0))
    variance += np.square(cut_off)
    # A source that is shifted or blurred errs on its flanks as much as at its peak.
    variance = ndimage.maximum_filter(variance, 2 * round(width) + 1)
    reshaped = np.square(np.float32(_BEAM_ERROR) * (day.model - level))
    return np.asarray(variance + reshaped * (variance > 0))


class ImageSelfCal(SelfCal):
    """For images that an interferometer has restored with a Gaussian beam."""

    def _in_pixels(self, beam: Beam | None) -> Floats:
        assert self.geometry.image is not None and beam is not None
        return covariance_in_pixels(beam, self.geometry.image)

    def _compared(
        self,
        level: Floats,
        seen: Bools,
        usual: Floats,
        epoch: Epoch,
        flux: Floats,
        weight: Floats,
        limit: float,
    ) -> _Compared:
        """``usual`` is the beam of ``level``, and ``limit`` the largest correction."""
        beam = covering(own := self._in_pixels(epoch.beam), usual)
        sigma: Floats = np.full_like(weight, np.inf)
        np.power(weight, -0.5, out=sigma, where=weight > 0)
        flux, sigma = restored(flux, own, beam, sigma=sigma)
        model = restored(level, usual, beam)[0]
        found = register(model, flux, np.where(seen, sigma, np.float32(np.inf)), beam)
        scale = np.float32(np.clip(found.scale, 1 / (1 + limit), 1 + limit))
        widths = np.sqrt(np.diag(beam))
        shift = found.shift / max(float(np.linalg.norm(found.shift / widths)) / limit, 1)
        flux, sigma = restored(flux, beam, beam, -shift, sigma)
        steady = restored(model, beam, beam, found.shift - shift)[0] * np.float32(found.scale)
        rest = [found.scale / scale - 1, *(STEEPEST * (found.shift - shift) / widths)]
        uncorrected = float(np.linalg.norm(rest))
        return _Compared((flux - steady) / scale, sigma / scale, model, beam, found, uncorrected)

    def comparable(
        self, epochs: Sequence[Epoch], flux: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Each is registered on a full and sharp one, and then all on their median."""
        typical = typical_beam([epoch.beam for epoch in epochs if epoch.beam])
        usual, nothing = self._in_pixels(typical), np.zeros(self.shape, np.float32)
        flux, weight = (values.reshape(-1, *self.shape) for values in (flux, weight))

        def matched(i: int, level: Floats, seen: Bools) -> tuple[Floats, Registration]:
            day = self._compared(level, seen, usual, epochs[i], flux[i], weight[i], _ANY)
            image = level + without_smooth_sky(day.change, day.sigma, day.beam)[0]
            return np.where(np.isfinite(day.sigma), image, np.float32(np.nan)), day.registration

        widths = [width_of(covering(self._in_pixels(epoch.beam), usual)) for epoch in epochs]
        best = int(np.argmax(np.count_nonzero(weight, axis=(1, 2)) / widths))
        first = matched(best, nothing, nothing > 0)[0]
        level, seen, found = np.nan_to_num(first), np.isfinite(first), []
        for i in range(len(epochs)):
            flux[i], registration = matched(i, level, seen)
            found.append(registration)
        shift = np.median([one.shift for one in found], axis=0)
        scale = np.float32(np.median([one.scale for one in found]))
        for image in flux:
            gaps: Floats = np.where(np.isnan(image), np.float32(np.inf), np.float32(1))
            moved, gaps = restored(np.nan_to_num(image), usual, usual, shift, gaps)
            image[:] = np.where(np.isfinite(gaps), scale * moved, np.nan)
        return flux.reshape(len(epochs), -1), covariance_deg2(typical)

    def fit(self, sky: RunningSky, epoch: Epoch, read: Read, each: Each) -> Day:
        level, seen, usual = sky.level_mjy[0], sky.seen[0], beam_with(sky.beam_deg2)
        limit = self.model.config.calibration.max_correction
        day = self._compared(level, seen, self._in_pixels(usual), epoch, *read(0), limit)
        change, weight, worth = np.zeros_like(level), np.zeros_like(level), 1.0
        if (sample := sample_of(np.isfinite(day.sigma))).size:
            change, sigma = whitened(day.change, day.sigma, day.beam)
            # The mean adds this share to the change's variance, unless the day is part of it.
            days = np.maximum(sky.days, 1)
            unsure = -epoch.own_share or seen / days
            sigma = _measured(change / np.sqrt(1 + unsure), sigma, day.beam)
            noise = float(np.median(sigma.take(sample)))
            # New sky has no mean yet, and the image itself says where its sources are.
            day = day._replace(model=np.where(seen, day.model, change))
            mean_noise = noise / np.sqrt(np.median(days.take(sample)))
            errors = _model_error(day, np.where(seen, level, change), seen, mean_noise)
            new = np.maximum(np.abs(change) - np.float32(_SOURCE_SIGMAS) * sigma, 0)
            weight = 1 / (np.square(sigma) + errors + np.square(np.float32(day.uncorrected) * new))
            if (known := sky.sigma_mjy[sky.sigma_mjy > 0]).size:
                worth = min((float(np.median(known)) / noise) ** 2, 1.0)
            # A wide beam or a high scale magnifies the mean's errors, which would then overshoot.
            area = (width_of(day.beam) / width_of(self._in_pixels(usual))) ** 2
            worth /= max(area / 2, 1) * max(day.registration.scale / (1 + limit), 1)
        none, gain = np.zeros(sky.seen.shape, bool), np.array([day.registration.scale - 1])
        maps = sky.level_mjy.copy(), change[None], weight[None]
        return Day(
            *maps,
            spikes=none,
            spiked=sky.spiked,
            gain=gain,
            offset_mjy=0 * gain,
            worth=worth,
            gain_error=day.registration.scatter,
        )
