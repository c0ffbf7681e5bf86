"""A simulated sky with a Gaussian beam, one day at a time."""

import numpy as np

from ...schemas.base import Floats
from ...schemas.day import DayMap
from ...schemas.errors import SlowglowError
from ...schemas.simulation import SkySettings
from . import instrument
from .catalogue import source_density
from .injections import Injections, Injector
from .observing import sky_beam, thermal_sigma_mjy
from .run import JUNK_IN_SIGMA, Run
from .seeds import stream
from .steady import steady_sky_mjy
from .sun_moon import bodies, body_response

_CATALOGUE_FAULTS = frozenset({"sources", "bright_sources", "scintillation"})
_MAX_SOURCES_IN_ALL_BEAMS = 5e7


class Sky(Run):
    """The sky through a Gaussian beam, in one channel."""

    def __init__(self, settings: SkySettings, injections: Injections | None = None) -> None:
        super().__init__(settings, injections)
        self.beam = sky_beam(settings)
        per_beam = source_density(settings) * self.beam.ew_deg * self.beam.ns_deg
        crowded = per_beam * settings.grid.n_pixels > _MAX_SOURCES_IN_ALL_BEAMS
        if crowded and settings.faults & {"sources", "scintillation"}:
            raise SlowglowError(
                f"{per_beam:.3g} steady sources in each of {settings.grid.n_pixels} beams are too "
                "many to draw: use a narrower beam or a smaller grid"
            )
        self.imaging = self._injector = Injector(
            self.injections, settings.grid, self.beam, self.mjd
        )

    def ideal_snr(self, window_days: int = 365) -> Floats:
        return self._injector.ideal_snr(thermal_sigma_mjy(self.settings), window_days)

    def _day(self, day: int) -> DayMap:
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
        for body, flux_mjy in bodies(settings, day).items():
            sky_mjy = sky_mjy + np.float64(flux_mjy) * body_response(body, grid, self.beam, mjd)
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
            flux_mjy[gap], weight[gap] = JUNK_IN_SIGMA * noise[gap], 0
        return flux_mjy, weight
