"""Afterglows to put into maps, and the signal-to-noise ratio they should reach."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Beam, Grid
from ..sky.astrometry import unit_vectors
from ..sky.beam import response
from ..sky.pixels import from_icrs
from .observing import day_length
from .point_sources import PointSources

_SOURCES_AT_ONCE = 512


@dataclass(frozen=True)
class Injections:
    """``n`` sources at exact ICRS positions. Arrays have shape ``(n,)`` unless stated."""

    ra_deg: Floats
    dec_deg: Floats
    flux_mjy: Floats
    """Shape ``(n, days)``: the flux in each day's map, the same in both transits."""
    merger_day: Floats
    """The time of the merger, counted in maps from the start of the first; negative before it."""
    parameters: dict[str, Floats] = field(default_factory=dict)
    """What the light curves were drawn from, by name."""

    def __post_init__(self) -> None:
        columns = (self.ra_deg, self.dec_deg, self.merger_day, *self.parameters.values())
        if self.flux_mjy.ndim != 2 or any(c.shape != self.flux_mjy.shape[:1] for c in columns):
            raise ValueError("flux_mjy must have shape (n, days), and the other arrays (n,)")

    def __len__(self) -> int:
        return len(self.ra_deg)

    @property
    def vectors(self) -> Floats:
        return unit_vectors(self.ra_deg, self.dec_deg)

    @property
    def index(self) -> Floats:
        """The spectral index: flat, unless it is among the parameters."""
        return self.parameters.get("spectral_index", np.zeros(len(self)))


class Imaging(Protocol):
    """How some injections show in the band average of a run's maps."""

    def brightest_pixels(self) -> Ints:
        """Where each source is brightest in mid-run, or -1 off the map."""

    def light_curves_mjy(self, pixels: Ints) -> Floats:
        """Each source's own flux in one pixel of its own, shape ``(n, days)``; 0 for -1."""


def brightest(n: int, source: Ints, pixel: Ints, share: Floats) -> Ints:
    """Among pairs of a source and a pixel, each source's pixel with the largest share, or -1."""
    order = np.lexsort((-share, source))
    seen, first = np.unique(source[order], return_index=True)
    pixels = np.full(n, -1)
    pixels[seen] = pixel[order[first]]
    return pixels


class Injector:
    """Adds injections to maps through the beam. ``mjd``, shape ``(days,)``, is each map's time."""

    def __init__(self, injections: Injections, grid: Grid, beam: Beam, mjd: Floats) -> None:
        if injections.flux_mjy.shape[1] != len(mjd):
            raise ValueError(f"the injections need one flux for each of the {len(mjd)} days")
        self._injections, self._grid, self._beam, self._mjd = injections, grid, beam, mjd
        self._sources = PointSources(grid, beam, injections.vectors, (mjd.min(), mjd.max()))

    def inject(self, map_mjy: Floats, day: int) -> Floats:
        """A flat float64 copy of the map, with that day's afterglows added."""
        if map_mjy.size != self._grid.n_pixels:
            raise ValueError(f"{map_mjy.size} pixels do not fit a {self._grid}")
        result = np.array(map_mjy, dtype=float, order="C").ravel()
        self._sources.add_to(result, self._injections.flux_mjy[:, day], float(self._mjd[day]))
        return result

    def brightest_pixels(self, sigma_mjy: "Floats | float" = 1.0) -> Ints:
        """Where each source stands highest above the noise in mid-run, or -1 off the map."""
        sources = self._sources
        share = sources.response(float(self._mjd[len(self._mjd) // 2]))
        share = share / np.broadcast_to(sigma_mjy, self._grid.n_pixels)[sources.pixel]
        return brightest(len(self._injections), sources.source, sources.pixel, share)

    def light_curves_mjy(self, pixels: Ints) -> Floats:
        """Each source's own flux in one pixel of its own, shape ``(n, days)``."""
        grid, vectors = self._grid, self._injections.vectors
        midday = self._mjd + day_length(grid) / 2
        curves = np.zeros(self._injections.flux_mjy.shape)
        seen = np.flatnonzero(pixels >= 0)
        for start in range(0, seen.size, _SOURCES_AT_ONCE):
            some = seen[start : start + _SOURCES_AT_ONCE]
            apparent = from_icrs(grid, vectors[some, None], midday)
            curves[some] = response(self._beam, grid, pixels[some, None], apparent)
        return curves * self._injections.flux_mjy

    def ideal_snr(self, sigma_mjy: "Floats | float", window_days: int = 365) -> Floats:
        """ρ of each true light curve in its brightest pixel, mean removed, in the best window.

        ``sigma_mjy`` is the thermal noise: one value, or one for each pixel. Maps are taken to be
        consecutive; for others, give ``light_curves_mjy`` and weights to ``best_window_snr``.
        """
        pixels = self.brightest_pixels(sigma_mjy)
        weight = np.broadcast_to(sigma_mjy, self._grid.n_pixels)[pixels, None] ** -2.0
        return best_window_snr(self.light_curves_mjy(pixels), weight, window_days)


def best_window_snr(flux_mjy: Floats, weight: Floats, window_days: int = 365) -> Floats:
    """The largest sqrt(Σ w (f − ⟨f⟩)²) of any window, for curves of shape ``(n, days)``."""
    flux_mjy = flux_mjy - flux_mjy[:, :1]  # or a nearly steady source would cancel badly

    def windowed(terms: Floats) -> Floats:
        total = np.cumsum(np.broadcast_to(terms, flux_mjy.shape), axis=1)
        total[:, window_days:] -= total[:, :-window_days].copy()
        return total

    w, wf, wff = windowed(weight), windowed(weight * flux_mjy), windowed(weight * flux_mjy**2)
    power = wff - np.divide(wf**2, w, out=np.zeros(w.shape), where=w > 0)
    return np.asarray(np.sqrt(power.max(axis=1, initial=0)))
