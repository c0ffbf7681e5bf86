"""HEALPix maps in FITS tables."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import HealpixGrid
from ...schemas.inputs import InputSettings
from ...schemas.units import parse_unit
from ...stages.sky.band_average import BLANK, inverse_variance, mark_missing
from ..cluster import Cluster
from .fits_cards import frame_of, spectral_axis, stated_band, stated_beam, stated_dates
from .fits_columns import ONE_PLANE, Columns, choose_columns
from .fits_table import Table, find_table
from .refusal import NOT_A_MAP, Unusable, refusing
from .stated import Gaps, OpenedMap, Planes, nside_of, text_of

_USUAL_ROW = 1024
_REWRITE = "write the file again"


@dataclass(frozen=True)
class _FitsPixels:
    table: Table
    columns: Columns
    grid: HealpixGrid
    nested: bool
    first_pixel: int
    flux_mjy: float
    """The size of the flux column's unit."""
    weight_scale: float
    """From the noise column's inverse variance to mJy⁻²; without that column, the weight."""

    def __call__(self, cluster: Cluster) -> Planes:
        with refusing(self.table.path), np.errstate(all="ignore"):
            rows = self.table.load()
            flux = self._values(rows, self.columns.flux) * self.flux_mjy
            weight = np.full(flux.size, self.weight_scale)
            if self.columns.noise is not None:
                noise = self._values(rows, self.columns.noise)
                weight *= inverse_variance(noise, self.columns.noise_power)
            sphere = np.zeros((2, self.grid.n_pixels))
            sphere[:, self._ring_pixels(rows, flux.size)] = flux, weight
            return Planes(*mark_missing(*sphere))

    def _values(self, rows: Any, column: int) -> Floats:
        values = np.array(rows.field(column), np.float64).ravel()
        cards, n = self.table.cards, column + 1
        blank = np.abs(values) >= BLANK
        if isinstance(bad := cards.get("BAD_DATA"), int | float):
            blank |= np.isclose(values, bad, rtol=1e-6, atol=0)
        if isinstance(null := cards.get(f"TNULL{n}"), int):
            blank |= values == null * cards.get(f"TSCAL{n}", 1) + cards.get(f"TZERO{n}", 0)
        values[blank] = np.nan
        return values

    def _ring_pixels(self, rows: Any, count: int) -> Ints:
        if self.columns.index is None:
            pixels = self.first_pixel + np.arange(count)
        else:
            listed = np.ravel(rows.field(self.columns.index))
            pixels = listed.astype(np.int64)
            if np.any((pixels != listed) | (pixels < 0) | (pixels >= self.grid.n_pixels)):
                raise Unusable(f"its PIXEL column leaves nside {self.grid.nside}; correct NSIDE")
            if np.bincount(pixels, minlength=1).max() > 1:
                raise Unusable(f"its PIXEL column lists a pixel twice; {_REWRITE}")
        if not self.nested:
            return pixels
        from astropy_healpix import HEALPix  # slow to import

        return np.asarray(HEALPix(self.grid.nside, order="nested").nested_to_ring(pixels))


def open_fits(path: Path, gaps: Gaps) -> OpenedMap:
    table = find_table(path)
    cards, text = table.primary | table.cards, table.text
    ordering = text("ORDERING", "ORDER").upper()
    if text("PIXTYPE").upper() != "HEALPIX" and not text("ORDERING", "NSIDE"):
        raise Unusable(f"a FITS table, but not a HEALPix map; {NOT_A_MAP}")
    if ordering == "NUNIQ" or text("TTYPE1").upper() == "UNIQ":
        raise Unusable("a multi-order map, with pixels of several sizes; flatten it to one nside")
    if (scheme := text("INDXSCHM").upper()) not in ("", "IMPLICIT", "EXPLICIT"):
        raise Unusable(f"its INDXSCHM is {scheme}; write its pixels IMPLICIT or EXPLICIT")
    if ordering not in ("RING", "NESTED", "NEST"):
        raise Unusable(f"its ORDERING is {ordering or 'not stated'}; set it to RING or NESTED")
    names = [text(f"TTYPE{n + 1}") for n in range(min(int(cards["TFIELDS"]), 999))]
    columns = choose_columns(names, explicit=scheme == "EXPLICIT")
    n_pixels, first_pixel = _extent(table, columns)
    grid = HealpixGrid(nside=nside_of(n_pixels), frame=frame_of(table, gaps))
    mjy = gaps.mjy_per_unit(text(f"TUNIT{columns.flux + 1}", "BUNIT"))
    if columns.noise is None:
        weight_scale = gaps.weight()
    else:
        unit = text(f"TUNIT{columns.noise + 1}")
        same = unit == text(f"TUNIT{columns.flux + 1}") or unit in ("", "1")
        name, power = names[columns.noise], columns.noise_power
        weight_scale = (mjy if same else _noise_mjy(name, unit, power, gaps.settings)) ** -2
    return OpenedMap(
        grid,
        stated_dates(table),
        simulated=cards.get("SLOWSIM") is True,
        beam=stated_beam(table, grid.frame, gaps),
        band=stated_band(table),
        pixels=_FitsPixels(
            table, columns, grid, ordering != "RING", first_pixel, mjy, weight_scale
        ),
    )


