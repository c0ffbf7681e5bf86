"""What the simulated telescopes have in common."""

from abc import ABC, abstractmethod

import numpy as np

from ...schemas.base import Floats
from ...schemas.catalog import Catalog
from ...schemas.day import DayMap
from ...schemas.simulation import SkySettings
from . import instrument
from .injections import Imaging, Injections
from .observing import map_mjd

JUNK_IN_SIGMA = 1e4
"""What lies under a flag."""


class Run(ABC):
    """Each day depends on the settings, the injections and its own number, and on nothing else."""

    imaging: Imaging

    def __init__(self, settings: SkySettings, injections: Injections | None = None) -> None:
        if injections is None:
            none = np.zeros(0)
            injections = Injections(none, none, np.zeros((0, settings.days)), none)
        self.settings, self.injections = settings, injections
        self.mjd = map_mjd(settings)

    def is_missing(self, day: int) -> bool:
        return "missing_days" in self.settings.faults and instrument.is_missing(self.settings, day)

    def day(self, day: int) -> DayMap | None:
        """The flat map of day 0 to ``settings.days - 1``, or None if that day is missing."""
        if not 0 <= day < self.settings.days:
            raise IndexError(f"day {day} is outside a run of {self.settings.days} days")
        return None if self.is_missing(day) else self._day(day)

    def catalog(self) -> Catalog | None:
        """What a user would know of the steady sources."""
        return None

    @abstractmethod
    def ideal_snr(self, window_days: int = 365) -> Floats:
        """Of each injection in its brightest pixel, with thermal noise alone and no day missing."""

    @abstractmethod
    def _day(self, day: int) -> DayMap: ...
