"""CHIME's response over a whole band, tabulated so that thousands of sources are quick to draw.

Summed over channels, a source's image depends only on x and on y − el (see `chime_optics`), and
is even in both. So one table serves every source that mixes the polarisations alike.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...schemas.band import Band
from ...schemas.base import Bools, Floats, Ints
from ...schemas.catalog import TYPICAL_INDEX
from ...schemas.grid import RingGrid
from ..compiled import compiled
from . import chime_optics as optics
from .chime_optics import LATITUDE, ROTATION
from .imager import ALIASED, Transits

_STEP = 1e-4
"""In direction cosine: a 57th of the finest fringe, so interpolation errs by under 0.1%."""
_WIDEST = 3.0
"""The table runs to this many 1/e half widths of the primary beam, where it is 10⁻⁴."""
_TALLEST = 0.16
"""And this far in y − el, some 40 rows, where F has fallen to 10⁻⁴."""
_NEAR_STEPS = 12
"""A third of a row. A source's track seldom curves by twice that."""
_MAX_NODES = 128
"""More channels than this are averaged in groups, across which the lobes hardly move."""
_RENDER_ROWS = 12
_ALIAS_FLOORS = 10
"""An alias spreads over many rows, and is rendered only if it is this far above the floor."""
_ALIAS_CONTRAST = 500.0
"""A few channels' aliases lie rows apart, and the rows between are drawn to at least this."""
_LOBES, _MIN_CONTRAST = 0.2, 40.0
"""The grating lobes' height under the primary beam; and the least contrast that includes them."""

_DOUBTS = {
    "spectral index": 0.3,
    "primary beam's width": 0.05,
    "spectral curvature": 0.02,
    "bandpass ripple": 0.015,
    "weight of separation 0": 0.03,
    "weight of separation 1": 0.03,
    "weight of separation 3": 0.03,
}
"""The sky's spread of spectra, and the few per cent to which a telescope is ever known."""


class _Table(NamedTuple):
    """A unit source's image by (y − el, x)."""

    values: Floats
    origin: float
    """In y − el."""
    peaks: Floats
    """The largest value in each row, or within a beam of it."""

    @staticmethod
    def of(values: Floats, origin: float = 0.0) -> "_Table":
        peaks = ndimage.maximum_filter1d(np.abs(values).max(axis=1), 2 * _NEAR_STEPS + 1)
        return _Table(values, origin, peaks)


@compiled
def _add_source(
    image: Floats, table: _Table, el: Floats, cosines: Floats, source: Floats, left: int, right: int
) -> None:
    """Add one source to some columns of ``image`` (el, ra); ``cosines`` are cos and sin of RA."""
    (rows, columns), (ra, dec, flux, widest, tallest, least) = table.values.shape, source
    n_x, n_y = min(columns, widest / _STEP) - 1, np.float32(min(rows, tallest / _STEP) - 1)
    cos_dec, sin_dec, cos_ra, sin_ra = np.cos(dec), np.sin(dec), np.cos(ra), np.sin(ra)
    x, y = np.empty((2, right - left), np.float32)
    first, last = right, left
    for j in range(left, right):
        cos_h = cosines[0, j] * cos_ra + cosines[1, j] * sin_ra
        east = -cos_dec * (cosines[1, j] * cos_ra - cosines[0, j] * sin_ra)
        north = np.cos(LATITUDE) * sin_dec - np.sin(LATITUDE) * cos_dec * cos_h
        x[j - left], y[j - left] = abs(east + ROTATION * north) / _STEP, north - ROTATION * east
        if x[j - left] < n_x:
            first, last = min(first, j), j + 1
    if first >= last:
        return
    x, y = x[first - left : last - left], y[first - left : last - left]
    flat, low, high = table.values.ravel(), y.min(), y.max()
    for row in range(len(el)):
        ends = (abs(low - el[row]) - table.origin, abs(high - el[row]) - table.origin)
        middle = int(min(max((ends[0] + ends[1]) / 2 / _STEP, 0), rows - 1))
        if high - low < 2 * _NEAR_STEPS * _STEP and (
            table.peaks[middle] < least or middle - _NEAR_STEPS > n_y
        ):
            continue
        place = (np.float32(el[row]), np.float32(table.origin), np.float32(n_x), n_y)
        _add_row(image[row, first:last], flat, columns, x, y, place, np.float32(flux))