def _extent(table: Table, columns: Columns) -> tuple[int, int]:
    """The number of pixels on the sphere, and the first in the table if they are not listed."""
    cards = table.primary | table.cards
    used = [n for n in (columns.flux, columns.noise, columns.index) if n is not None]
    forms = [re.fullmatch(r"(\d*)[BIJKED]", text_of(cards[f"TFORM{n + 1}"]).upper()) for n in used]
    widths = [int(form[1] or 1) if form else 0 for form in forms]
    if 0 not in widths and (planes := _planes(table, columns, widths)) > 1:
        way_out = "" if "NSIDE" in cards else " (if it is one map, add the card NSIDE)"
        raise Unusable(f"a cube of {planes:,} channels, not one map; {ONE_PLANE}{way_out}")
    if len(set(widths)) > 1 or 0 in widths:
        raise Unusable(f"its columns are not real numbers, one for each pixel; {_REWRITE}")
    count = int(cards["NAXIS2"]) * widths[0]
    if "NSIDE" not in cards:
        if columns.index is not None:
            raise Unusable("it lists its pixels but does not state its nside; add the card NSIDE")
        return count, 0
    n_pixels = 12 * max(int(cards["NSIDE"]), 0) ** 2
    if count == n_pixels or (columns.index is not None and count < n_pixels):
        return n_pixels, 0
    first, last = int(cards.get("FIRSTPIX", 0)), int(cards.get("LASTPIX", -1))
    partial = text_of(cards.get("OBJECT")).upper() == "PARTIAL" or first > 0
    if partial and first >= 0 and last < n_pixels and last - first + 1 == count:
        return n_pixels, first
    raise Unusable(f"it has {count:,} pixels, but NSIDE is {cards['NSIDE']}; correct NSIDE")


def _planes(table: Table, columns: Columns, widths: list[int]) -> int:
    """How many maps the flux column holds: four channels have the size of one finer sphere."""
    cards, width = table.primary | table.cards, widths[0]
    rows, stated = int(cards["NAXIS2"]), table.text("NCHAN", "NCHANS", "NFREQ", "NFREQS")
    channels = int(stated) if stated.isdecimal() else 0
    if columns.index is not None:
        return 1 if width % widths[-1] else width // widths[-1]
    if "NSIDE" in cards:
        n_pixels = 12 * int(cards["NSIDE"]) ** 2
        if channels > 1 and rows * width == channels * n_pixels:
            return channels
        return {width: rows, rows: width}.get(n_pixels, 1)
    if cards.get("LASTPIX") == rows * width - 1:
        return 1
    if channels > 1 and _is_sphere(rows * width / channels):
        return channels
    if _is_sphere(width):
        return rows
    return width if _is_sphere(rows) and (width != _USUAL_ROW or spectral_axis(table)) else 1


def _is_sphere(n_pixels: float) -> bool:
    return any(n_pixels == 12 * 4**order for order in range(16))


def _noise_mjy(name: str, stated: str, power: int, settings: InputSettings) -> float:
    unit = parse_unit(stated)
    # Writers often label a variance with the unit of its square root.
    if unit is None or unit.power not in (1, power):
        raise Unusable(f"{stated!r} is not a unit for its column {name}; correct or remove it")
    return unit.mjy(settings.jy_per_kelvin)
