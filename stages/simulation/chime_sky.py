"""A simulated sky as CHIME's array maps it, one day at a time."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...schemas.base import Floats
from ...schemas.catalog import Catalog
from ...schemas.day import DayMap
from ...schemas.grid import RingGrid
from ...schemas.simulation import ChimeSettings, SkySettings
from ..sky.astrometry import angles_deg, unit_vectors
from ..sky.band_average import accumulate, weighted_mean
from ..sky.sub_bands import band_of, sub_band_maps
from . import chime_faults, instrument
from .catalogue import BRIGHT_SOURCES
from .chime_array import REFERENCE_MHZ, Array, channel_centres_mhz
from .chime_field import TYPICAL_INDEX, Field, Placed
from .chime_peaks import Peaks
from .chime_sources import CATALOGUE_LIMIT_MJY, Flicker, Sources, draw_zone, glow_zone, listed
from .injections import Injections, best_window_snr
from .observing import map_mjd
from .run import JUNK_IN_SIGMA, Run
from .sun_moon import Body, bodies, body_response, direction

_INDEX = {"sun": 1.0, "moon": 2.0}


@dataclass(frozen=True)
class Channels:
    """A day as the map maker leaves it. Channels ascend, and the polarisations are XX and YY."""

    flux_mjy: Floats
    """Shape ``(channels, 2, rows, columns)``, with junk under the flags."""
    weight: Floats
    """Shape ``(channels, 2, 1, columns)``."""


def _parts(settings: SkySettings) -> tuple[RingGrid, ChimeSettings]:
    if settings.chime is None or not isinstance(settings.grid, RingGrid):
        raise ValueError("these settings are not for the chime telescope")
    return settings.grid, settings.chime


class _Scene:
    """Everything that the days share, apart from the afterglows."""

    def __init__(self, settings: SkySettings) -> None:
        (grid, chime), faults, seed = _parts(settings), settings.faults, settings.seed
        self.mjd = map_mjd(settings)
        array = Array.nominal(chime.product)
        if "mismatch" in faults:
            array = Array.as_built(chime.product, seed)
        mhz, span = channel_centres_mhz(chime.channels), (self.mjd[0], self.mjd[-1])
        self.field = Field(array, grid, mhz, span, chime_faults.PAD)
        zones, lively, parts = self.field.zones(), "scintillation" in faults, []
        if lively or "sources" in faults:
            parts = [self._in_sight(draw_zone(seed, zone, lively)) for zone in zones]
        if "bright_sources" in faults:
            ra_deg, dec_deg, flux_mjy = BRIGHT_SOURCES.T
            parts.append(Sources.constant(unit_vectors(ra_deg, dec_deg), flux_mjy, TYPICAL_INDEX))
        self.sources = Sources.joined(parts)
        self.flicker = Flicker(self.sources, seed)
        self.placed = self._place(self.sources)
        glow = Sources.joined(self._in_sight(glow_zone(zone)) for zone in zones if "glow" in faults)
        self.glow = self._place(glow), glow.flux_mjy

    def _place(self, sources: Sources) -> Placed:
        return self.field.place(sources.vectors, sources.flux_mjy, sources.spectral_index)

    def _in_sight(self, sources: Sources) -> Sources:
        return sources.take(np.unique(np.concatenate([t.source for t in self._place(sources)])))


_scene = lru_cache(maxsize=1)(_Scene)  # kept by the process, so a Dask worker builds it once


class ChimeSky(Run):
    """Injections take their spectra from ``parameters["spectral_index"]``, or else are flat."""

    imaging: Peaks

    def __init__(self, settings: SkySettings, injections: Injections | None = None) -> None:
        super().__init__(settings, injections)
        self.grid, self.chime = _parts(settings)
        self.mhz = channel_centres_mhz(self.chime.channels)
        self.band = band_of(self.mhz, self.chime.sub_bands)
        array = Array.nominal(self.chime.product)
        self.imaging = Peaks(array, self.grid, self.mhz, self.injections, float(self.mjd.mean()))

    @property
    def sources(self) -> Sources:
        """The steady sources that reach the map, as they truly are."""
        return _scene(self.settings).sources

    def source_flux_mjy(self, day: int) -> Floats:
        """Of each of ``sources``, at 600 MHz."""
        return _scene(self.settings).flicker.flux_mjy(day)

    @cached_property
    def _placed(self) -> Placed:
        injections, field = self.injections, _scene(self.settings).field
        return field.place(injections.vectors, injections.flux_mjy.max(axis=1), injections.index)

    def ideal_snr(self, window_days: int = 365) -> Floats:
        flux_mjy = self.imaging.light_curves_mjy(self.imaging.brightest_pixels())
        return best_window_snr(flux_mjy, np.array(self.settings.sigma_mjy**-2), window_days)

    def catalog(self, limit_mjy: float = CATALOGUE_LIMIT_MJY) -> Catalog:
        given = listed(self.sources, self.settings.seed, limit_mjy)
        names = np.char.add(b"S", given.source.astype(np.bytes_))
        return Catalog(names, given.ra_deg, given.dec_deg, given.flux_mjy)

    def _add_body(self, maps: Floats, body: Body, flux_mjy: float, mjd: float) -> None:
        """As a point that moves while it transits, with far sidelobes that the formula lacks."""
        pad, spectrum_mjy = chime_faults.PAD, flux_mjy * (self.mhz / REFERENCE_MHZ) ** _INDEX[body]
        vectors = np.pad(direction(body, self.grid, mjd)[0], ((pad, pad), (0, 0)), "edge")
        ra, dec = np.radians(angles_deg(vectors))
        _scene(self.settings).field.add_exactly(maps, ra, dec, spectrum_mjy)
        sidelobes = np.pad(body_response(body, self.grid, None, mjd), ((0, 0), (pad, pad)), "edge")
        for channel, own_mjy in zip(maps, spectrum_mjy, strict=True):
            channel += own_mjy * sidelobes

    def true_sky_mjy(self, day: int) -> Floats:
        """Shape ``(channels, 2, rows, columns)``: no noise, and no fault but the timing's."""
        settings, scene = self.settings, _scene(self.settings)
        mjd = float(self.mjd[day]) if "drift" in settings.faults else scene.field.middle_mjd
        steady = scene.placed, scene.flicker.flux_mjy(day)
        afterglows = self._placed, self.injections.flux_mjy[:, day]
        maps = scene.field.render([steady, scene.glow, afterglows], mjd)
        for body, flux_mjy in bodies(settings, day).items():
            self._add_body(maps, body, flux_mjy, float(self.mjd[day]))
        late = np.zeros(self.grid.n_ra)
        if "timing" in settings.faults:
            late += chime_faults.timing_error(settings, self.grid, day)
        return chime_faults.sampled_late(maps, late)

    def channels(self, day: int) -> Channels:
        settings, faults, count = self.settings, self.settings.faults, self.mhz.size
        flux_mjy = self.true_sky_mjy(day)
        weight: Floats = np.ones((count, 2, 1, self.grid.n_ra))
        if "weights" in faults:
            weight = chime_faults.relative_weights(settings, day, count)
        if "gaps" in faults:
            weight = np.where(instrument.flagged(settings, day), 0, weight)
        weight /= 2 * count * settings.sigma_mjy**2
        sigma_mjy = np.where(weight > 0, weight, (JUNK_IN_SIGMA * settings.sigma_mjy) ** -2) ** -0.5
        noise = chime_faults.unit_noise(settings, self.grid, day, self.mhz)
        noise *= sigma_mjy.astype(np.float32)
        flux_mjy += noise
        if "spikes" in faults:
            flux_mjy += instrument.spikes_in_sigma(settings, day) * settings.sigma_mjy
        if "gains" in faults:
            flux_mjy *= chime_faults.gain(settings, day, count)
        if "row_offsets" in faults:
            flux_mjy += chime_faults.row_offsets_mjy(settings, day, count)
        return Channels(flux_mjy, weight)

    def _day(self, day: int) -> DayMap:
        channels = self.channels(day)
        flux, weight = channels.flux_mjy, channels.weight
        sums = np.zeros((2, *self.grid.shape))
        for pol in range(2):
            accumulate(sums, flux[:, pol], weight[:, pol])
        mean_mjy, total_weight = weighted_mean(sums)
        sub_flux = sub_weight = None
        if self.band.n_sub_bands > 1:
            subs = sub_band_maps(self.band, flux.swapaxes(0, 1), weight.swapaxes(0, 1))
            sub_flux, sub_weight = (values.reshape(len(values), -1) for values in subs)
        return DayMap(
            grid=self.grid,
            mjd=float(self.mjd[day]),
            flux_mjy=mean_mjy.ravel(),
            weight=total_weight.ravel(),
            source=f"simulated day {day}",
            product=self.chime.product,
            simulated=True,
            band=self.band,
            sub_flux_mjy=sub_flux,
            sub_weight=sub_weight,
            telescope="chime",
        )
