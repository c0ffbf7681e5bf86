"""Self-calibration of a transit telescope's maps that no point-source filter will follow.

Each sub-band is fitted against its running mean R,

    delivered = (1 + gain(RA)) R + offset(declination) + glow(RA) + change,

and its noise is measured by row, by column and against flux. A mean lags behind a pixel that
changes slowly, and that lag is no noise, so it is followed too. Arrays over pixels are flat.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats
from ..parallel import Each
from ..response import Response
from ..search.nuisance import displacement
from ..search.priors import empty_sky, significant, slopes
from ..sky.geometry import Geometry
from .gains import Gains, fit_gains, robust_scale, sample_of, separate_glow
from .masks import sun_height, sun_ridge
from .noise import measure_noise
from .patches import patch_variance, spread_patches
from .running_sky import RunningSky
from .selfcal import Day, Epoch, Read, SelfCal

_MIN_PIXELS = 30
"""Fewer give no median worth having, so such a day is only masked."""
_MIN_CALIBRATORS, _CALIBRATOR_SIGMA = 30, 10
"""So many sources, so far above the daily noise, outvote a transient among them."""
_SOURCE_PIXELS, _CONFUSED = 300, 0.3
"""No source lights more pixels than this, or this share of a map; so more need no counting."""
_MIN_SCALE = 0.3
"""Weights are never taken to overstate the noise by more than this, as in a noiseless map."""
_REFIT_SHARE = 0.02
"""Sunlit patches over this share of the map have pulled the gains, which are then fitted again."""
_CLEAN = 0.5
"""The noise is measured where patches add less than this share of the variance."""
_CROWDED = 0.2
"""With sources in a smaller share of the pixels, transients could be most of them."""
_UNCALIBRATED = 0.03
"""The share of its flux by which a source that is no calibrator may be off."""
_STANDS_OUT = 2 / 3
"""Of ``spike_sigma``. Noise hardly ever reaches that, and a source near the limit nearly always."""
_ALIKE, _FADING = 5, 0.7
"""An outlier is no spike if it is within this factor of a recent one, which fades so with each map.
Interference seldom strikes one pixel twice in a few maps, but a source that flickers does."""
_MEAN_NOISE, _FEW_DAYS = 1.25, 6.0
"""A mean of n days and its lag add about this over n to a day's variance, up to that of so few."""
_CLEAR_SIGMAS = 3


def calibrators(geometry: Geometry, sources: Floats, sigma: Floats) -> Bools:
    """Pixels whose sources may steer the gain: well above the noise, and many of them.

    A gain fitted to only a few would follow a transient among them and erase it. ``sigma`` is
    infinite in pixels that cannot be used.
    """
    bright = np.abs(sources) > _CALIBRATOR_SIGMA * sigma
    pixels, usable = np.flatnonzero(bright), np.count_nonzero(np.isfinite(sigma))
    if len(pixels) < min(_SOURCE_PIXELS * _MIN_CALIBRATORS, _CONFUSED * usable):
        around = geometry.neighbours(pixels)
        summits = sources[pixels] >= sources[around].max(axis=1, initial=-np.inf, where=around >= 0)
        if summits.sum() < _MIN_CALIBRATORS:
            bright[:] = False
    return bright


@lru_cache(maxsize=2)
def _beams_in_row(response: Response) -> Floats:
    """How many independent samples each row has."""
    geometry, pixels = response.geometry, np.arange(response.geometry.n_pixels)
    width = geometry.pixel_size_deg(pixels)[0] / response.zenith_fwhm_deg[0]
    return np.asarray(geometry.table(np.minimum(width, 1)).sum(axis=1))


class _Compared(NamedTuple):
    """A sub-band against its mean. Each map is 0 where it is unusable."""

    excess: Floats
    response: Floats
    """The flux that the gain is taken to multiply."""
    structure: Floats
    """The flux of the steady sources."""
    steady: Bools
    """Those of them that are `calibrators`."""
    variance: Floats
    """Of the excess, as the weights claim; infinite where it is unusable."""
    step: Floats
    """What the sky's drift has been taken to add to the mean."""


class _Fitted(NamedTuple):
    """The maps of one sub-band's `Day`."""

    level: Floats
    change: Floats
    weight: Floats
    outlying: Floats
    """The change in σ."""
    worth: Floats
    lag: Floats


