"""Which pixels see which point sources, and where in their beams."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Beam, Grid, RingGrid
from ..sky.beam import SIGMA_PER_FWHM, fwhm_deg
from .layout import layout


@dataclass(frozen=True)
class Pairs:
    """Sources seen by pixels. ``x`` and ``y`` are offsets along RA and dec, in beam σ."""

    source: Ints
    pixel: Ints
    x: Floats
    y: Floats

    @property
    def response(self) -> Floats:
        return np.asarray(np.exp(-0.5 * (self.x**2 + self.y**2)))


def beam_sigma(beam: Beam, grid: Grid, pixels: Ints) -> tuple[Floats, Floats]:
    """East-west and north-south σ, in radians."""
    ew_deg, ns_deg = fwhm_deg(beam, grid, pixels)
    return np.radians(ew_deg) * SIGMA_PER_FWHM, np.radians(ns_deg) * SIGMA_PER_FWHM


def meridian_axes(vectors: Floats, cos_ra: Floats, sin_ra: Floats) -> tuple[Floats, Floats, Floats]:
    """Components towards a meridian's point on the equator, towards the east, and to the pole."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return x * cos_ra + y * sin_ra, y * cos_ra - x * sin_ra, z


def beam_offsets(
    outward: Floats, east: Floats, polar: Floats, cos_dec: Floats, sin_dec: Floats
) -> tuple[Floats, Floats]:
    """Angles east and north of a pixel, in radians, from the result of ``meridian_axes``."""
    north = polar * cos_dec - outward * sin_dec
    sine = np.sqrt(east * east + north * north) + 1e-300
    scale = np.arctan2(sine, outward * cos_dec + polar * sin_dec) / sine
    return east * scale, north * scale


def _rows(grid: Grid) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The pixels of each row, with their RA and dec as in ``Layout``."""
    axes = layout(grid)
    if isinstance(grid, RingGrid):
        for row, dec in enumerate(axes.dec):
            yield row * grid.n_ra + axes.column, axes.ra, np.broadcast_to(dec, axes.ra.shape)
        return
    for pixels in np.split(np.argsort(axes.row, kind="stable"), np.bincount(axes.row).cumsum()):
        if pixels.size:
            yield pixels, axes.ra[pixels], axes.dec[pixels]


def _within_ra(pixel_ra: Floats, ra: Floats, half_width: Floats) -> tuple[Ints, Ints]:
    """Index pairs (source, pixel) whose RAs differ by less than the source's ``half_width``."""
    order = np.argsort(pixel_ra, kind="stable")
    twice = np.concatenate([pixel_ra[order], pixel_ra[order] + 2 * np.pi])
    low = (ra - half_width) % (2 * np.pi)
    first = np.searchsorted(twice, low)
    count = np.minimum(np.searchsorted(twice, low + 2 * half_width) - first, order.size)
    count[half_width >= np.pi] = order.size
    source = np.repeat(np.arange(ra.size), count)
    position = np.arange(source.size) + (first - count.cumsum() + count)[source]
    return source, order[position % order.size]


def pairs_by_row(
    grid: Grid, beam: Beam, vectors: Floats, reach: Floats, margin: float = 0.0
) -> Iterator[Pairs]:
    """Every pixel within ``reach`` beam σ of each map direction, one row at a time.

    The pairs still hold once the sources have moved by up to ``margin`` radians.
    """
    dec = np.arcsin(np.clip(vectors[:, 2], -1, 1))
    ra = np.arctan2(vectors[:, 1], vectors[:, 0])
    by_dec = np.argsort(dec, kind="stable")
    sorted_dec, longest = dec[by_dec], reach.max(initial=0)
    for pixels, pixel_ra, pixel_dec in _rows(grid):
        ew, ns = beam_sigma(beam, grid, pixels)
        cos_dec, sin_dec = np.cos(pixel_dec), np.sin(pixel_dec)
        south, north = np.arcsin([sin_dec.min(), sin_dec.max()])
        widest, padding = max(ew.max(), ns.max()), margin / min(ew.min(), ns.min())
        limit = (longest + padding) * widest
        near = by_dec[slice(*np.searchsorted(sorted_dec, [south - limit, north + limit]))]
        radius = (reach[near] + padding) * widest
        close = (dec[near] > south - radius) & (dec[near] < north + radius)
        near, radius = near[close], radius[close]
        if not near.size:
            continue
        east_reach = np.minimum((reach[near] + padding) * ew.max(), np.pi / 2)
        half_width = np.arcsin(np.minimum(np.sin(east_reach) / np.cos(dec[near]), 1))
        half_width[np.abs(dec[near]) + radius >= np.pi / 2] = np.pi  # seen across the pole
        sky_ra = (pixel_ra + np.pi * (cos_dec < 0)) % (2 * np.pi)
        source, at = _within_ra(sky_ra, ra[near], half_width)
        source = near[source]
        axes = meridian_axes(vectors[source], np.cos(pixel_ra)[at], np.sin(pixel_ra)[at])
        x, y = beam_offsets(*axes, cos_dec[at], sin_dec[at])
        x, y = x / ew[at], y / ns[at]
        seen = x * x + y * y < (reach[source] + padding) ** 2
        yield Pairs(source[seen], pixels[at[seen]], x[seen], y[seen])


def all_pairs(grid: Grid, beam: Beam, vectors: Floats, reach: Floats, margin: float = 0.0) -> Pairs:
    """The rows of ``pairs_by_row`` together."""
    rows = list(pairs_by_row(grid, beam, vectors, reach, margin)) if len(vectors) else []
    none = np.zeros(0, np.int64)
    return Pairs(
        np.concatenate([none, *(row.source for row in rows)]),
        np.concatenate([none, *(row.pixel for row in rows)]),
        np.concatenate([none, *(row.x for row in rows)], dtype=float),
        np.concatenate([none, *(row.y for row in rows)], dtype=float),
    )
