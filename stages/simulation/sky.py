"""A simulated sky, one day at a time."""

import numpy as np

from ...schemas.base import Floats
from ...schemas.day import DayMap
from ...schemas.errors import SlowglowError
from ...schemas.simulation import SkySettings
from . import instrument
from .catalogue import source_density
from .injections import Injections, Injector
from .observing import map_mjd, sky_beam, thermal_sigma_mjy
from .seeds import stream
from .steady import steady_sky_mjy
from .sun_moon import MOON_MJY, SUN_MJY, body_response

_CATALOGUE_FAULTS = frozenset({"sources", "bright_sources", "scintillation"})
_MAX_SOURCES_IN_ALL_BEAMS = 5e7
_JUNK_IN_SIGMA = 1e4


class Sky:
    """Each day depends on the settings, the injections and its own number, and on nothing else."""

    def __init__(self, settings: SkySettings, injections: Injections | None = None) -> None:
        if injections is None:
            none = np.zeros(0)
            injections = Injections(none, none, np.zeros((0, settings.days)), none)
        self.settings, self.injections = settings, injections
        self.beam = sky_beam(settings)
        self.mjd = map_mjd(settings)
        per_beam = source_density(settings) * self.beam.ew_deg * self.beam.ns_deg
        crowded = per_beam * settings.grid.n_pixels > _MAX_SOURCES_IN_ALL_BEAMS
        if crowded and settings.faults & {"sources", "scintillation"}:
            raise SlowglowError(
                f"{per_beam:.3g} steady sources in each of {settings.grid.n_pixels} beams are too "
                "many to draw: use a narrower beam or a smaller grid"
            )
        self._injector = Injector(injections, settings.grid, self.beam, self.mjd)

    def ideal_snr(self, window_days: int = 365) -> Floats:
        """Of each injection, with thermal noise alone and no day missing."""
        return self._injector.ideal_snr(thermal_sigma_mjy(self.settings), window_days)

    def is_missing(self, day: int) -> bool:
        return "missing_days" in self.settings.faults and instrument.is_missing(self.settings, day)

    def day(self, day: int) -> DayMap | None:
        """The flat map of day 0 to ``settings.days - 1``, or None if that day is missing."""
        if not 0 <= day < self.settings.days:
            raise IndexError(f"day {day} is outside a run of {self.settings.days} days")
        if self.is_missing(day):
            return None
        flux_mjy, weight = self._observe(self._true_sky_mjy(day), day)
        return DayMap(
            grid=self.settings.grid,
            mjd=float(self.mjd[day]),
            flux_mjy=flux_mjy.ravel(),
            weight=weight.ravel(),
            source=f"simulated day {day}",
            simulated=True,
            beam=self.beam,
        )

    def _true_sky_mjy(self, day: int) -> Floats:
        settings, grid, mjd = self.settings, self.settings.grid, float(self.mjd[day])
        sky_mjy: Floats = np.broadcast_to(settings.background_mjy, grid.shape)
        if settings.faults & _CATALOGUE_FAULTS:
            sky_mjy = sky_mjy + steady_sky_mjy(settings, day).reshape(grid.shape)
        if "sun" in settings.faults:
            activity = np.exp(0.2 * instrument.wander(settings.seed, "sun", day))
            sky_mjy = sky_mjy + SUN_MJY * activity * body_response("sun", grid, self.beam, mjd)
        if "moon" in settings.faults:
            sky_mjy = sky_mjy + MOON_MJY * body_response("moon", grid, self.beam, mjd)
        return self._injector.inject(sky_mjy, day).reshape(grid.shape)

    def _observe(self, flux_mjy: Floats, day: int) -> tuple[Floats, Floats]:
        """The map as delivered, and its weights. Overwrites ``flux_mjy``."""
        settings, faults, shape = self.settings, self.settings.faults, self.settings.grid.shape
        noise: Floats = stream(settings.seed, "noise", day).standard_normal(shape)
        if "correlated_rows" in faults:
            noise = instrument.correlate_rows(settings, noise)
        if "spikes" in faults:
            noise += instrument.spikes_in_sigma(settings, day)
        if settings.noise == "uniform":
            weight = np.full(shape, settings.sigma_mjy**-2)
            noise *= settings.sigma_mjy
        else:
            sigma_mjy = thermal_sigma_mjy(settings).reshape(shape)
            weight = 1 / sigma_mjy**2
            noise *= np.where(weight > 0, sigma_mjy, 0)
        flux_mjy += noise
        if "gains" in faults:
            flux_mjy *= instrument.gain(settings, day)
        if "row_offsets" in faults:
            flux_mjy += instrument.row_offsets_mjy(settings, day)
        if "weights" in faults:
            weight *= instrument.weight_error(settings, day)
        if "gaps" in faults:
            gap = np.broadcast_to(instrument.flagged(settings, day), shape)
            flux_mjy[gap], weight[gap] = _JUNK_IN_SIGMA * noise[gap], 0
        return flux_mjy, weight
