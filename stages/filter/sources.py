"""The steady sources that the filter allows for: a catalogue's, and those that the map shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import CHIME_LATITUDE_DEG, RingGrid
from ..response.imager import Imager, Transits
from ..sky.geometry import Ring

UNLISTED = -1
CATALOGUE_DEPTH_MJY = 4.0
"""No fainter source varies by as much as the search can see among its neighbours."""
MAP_DEPTH_MJY = 40.0
"""A map alone is confused below this, as the primary beam leaves it."""

_CATALOGUE_DOUBT = float(np.radians(5 / 3600))
_MAP_DOUBT = float(np.radians(0.04))
"""Of a position read off the map, whose peaks are mostly blends."""
_SPECTRUM_DOUBT = 0.3
"""By this share a flux from another frequency and year may be off."""
_ROUNDS = 8
_FLOOR_MJY, _POWER_FLOOR = 1.0, 640.0
_REDRAW_FLOORS = 3.0


@dataclass(frozen=True)
class Sources:
    """Arrays of shape (n,). A circumpolar source is listed once for each transit."""

    ra: Floats
    dec: Floats
    """As in `Transits`."""
    flux_mjy: Floats
    row: Ints
    """In the catalogue, or `UNLISTED`."""
    rms_mjy: Floats
    """How much it is taken to vary."""

    @property
    def transits(self) -> Transits:
        return Transits(self.ra, self.dec)

    @property
    def doubt_rad(self) -> Floats:
        """The error of each position."""
        return np.where(self.row == UNLISTED, _MAP_DOUBT, _CATALOGUE_DOUBT)

    def pixels(self, grid: RingGrid) -> Ints:
        return nearest_pixel(grid, self.transits)

    def __len__(self) -> int:
        return len(self.ra)

    def __getitem__(self, chosen: Ints | Bools) -> "Sources":
        return Sources(*(values[chosen] for values in vars(self).values()))

    def __add__(self, other: "Sources") -> "Sources":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Sources(*(np.concatenate(pair) for pair in pairs))


def el_of(dec: Floats) -> Floats:
    return np.asarray(np.sin(dec - np.radians(CHIME_LATITUDE_DEG)))


def in_reach(imager: Imager, ra: Floats, dec: Floats, flux_mjy: Floats) -> Sources:
    """Each transit in or near the map of a catalogue's rows, given in the map's frame (radians)."""
    grid, listed = imager.grid, np.flatnonzero(flux_mjy >= CATALOGUE_DEPTH_MJY)
    upper = Sources(ra[listed], dec[listed], flux_mjy[listed], listed, np.zeros(len(listed)))
    both = upper + replace(upper, ra=upper.ra + np.pi, dec=np.pi - upper.dec)
    margin, half = imager.reach_rad, np.radians(grid.ra_step_deg) * grid.n_ra / 2
    away = np.abs((both.ra - np.radians(grid.ra_start_deg) - half + np.pi) % (2 * np.pi) - np.pi)
    el = el_of(both.dec)
    near = (el > grid.el[0] - margin) & (el < grid.el[-1] + margin)
    middle, height = (grid.el[0] + grid.el[-1]) / 2, grid.el[-1] - grid.el[0] + margin
    near |= (
        imager.alias_share(np.abs(el - middle), height) * both.flux_mjy > CATALOGUE_DEPTH_MJY / 2
    )
    near &= (away - half) * np.abs(np.cos(both.dec)) < 2 * margin
    return both[np.flatnonzero(near & (np.cos(both.dec - np.radians(CHIME_LATITUDE_DEG)) > 0))]


def nearest_pixel(grid: RingGrid, places: Transits) -> Ints:
    """-1 off the map."""
    el, wanted = np.array(grid.el), el_of(places.dec)
    row = np.searchsorted((el[1:] + el[:-1]) / 2, wanted)
    turn = (np.degrees(places.ra) - grid.ra_start_deg + grid.ra_step_deg / 2) % 360
    column = (turn // grid.ra_step_deg).astype(np.int64)
    inside = (column < grid.n_ra) & (np.abs(el[row] - wanted) <= np.diff(el).max() * 0.51)
    return np.where(inside, row * grid.n_ra + column, -1)


def _by_row(
    imager: Imager, image: Floats, width_rad: float, smooth: Callable[..., Floats]
) -> Floats:
    """Apply a running filter along RA whose width is fixed on the sky."""
    grid = imager.grid
    column = np.radians(grid.ra_step_deg) * np.abs(np.cos(np.radians(Ring(grid).dec_deg)))
    sizes = np.clip(width_rad / (column + 1e-12), 2, grid.n_ra - 1).astype(int) // 2 * 2 + 1
    mode = "wrap" if grid.wraps else "reflect"
    return np.array([smooth(row, n, mode=mode) for row, n in zip(image, sizes, strict=True)])


def _peaks(imager: Imager, excess: Floats, least: Floats) -> Sources:
    """Summits of the map above ``least`` that are too high to be a neighbour's lobes."""
    grid = imager.grid
    highest = _by_row(imager, excess, 2 * imager.reach_rad, ndimage.maximum_filter1d)
    local = _by_row(imager, excess, 2 / imager.cycles_per_rad, ndimage.maximum_filter1d)
    local, highest = (ndimage.maximum_filter1d(x, 3, axis=0) for x in (local, highest))
    row, column = np.nonzero((excess >= local) & (excess > np.maximum(least, 0.5 * highest)))
    padded = np.pad(np.pad(excess, ((1, 1), (0, 0)), "edge"), ((0, 0), (1, 1)), "edge")
    top = excess[row, column]
    left, right, below, above = (
        np.clip(padded[row + 1 + i, column + 1 + j] / top, 0.02, 0.999)
        for i, j in ((0, -1), (0, 1), (-1, 0), (1, 0))
    )
    across, up = (np.log(b / a) / np.log(a * b) / -2 for a, b in ((left, right), (below, above)))
    dec = np.radians(np.interp(row + up, np.arange(grid.n_el), Ring(grid).dec_deg))
    ra = np.radians(Ring(grid).ra_deg[column] + across * grid.ra_step_deg)
    ra -= imager.peak_offset_rad(dec)
    flux = top * (below * above) ** (-(up**2) / 2) / imager.primary_beam(dec)
    return Sources(ra, dec, flux, np.full(len(ra), UNLISTED), np.zeros(len(ra)))