@compiled
def _add_row(
    row: Floats,
    table: Floats,
    width: int,
    x: Floats,
    y: Floats,
    place: tuple[np.float32, np.float32, np.float32, np.float32],
    flux: np.float32,
) -> None:
    """Bilinear interpolation in a flat table, without branches so that it is vectorised."""
    el, origin, n_x, n_y = place
    zero, stride, one = np.float32(0), np.uint32(width), np.uint32(1)
    for j in range(len(row)):
        offset = (abs(y[j] - el) - origin) * np.float32(1 / _STEP)
        inside = (offset >= zero) & (offset < n_y) & (x[j] < n_x)
        u, v = (x[j], offset) if inside else (zero, zero)
        i, k = np.uint32(u), np.uint32(v)
        at, u, v = k * stride + i, u - np.float32(i), v - np.float32(k)
        near = table[at] + u * (table[at + one] - table[at])
        far = table[at + stride] + u * (table[at + stride + one] - table[at + stride])
        row[j] += (flux if inside else zero) * (near + v * (far - near))


@compiled
def _draw(table: _Table, el: Floats, cosines: Floats, sources: Floats) -> Floats:
    """``sources`` are from `ChimeImager._listed`."""
    images = np.zeros((len(sources), len(el), cosines.shape[1]), np.float32)
    for s in range(len(sources)):
        _add_source(images[s], table, el, cosines, sources[s], 0, cosines.shape[1])
    return images


@compiled
def _render(
    image: Floats, table: _Table, el: Floats, cosines: Floats, sources: Floats, spans: Ints
) -> None:
    """``spans`` are each source's first and last rows, then columns."""
    for s in range(len(sources)):
        top, bottom, left, right = spans[s]
        _add_source(image[top:bottom], table, el[top:bottom], cosines, sources[s], left, right)


