"""Any grid as rows of declination by columns of RA, the axes along which a telescope errs."""

from functools import cached_property, lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid, HealpixGrid, RingGrid
from .astrometry import angles_deg
from .pixels import column_ra_deg, directions, healpix


class Layout:
    """A ring map's own rows and columns; for HEALPix, bands of declination by sectors of RA."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        if isinstance(grid, RingGrid):
            self.n_rows, self.n_columns = grid.n_el, grid.n_ra
            self.ra_deg = column_ra_deg(grid)
        else:
            self.n_rows, self.n_columns = min(4 * grid.nside - 1, 511), 1024
            self.ra_deg = (np.arange(self.n_columns) + 0.5) * 360 / self.n_columns

    @cached_property
    def _cell(self) -> Ints:
        ra, dec = angles_deg(directions(self.grid, np.arange(self.grid.n_pixels)))
        # The bands are the rings of an equatorial map of this size, or of nside 128.
        rings = healpix(HealpixGrid(nside=(self.n_rows + 1) // 4))
        every = np.arange(0, rings.npix, 4)  # each ring has a multiple of four pixels
        heights = np.unique(rings.healpix_to_xyz(every)[2].round(12))
        row = np.searchsorted((heights[1:] + heights[:-1]) / 2, np.sin(np.radians(dec)))
        column = (ra / 360 * self.n_columns).astype(np.int32)
        return np.asarray(row * self.n_columns + column % self.n_columns, np.int32)

    def _cell_of(self, pixels: Ints) -> Ints:
        return pixels if isinstance(self.grid, RingGrid) else self._cell[pixels]

    def row_of(self, pixels: Ints) -> Ints:
        return self._cell_of(pixels) // self.n_columns

    def column_of(self, pixels: Ints) -> Ints:
        return self._cell_of(pixels) % self.n_columns

    def table(self, values: Floats) -> Floats:
        """A map summed into shape (rows, columns)."""
        if not isinstance(self.grid, RingGrid):
            values = np.bincount(self._cell, values, self.n_rows * self.n_columns).astype(float)
        return values.reshape(self.n_rows, self.n_columns)

    def spread(self, table: Floats) -> Floats:
        """The map that holds each cell's value. ``table`` broadcasts to (rows, columns)."""
        flat = np.broadcast_to(table, (self.n_rows, self.n_columns)).ravel()
        return flat if isinstance(self.grid, RingGrid) else flat[self._cell]

    def row_quantile(self, values: Floats, quantile: float) -> Floats:
        """Of the finite values in each row; 0 for a row with none."""
        if isinstance(self.grid, RingGrid):
            rows = list(self.table(values))
        else:
            row = self._cell // self.n_columns
            ends = np.cumsum(np.bincount(row, minlength=self.n_rows))[:-1]
            rows = np.split(values[np.argsort(row, kind="stable")], ends)
        result = np.zeros(self.n_rows)
        for i, members in enumerate(rows):
            if (finite := members[np.isfinite(members)]).size:
                rank = int(quantile * finite.size)
                result[i] = np.partition(finite, rank)[rank]
        return result


@lru_cache(maxsize=4)
def layout_of(grid: Grid) -> Layout:
    return Layout(grid)