def _redraw(
    imager: Imager,
    image: Floats,
    sources: Sources,
    wanted: Floats,
    drawn: Floats,
    floor: float,
    *,
    aliases: bool,
) -> Floats:
    """Add to an image the sources' changes that matter, and return what it then holds of each."""
    drawn = np.pad(drawn, (0, len(wanted) - len(drawn)))
    due = np.flatnonzero(np.abs(wanted - drawn) > _REDRAW_FLOORS * floor)
    image += imager.render(
        sources.transits.take(due), (wanted - drawn)[due], floor, aliases=aliases
    )
    drawn[due] = wanted[due]
    return drawn


def fitted_to_map(imager: Imager, listed: Sources, level_mjy: Floats) -> Sources:
    """Correct the fluxes from a map of the steady sky (NaN if unseen), and add what they lack.

    Each round shares the residual in a source's pixel among the sources that light it, by the
    square of their flux there, then lists the peaks that no error in flux could explain.
    """
    seen, bright = np.isfinite(level_mjy), listed.flux_mjy >= MAP_DEPTH_MJY / 2
    sources, rest = listed[np.flatnonzero(bright)], listed[np.flatnonzero(~bright)]
    model = imager.render(rest.transits, rest.flux_mjy, _FLOOR_MJY)  # the map cannot tell
    faint = 2 * CATALOGUE_DEPTH_MJY if len(listed) else MAP_DEPTH_MJY
    share = _by_row(imager, 1.0 * seen, 4 * imager.reach_rad, ndimage.uniform_filter1d)
    drawn: Floats = np.zeros(0)
    drawn_power, power = drawn, np.zeros_like(model)
    for done in range(_ROUNDS + 1):
        drawn = _redraw(imager, model, sources, sources.flux_mjy, drawn, _FLOOR_MJY, aliases=True)
        excess = np.where(seen, level_mjy - model, 0)
        # Offsets and the diffuse sky are smooth along RA.
        smooth = _by_row(imager, excess, 4 * imager.reach_rad, ndimage.uniform_filter1d)
        excess = np.where(seen, excess - smooth / np.maximum(share, 1e-3), 0)

        peak = Transits(sources.ra + imager.peak_offset_rad(sources.dec), sources.dec)
        pixel, beam = nearest_pixel(imager.grid, peak), imager.primary_beam(sources.dec)
        own = sources.flux_mjy**2 * beam
        drawn_power = _redraw(imager, power, sources, own, drawn_power, _POWER_FLOOR, aliases=False)
        shared = np.maximum(np.abs(power.ravel()[pixel]), own * beam)
        step = own / (shared + (2 * faint) ** 2) * excess.ravel()[pixel]
        flux = np.maximum(sources.flux_mjy + 0.7 * step * (pixel >= 0), 0.5 * sources.flux_mjy)
        sources = replace(sources, flux_mjy=flux)
        if done < _ROUNDS and (done > 2 or not len(listed)):
            nearby = ndimage.maximum_filter(np.abs(model), 3)
            sources += _peaks(imager, excess, MAP_DEPTH_MJY + _SPECTRUM_DOUBT * nearby)
    return sources + rest