class ChimeImager:
    """An `Imager`. ``shares`` are the sub-bands' parts in the plane; flux is their mean flux."""

    def __init__(self, grid: RingGrid, band: Band, product: str, shares: Sequence[float]) -> None:
        self.grid, self.doubts = grid, np.array([*_DOUBTS.values()])
        self._el, self._weights = np.array(grid.el), optics.SEPARATION_WEIGHTS[product]
        self._feeds = [optics.POLARISATIONS[name] for name in band.polarisations]
        own = np.array(band.sub_band)
        mhz, share = np.array(band.channel_mhz), np.array(shares)[own] / np.bincount(own)[own]
        used = np.flatnonzero(share)
        groups = np.array_split(used, min(len(used), _MAX_NODES))
        self._mhz = np.array([np.average(mhz[group], weights=share[group]) for group in groups])
        self._share = np.array([share[group].sum() for group in groups]) / share.sum()
        self.centre_mhz = float(self._share @ self._mhz)
        shortest_m = optics.WAVELENGTH_M_MHZ / self._mhz.max()
        self.cycles_per_rad = float(3 * optics.CYLINDER_SPACING_M / shortest_m)
        half_width = max(feed.width_mhz for feed in self._feeds) / float(self._mhz.min())
        self.reach_rad, self._widest = 1.4 * half_width, _WIDEST * half_width
        self._table = lru_cache(maxsize=4 * (len(_DOUBTS) + 1))(self._tabulate)
        # Aliases move by many beams across the band, so for them every channel counts.
        self._channels = mhz[share > 0], share[share > 0] / share.sum()
        nearest, farthest = (optics.alias_offset(f) for f in (mhz.max(), mhz.min()))
        self._alias_el = np.arange(nearest - _TALLEST / 8, min(farthest, 2) + _TALLEST / 8, _STEP)
        self._alias_table = lru_cache(maxsize=2)(self._tabulate_aliases)

    def _meridian(self, dec: Floats) -> Floats:
        return np.array([feed.meridian(dec - LATITUDE) for feed in self._feeds])

    def primary_beam(self, dec: Floats) -> Floats:
        return np.asarray(self._meridian(dec).mean(axis=0))

    def peak_offset_rad(self, dec: Floats) -> Floats:
        return optics.peak_hour_angle(dec)

    def noise_correlation(self, rows: Ints) -> Floats:
        offset = self._el[rows, None] - self._el[rows]
        return np.asarray(optics.north_south(offset[..., None], self._mhz) @ self._share)

    def _tabulate(self, mix: tuple[float, ...], shape: int) -> _Table:
        """For polarisations mixed in these proportions."""
        x, mhz = np.arange(0, self._widest, _STEP)[:, None], self._mhz
        spectrum = self._share * mhz**TYPICAL_INDEX
        spectrum, weights = spectrum / spectrum.sum(), self._weights
        beams = np.array([feed.across(x, mhz) for feed in self._feeds])
        log_mhz = np.log(mhz) - spectrum @ np.log(mhz)
        across_band = (2 * mhz - mhz.min() - mhz.max()) / max(float(np.ptp(mhz)), 1e-9)
        match ["model", *_DOUBTS][shape]:
            case "spectral index":
                spectrum = spectrum * log_mhz
            case "primary beam's width":
                beams *= -2 * np.log(np.maximum(beams, 1e-300))
            case "spectral curvature":
                spectrum = spectrum * np.cos(np.pi * across_band)
            case "bandpass ripple":
                spectrum = spectrum * np.sin(1.5 * np.pi * across_band)
            case name if name.startswith("weight"):
                weights = weights * (np.arange(4) == int(name[-1]))
        primary = np.tensordot(np.array(mix) / sum(mix), beams, 1) * spectrum
        fringes, pedestal = optics.east_west(x, mhz, weights)
        along = optics.north_south(np.arange(0, _TALLEST, _STEP)[:, None], mhz)
        table = along.astype(np.float32) @ (primary * fringes).T.astype(np.float32)
        return _Table.of(table + (pedestal * primary.sum(axis=1)).astype(np.float32))

    def _tabulate_aliases(self, mix: tuple[float, ...]) -> _Table:
        x, (mhz, share) = np.arange(0, self._widest, _STEP)[:, None], self._channels
        spectrum = share * mhz**TYPICAL_INDEX / (share @ mhz**TYPICAL_INDEX)
        primary = np.tensordot(mix, [feed.across(x, mhz) for feed in self._feeds], 1) * spectrum
        across = (primary * optics.east_west(x, mhz, self._weights)[0]).astype(np.float32)
        along = optics.north_south(self._alias_el[:, None], mhz).astype(np.float32)
        return _Table.of(along @ across.T, float(self._alias_el[0]))

    @cached_property
    def _alias_profile(self) -> Floats:
        mhz, share = self._channels
        return np.asarray(optics.north_south(self._alias_el[:, None], mhz) @ share)

    def alias_share(self, offset: Floats, height: float) -> Floats:
        own = (
            optics.north_south(np.arange(0, _TALLEST / 8, _STEP)[:, None], self._mhz) @ self._share
        )
        if not len(self._alias_el):
            return np.zeros_like(offset)
        power = np.cumsum(self._alias_profile**2) / (2 * own @ own)
        low, high = (
            np.interp(offset + half, self._alias_el, power) for half in (-height / 2, height / 2)
        )
        return np.asarray(np.sqrt(high - low))

    def _mix(self, el: float, digits: int = 2) -> tuple[float, ...]:
        """The polarisations' shares, rounded so that neighbouring rows share a table."""
        mix = self._meridian(np.array(LATITUDE + np.arcsin(el)))
        return tuple(np.round(mix / mix.sum(), digits).tolist())

    def _aliases_in(self, el: float) -> _Table:
        """The table for aliases that fall at this el."""
        source = np.clip(el - np.copysign(self._alias_el[0] + _TALLEST, el), -0.95, 0.95)
        return self._alias_table(self._mix(source, 1))

    def _cosines(self, columns: Ints) -> Floats:
        ra = np.radians(self.grid.ra_start_deg + self.grid.ra_step_deg * columns)
        return np.array([np.cos(ra), np.sin(ra)])

    def _listed(self, sources: Transits, flux: Floats | float, contrast: Floats | float) -> Floats:
        """(RA, dec, peak, reach in x, reach in el, 0): to where the image is 1 / ``contrast``.

        The last is the least value of a table's row that is worth drawing.
        """
        contrast = np.broadcast_to(np.maximum(contrast, _MIN_CONTRAST), sources.ra.shape)
        across = np.minimum(np.sqrt(np.log(_LOBES * contrast)) / _WIDEST, 1) * self._widest
        up = np.minimum(np.sqrt(contrast) / (np.pi * self.cycles_per_rad), _TALLEST)
        peak = flux * self.primary_beam(sources.dec)
        return np.column_stack([*sources, peak, across, up, np.zeros(len(up))])

    def draw(
        self,
        sources: Transits,
        rows: Ints,
        columns: Ints,
        shape: int = 0,
        contrast: Floats | float = np.inf,
    ) -> Floats:
        el, cosines = self._el[rows], self._cosines(columns)
        listed = self._listed(sources, 1.0, contrast)
        far = np.abs(np.sin(sources.dec - LATITUDE) - el.mean()) > ALIASED
        mix = self._mix(el.mean(), 1 if shape else 2)  # an error needs no precision
        images = _draw(self._table(mix, shape), el, cosines, listed)
        if far.any() and not shape and len(self._alias_el):
            listed[:, 4], listed[:, 5] = np.inf, 1 / np.maximum(contrast, _ALIAS_CONTRAST)
            images[far] = _draw(self._aliases_in(el.mean()), el, cosines, listed[far])
        return np.asarray(images)

    def render(
        self,
        sources: Transits,
        flux: Floats,
        floor: float,
        rows: Ints | None = None,
        *,
        aliases: bool = True,
    ) -> Floats:
        grid, step = self.grid, np.radians(self.grid.ra_step_deg)
        circle = round(2 * np.pi / step)
        # The canvas runs a turn past either end, and is folded if the map wraps.
        columns = np.arange(-circle, grid.n_ra + circle)
        wanted = self._el if rows is None else self._el[rows]
        image, cosines = np.zeros((len(wanted), len(columns)), np.float32), self._cosines(columns)
        middle = (grid.n_ra - 1) / 2
        centre = (sources.ra - np.radians(grid.ra_start_deg)) / step - middle
        centre = (centre + circle / 2) % circle + circle / 2 + middle
        listed = self._listed(sources, flux, np.abs(flux) / floor)
        half = np.minimum(listed[:, 3] / np.abs(np.cos(sources.dec)) / step + 1, circle / 4)

        def add(table: _Table, chosen: Bools, ends: Ints) -> None:
            spans = np.column_stack(
                [*ends[:, chosen], (centre - half)[chosen], (centre + half)[chosen]]
            )
            _render(image, table, wanted, cosines, listed[chosen], spans.astype(int))

        el = np.sin(sources.dec - LATITUDE)
        ends = np.searchsorted(wanted, [el - listed[:, 4], el + 1.5 * listed[:, 4]])
        strip = np.searchsorted(self._el, el).clip(max=grid.n_el - 1) // _RENDER_ROWS
        for one in np.unique(strip[ends[1] > ends[0]]).tolist():
            table = self._table(self._mix(self._el[one * _RENDER_ROWS :][:_RENDER_ROWS].mean()), 0)
            add(table, (strip == one) & (ends[1] > ends[0]), ends)
        listed[:, 4], listed[:, 5] = np.inf, floor / np.maximum(np.abs(listed[:, 2]), floor)
        for side in (-1, 1) if aliases and len(self._alias_el) else ():
            ends = np.searchsorted(
                wanted, np.sort(el + side * self._alias_el[[0, -1], None], axis=0)
            )
            chosen = (ends[1] > ends[0]) & (
                np.abs(listed[:, 2]) * self._alias_profile.max() > _ALIAS_FLOORS * floor
            )
            if chosen.any():
                add(self._aliases_in(wanted[int(ends[:, chosen].mean())]), chosen, ends)
        if grid.wraps:
            return np.asarray(image.reshape(len(wanted), 3, grid.n_ra).sum(axis=1))
        return image[:, circle:-circle]