class TransitSelfCal(SelfCal):
    """For a ring map or HEALPix, by the rows and columns of its `Geometry`."""

    def _floor(self, level: Floats, seen: Bools) -> Floats:
        """The map of the empty sky's level in each row, in the shape given."""
        return empty_sky(self.geometry, np.where(seen, level, np.nan).ravel()).reshape(level.shape)

    def moved(self, maps: Floats, seen: Bools, since_mjd: float, mjd: float) -> Floats:
        if self.geometry.ring is None:
            return maps
        response, result = self.model.response, maps.copy()
        shift = displacement(response, since_mjd, mjd)
        for level, there in zip(result, seen, strict=True):
            # Row offsets do not drift, so they are kept out of the slopes.
            sources = there * (level - self._floor(level, there))
            level += there * (shift * slopes(response, sources)).sum(axis=0)
        return result

    def fit(self, sky: RunningSky, epoch: Epoch, read: Read, each: Each) -> Day:
        maps = np.zeros((len(_Fitted._fields), *sky.level_mjy.shape), np.float32)
        if sky.slope_mjy.size:  # which holds what the rows are too coarse to show
            shift = displacement(self.model.response, sky.mjd.item(), epoch.mjd)
            moved = sky.level_mjy + sky.seen * (shift * sky.slope_mjy).sum(axis=0)
        else:
            moved = self.moved(sky.level_mjy, sky.seen, sky.mjd.item(), epoch.mjd)
        days = self.remembered(sky.days, epoch.mjd - sky.mjd.item()).ravel()
        lag = sky.lag_mjy if sky.lag_mjy.size else np.zeros_like(moved)

        def one(b: int) -> tuple[Gains, float]:
            given = (*read(b), moved[b], moved[b] - sky.level_mjy[b], lag[b])
            flat = (values.astype(float).ravel() for values in given)
            found, gains, error = self._sub_band(epoch, sky.seen[b].ravel(), days, *flat)
            maps[:, b] = np.reshape(found, (len(maps), *self.shape))
            return gains, error

        gains, errors = zip(*each(one, np.flatnonzero(sky.shares).tolist()), strict=True)
        found, shares = _Fitted(*maps), sky.shares[sky.shares > 0]
        there = self.geometry.table(1.0 * found.weight.any(axis=0).ravel())
        outlying = found.outlying / self.model.config.calibration.spike_sigma
        allowed = np.maximum(_ALIKE * sky.spiked, 1)
        spikes, largest = outlying > allowed, np.minimum(outlying.max(axis=0), allowed)
        # A spike's rim is part of it, and would otherwise be left standing alone.
        around = self.geometry.neighbours(np.flatnonzero(spikes.any(axis=0)))
        beside = np.zeros(self.geometry.n_pixels + 1, bool)
        beside[around] = True
        spikes |= beside[:-1].reshape(self.shape) & (outlying > _STANDS_OUT * allowed)
        lately = np.maximum(largest * (largest > _STANDS_OUT), np.float32(_FADING) * sky.spiked)
        return Day(
            *found[:3],
            spikes=spikes,
            spiked=np.where(found.weight.any(axis=0), lately, sky.spiked),
            gain=(shares @ [one.gain for one in gains])[there.any(axis=0)],
            offset_mjy=(shares @ [one.offset_mjy for one in gains])[there.any(axis=1)],
            worth=found.worth.max(axis=0),
            gain_error=float(shares @ errors),
            lag_mjy=np.where(spikes, lag, found.lag),
        )

    def _sub_band(
        self,
        epoch: Epoch,
        seen: Bools,
        days: Floats,
        flux: Floats,
        weight: Floats,
        level: Floats,
        step: Floats,
        lag: Floats,
    ) -> tuple[_Fitted, Gains, float]:
        """``days`` is what the mean is still worth, and ``step`` how drift has just changed it."""
        geometry, response = self.geometry, self.model.response
        excess, there = np.where(seen, flux - level, np.nan), weight > 0
        there &= ~sun_ridge(geometry, epoch.mjd, self.model.config.masks, excess, there)
        usable, claimed = there & seen, 1 / np.where(there, weight, 1)
        if (n_usable := np.count_nonzero(usable)) < _MIN_PIXELS:
            none = Gains(np.zeros(geometry.n_columns), np.zeros(geometry.n_rows), 0)
            maps = (there * (flux - level), there * weight, 0 * level, 1.0 * there)
            return _Fitted(level, *maps, lag), none, 0.0

        floor, sigma = self._floor(level, seen), np.where(usable, np.sqrt(claimed), np.inf)
        sources = usable * (level - floor)
        steady, structure = calibrators(geometry, sources, sigma), significant(sources, sigma)
        # The mean and its lag add this share to the variance, unless the day is part of them.
        unsure = -epoch.own_share or _MEAN_NOISE / np.maximum(days, _FEW_DAYS)
        gained = floor + sources * steady
        expected = sigma**2 * (1 + unsure)
        day = _Compared(np.where(usable, excess, 0), gained, structure, steady, expected, step)
        gains, further, added = self._gains(day, epoch.mjd)
        level, gain = level + further * step, geometry.spread(np.maximum(1 + gains.gain, 1e-3))
        change = there * ((flux - gains.offsets(geometry)) / gain - level)

        claimed, clean = claimed / gain**2, usable & (added < _CLEAN * claimed)
        clean = clean if np.count_nonzero(clean) >= _MIN_PIXELS else usable
        lag = lag * np.minimum(days, 1) * (not epoch.own_share)
        residual = usable * (change - lag)
        expected = claimed * (1 + unsure) * max(1 - gains.parameters / n_usable, 0.5)
        bright, beams = structure * steady, _beams_in_row(response)
        noise = measure_noise(geometry, residual, expected, bright, clean, beams)
        thermal = claimed * geometry.spread((noise.row[:, None] * noise.column) ** 2)
        sample = sample_of(usable)
        typical = max(np.median(np.abs(level[sample])), 10 * np.median(claimed[sample]) ** 0.5)
        # An error in a patch is partly fitted as a gain, so brighter pixels suffer in proportion.
        errors = noise.gain_error**2 + added / typical**2
        weight = there / (thermal + added + errors * (level + change - floor) ** 2)
        usual = np.sqrt(thermal * (1 + unsure) + added + errors * structure**2)
        worth = there * thermal / (thermal + added)
        lag = lag + residual * worth / (days + 1)
        return (
            _Fitted(level, change, weight, np.abs(residual) / usual, worth, lag),
            gains,
            noise.gain_error,
        )

    def _gains(self, day: _Compared, mjd: float) -> tuple[Gains, float, Floats]:
        """The gains; how many steps further the sky has drifted; and the variance to add.

        Maps that were regridded to a fixed frame do not drift, and their step comes out as -1.
        """
        geometry, response, usable = self.geometry, self.model.response, np.isfinite(day.variance)
        variance = day.variance + (_UNCALIBRATED * day.structure * ~day.steady) ** 2
        maps, further = (day.excess, day.response, day.structure), 0.0
        gains = fit_gains(geometry, *maps, variance)
        if day.step.any() and day.steady.any():
            residual = gains.residual(geometry, day.excess, day.response)
            pull = day.step / (variance + residual**2 / 9)
            if abs(pull @ residual) > _CLEAR_SIGMAS * np.sqrt(pull @ day.step):
                further = float(pull @ residual / (pull @ day.step))
                maps = (day.excess - further * day.step * usable, *maps[1:])
                gains = fit_gains(geometry, *maps, variance, gains)
        added: Floats = np.zeros(geometry.n_pixels)
        sigma = np.sqrt(day.variance)
        for again in (True, False):
            common = gains
            if np.count_nonzero(day.steady) > _CROWDED * np.count_nonzero(usable):
                gains = separate_glow(geometry, common, *maps, variance + added)
            residual = np.where(usable, gains.residual(geometry, *maps[:2]), np.nan)
            z = (residual[::7] / sigma[::7])[(usable & (added == 0))[::7]]
            scaled = np.where(usable, sigma * max(robust_scale(z), _MIN_SCALE), np.nan)
            patches = patch_variance(response, residual, scaled, sun_height(geometry, mjd) > 0)
            added = spread_patches(response, patches)
            if not again or np.count_nonzero(added) < _REFIT_SHARE * geometry.n_pixels:
                break
            gains = fit_gains(geometry, *maps, variance + added, common)
        return gains, further, added
