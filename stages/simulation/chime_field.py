"""Any number of point sources, as the array maps them on one day."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import RingGrid
from ...schemas.simulation import CHIME_GRID
from ..sky.astrometry import normalised, orientation
from ..sky.time import SIDEREAL_DAY
from .chime_array import FEED_SPACING_M, LATITUDE, LIGHT_M_MHZ, REFERENCE_MHZ, Array
from .chime_strips import NODE, SAMPLE, Strip, Tracks
from .point_sources import largest_drift

TYPICAL_INDEX = -0.7

_MARGIN_EL = 0.05
"""A patch sees the sources this far beyond its rows and their aliases: 13 rows."""
_NODES_A_STRIP = 128
_EXACT_ABOVE_MJY = 3e4
"""A millionth of a brighter source would show beside the noise, so it is drawn by the formula."""
_KEPT_BYTES = 2.5e9
_KNOTS = np.log(np.sqrt(400 * 800) / REFERENCE_MHZ) + np.log(2) / 2 * np.cos(
    np.pi * (np.arange(5) + 0.5) / 5
)
"""Spectra are interpolated between these values of ln(ν / 600 MHz)."""


@dataclass(frozen=True)
class Transits:
    """The transits of some sources, at ICRS unit ``vectors``, that show in one strip."""

    source: Ints
    vectors: Floats
    lower: Bools
    turns: Floats
    """When each happens, as a fraction of the sidereal day."""
    spectral_index: Floats

    def apparent(self, mjd: float) -> tuple[Floats, Floats]:
        """Unfolded CIRS RA and dec, in radians, on the day that starts at ``mjd``."""
        start, end = (_to_cirs(self.vectors, time) for time in (mjd, mjd + SIDEREAL_DAY))
        return _unfolded(start + (end - start) * self.turns[:, None], self.lower)


Placed = list[Transits]
"""One entry for each strip, then one for the sources that are drawn by the formula."""


def _to_cirs(vectors: Floats, mjd: float) -> Floats:
    earth = orientation(mjd)
    return np.asarray((vectors + earth[3]) @ earth[:3].T)


def _unfolded(vectors: Floats, lower: Bools) -> tuple[Floats, Floats]:
    x, y, z = vectors.T
    across = np.sqrt(x * x + y * y)
    return np.arctan2(y, x) + np.pi * lower, np.arctan2(z, np.where(lower, -across, across))


def _strip_ranges(el: Floats, mhz: Floats) -> Iterator[tuple[tuple[float, float], Bools]]:
    """The declinations that show in these rows, directly or as aliases, and in which channels."""
    edges = np.linspace(-np.pi / 2, np.pi / 2, round(np.pi / NODE))
    period = LIGHT_M_MHZ / FEED_SPACING_M / mhz[:, None]
    offset = np.sin((edges[1:] + edges[:-1]) / 2) - (el[0] + el[-1]) / 2
    shows = np.abs(offset - period * np.round(offset / period)) < np.ptp(el) / 2 + _MARGIN_EL
    runs = np.flatnonzero(np.diff(shows.any(axis=0), prepend=False, append=False))
    for first, last in runs.reshape(-1, 2):
        cuts = np.linspace(first, last, 2 + (last - first) // _NODES_A_STRIP).astype(int)
        for a, b in pairwise(cuts):
            yield (LATITUDE + edges[a], LATITUDE + edges[b]), shows[:, a:b].any(axis=1)


class Field:
    """Maps of a cut from CHIME's grid, with ``pad`` more columns each side, between two times."""

    def __init__(
        self, array: Array, grid: RingGrid, mhz: Floats, mjd_range: tuple[float, float], pad: int
    ) -> None:
        self.array, self.mhz, self.el = array, mhz, np.array(grid.el)
        self.ra = np.radians(grid.ra_start_deg) + SAMPLE * np.arange(-pad, grid.n_ra + pad)
        self.middle_mjd = sum(mjd_range) / 2
        drift = 2 * largest_drift((mjd_range[1] - mjd_range[0]) / 2 + 1)
        ranges = list(_strip_ranges(self.el, mhz))
        self.strips = [Strip(array, dec, self.ra.size, mhz[on], drift) for dec, on in ranges]
        self._shows = [on for _, on in ranges]
        ratio = mhz / REFERENCE_MHZ
        between = BarycentricInterpolator(_KNOTS, np.eye(_KNOTS.size))(np.log(ratio))
        self._from_knots = (between * ratio[:, None] ** TYPICAL_INDEX).astype(np.float32)
        self._kept: dict[tuple[int, int], Tracks] = {}
        self._room = _KEPT_BYTES

    def zones(self) -> list[int]:
        """The southern edges of the degrees of ICRS declination that hold what the strips show."""
        zones: set[int] = set()
        for strip in self.strips:
            dec_deg = np.degrees(np.arcsin(np.sin(np.linspace(*strip.dec_range))))
            zones |= set(range(math.floor(dec_deg.min() - 0.5), math.ceil(dec_deg.max() + 0.5)))
        return sorted(zones - {90})

    def _column(self, ra: Floats) -> Floats:
        """Samples after the first column, on the turn that is nearest to the map's middle."""
        middle, turn = self.ra.size / 2, CHIME_GRID.n_ra
        return np.asarray(
            ((ra - self.ra[0]) / SAMPLE - middle + turn / 2) % turn - turn / 2 + middle
        )

    def place(self, vectors: Floats, flux_mjy: Floats, spectral_index: Floats) -> Placed:
        """Choose, once for the whole run, the transits of these sources that reach the map."""
        source, lower = np.tile(np.arange(len(vectors)), 2), np.repeat([False, True], len(vectors))
        ra, dec = _unfolded(normalised(_to_cirs(vectors, self.middle_mjd))[source], lower)
        beyond = np.abs(self._column(ra) - self.ra.size / 2) - self.ra.size / 2
        exact = flux_mjy[source] > _EXACT_ABOVE_MJY
        chosen = [
            ~exact
            & (dec >= strip.dec_range[0])
            & (dec < strip.dec_range[1])
            & (beyond < strip.reach)
            for strip in self.strips
        ]
        across = np.abs(np.cos(dec)) * np.sin(np.clip(beyond * SAMPLE, 0, np.pi / 2))
        risen = np.abs(dec - LATITUDE) < np.pi / 2
        chosen.append(exact & risen & (across < self.array.reach(self.mhz.min())))
        turns = ra / (2 * np.pi) % 1
        return [
            Transits(source[i], vectors[source[i]], lower[i], turns[i], spectral_index[source[i]])
            for i in map(np.flatnonzero, chosen)
        ]

    def _tracks(self, strip: int, channel: int) -> Tracks:
        if (strip, channel) in self._kept:
            return self._kept[strip, channel]
        tracks = self.strips[strip].tracks(self.el, self.mhz[channel])
        if tracks.lines.nbytes < self._room:
            self._kept[strip, channel] = tracks
            self._room -= tracks.lines.nbytes
        return tracks

    def render(self, groups: Sequence[tuple[Placed, Floats]], mjd: float) -> Floats:
        """Shape ``(channels, 2, rows, columns)``, from groups of sources and their 600 MHz fluxes.

        Each source stands where it appears as it transits on the day that starts at ``mjd``.
        """
        maps = np.zeros((self.mhz.size, 2, self.el.size, self.ra.size))
        for number, strip in enumerate(self.strips):
            parts = [
                (*own.apparent(mjd), flux_mjy[own.source], own.spectral_index)
                for own, flux_mjy in ((placed[number], flux) for placed, flux in groups)
            ]
            ra, dec, flux_mjy, index = map(np.concatenate, zip(*parts, strict=True))
            if not ra.size:
                continue
            at_knots = flux_mjy[:, None] * np.exp((index - TYPICAL_INDEX)[:, None] * _KNOTS)
            spectra = strip.spectra(self._column(ra), dec, at_knots)
            flat = spectra.view(np.float32).reshape(_KNOTS.size, -1)
            for channel in np.flatnonzero(self._shows[number]).tolist():
                sky = (self._from_knots[channel] @ flat).view(np.complex64)
                tracks = self._tracks(number, channel)
                maps[channel] += strip.image(sky.reshape(spectra.shape[1:]), tracks)
        for (*_, exact), fluxes in groups:
            columns = *exact.apparent(mjd), fluxes[exact.source], exact.spectral_index
            for ra, dec, flux_mjy, index in zip(*columns, strict=True):
                self.add_exactly(maps, ra, dec, flux_mjy * (self.mhz / REFERENCE_MHZ) ** index)
        return maps

    def add_exactly(self, maps: Floats, ra: Floats, dec: Floats, flux_mjy: Floats) -> None:
        """Add one transit of one source, given its flux in each channel."""
        hour_angle, dec = np.broadcast_arrays(self.ra - ra, dec)
        for channel, mhz in enumerate(self.mhz):
            on = self.array.sees(hour_angle, dec, mhz)
            image = self.array.response(hour_angle[None, on], dec[on], self.el[:, None], mhz)
            maps[channel][..., on] += flux_mjy[channel] * image
