"""What the calibration asks of each kind of map: the form of its gains, and how its sky moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats
from ...schemas.grid import Beam
from ..parallel import Each
from ..search.model import SearchModel
from .masks import masked_pixels, sun_ridge
from .running_sky import RunningSky

Read = Callable[[int], tuple[Floats, Floats]]
"""Gives a sub-band's flux and weight."""

MEMORY_DAYS = 8.0
"""Where the sky drifts: long enough to average the noise down, short enough to follow it."""

LONG_AGO = 1e-6
"""The least that a mean is worth, in days, once its sky has been seen."""

_MEMORY_MAPS = 100
"""Where the sky stands still, the mean forgets only what is many visits old."""

_DRIFT_A_DAY, _MAX_DRIFT_DAYS = 3e-3, 60
"""A day's drift can change an alias by this share, and a sub-band by as much of what is its own."""


class Epoch(NamedTuple):
    """What is known of a day besides its pixels."""

    mjd: float
    beam: Beam | None = None
    """An image's own."""
    own_share: float = 0.0
    """Its part in the running mean already, as for a day of the warm-up."""


class Day(NamedTuple):
    """A day against the running mean. The first four have a map for each sub-band."""

    level: Floats
    """The running means, moved to the day."""
    change: Floats
    weight: Floats
    """The inverse of the variance that was measured."""
    spikes: Bools
    """Outliers that have not stood out lately, and so are left out."""
    spiked: Floats
    """The new `RunningSky.spiked`, one map."""
    gain: Floats
    """Less one: the band's mean, in each column that has data."""
    offset_mjy: Floats
    """Likewise, in each row."""
    worth: Floats | float = 1.0
    """How much of a usual day it counts for in the running mean."""
    gain_error: float | None = None
    """The fractional scatter that is left in bright sources, where that is measured."""
    lag_mjy: Floats = np.zeros(0)
    """See `RunningSky`."""


class SelfCal(ABC):
    """Fits a day's gains against the running mean. Get one from `sub_bands.self_cal`."""

    def __init__(self, model: SearchModel) -> None:
        self.model, self.geometry = model, model.geometry
        self.shape = (1, *model.geometry.grid.shape)[-2:]

    @abstractmethod
    def fit(self, sky: RunningSky, epoch: Epoch, read: Read, each: Each) -> Day:
        """``read`` gives single-precision maps of `shape`, with no weight where `masked`."""

    def masked(self, mjd: float) -> Bools:
        """The pixels that are not searched on a day, flat."""
        model = self.model
        return masked_pixels(self.geometry, mjd, model.config.masks, model.response.echoes)

    def with_ridge(self, mjd: float) -> Bools:
        """The pixels that the Sun may light through the whole meridian, flat."""
        return sun_ridge(self.geometry, mjd, self.model.config.masks, None, np.ones(0, bool))

    def comparable(
        self, epochs: Sequence[Epoch], flux: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Maps of shape (days, pixels) whose median is a first sky, with NaN where missing.

        Also returns that sky's `RunningSky.beam_deg2`.
        """
        hidden = [self.masked(one.mjd) | self.with_ridge(one.mjd) for one in epochs]
        return np.where((weight > 0) & ~np.array(hidden), flux, np.nan), np.zeros(0)

    def moved(self, maps: Floats, seen: Bools, since_mjd: float, mjd: float) -> Floats:
        """Several maps of the sky as they will be at ``mjd``."""
        return maps

    def added_variance(self, change: Floats, sigma: Floats, mjd: float) -> Floats | float:
        """For faults that show only in the mean ``change`` of the sub-bands, NaN where missing."""
        return 0.0

    def remembered(self, days: Floats, elapsed: float) -> Floats:
        """What a mean of so many days is still worth, when the next map comes."""
        if self.geometry.ring is None:
            return np.asarray(days * (1 - 1 / _MEMORY_MAPS))
        faded = days * np.exp(-abs(elapsed) / MEMORY_DAYS)
        return np.asarray(np.maximum(faded, LONG_AGO * (days > 0)))

    def drift_share(self, elapsed: float) -> float:
        """Of the steady sky, the most by which drift has changed it since the running mean."""
        days = min(abs(elapsed), _MAX_DRIFT_DAYS) + MEMORY_DAYS
        return _DRIFT_A_DAY * days if self.geometry.ring else 0.0
