"""Where each pixel of a grid points, when it is seen, and what lies beside it.

"Map" directions are unit vectors in the equatorial frame that the pixels are fixed in: CIRS of
date for a ring map, ICRS for a HEALPix map or an image of any frame.

Every grid is also laid out as rows by columns: a ring map's or an image's own, and for HEALPix
bands of declination by sectors of RA, the axes along which a transit telescope errs.
"""

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import erfa
import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import Grid, HealpixGrid, ImageGrid, RingGrid, Site
from .astrometry import angles_deg, cirs_to_icrs, icrs_to_cirs, orientation, unit_vectors
from .projection import Projection
from .time import SIDEREAL_DAY

_HEALPIX_ROWS, _HEALPIX_COLUMNS = 511, 1024
"""At most this many bands and sectors: about as fine as CHIME's own rows and beam."""


class Geometry(ABC):
    """Get one from `geometry_of`. Arrays of pixels may have any shape; -1 stands for none."""

    grid: Grid
    n_pixels: int
    n_rows: int
    n_columns: int
    site: Site | None = None
    """Where the map was made, if each column was observed as it crossed the meridian there."""
    ra_deg: Floats
    """The RA on the meridian at each column. Only with a ``site``."""
    ring: "Ring | None" = None
    """Itself, if it is a ring map, through which the sky drifts."""
    image: "Image | None" = None
    """Itself, if it is an image of a field."""

    @abstractmethod
    def directions(self, pixels: Ints) -> Floats:
        """Map directions of pixel centres, shape ``(*pixels.shape, 3)``."""

    @abstractmethod
    def pixel_at(self, vectors: Floats, *, lower: bool = False) -> Ints:
        """The pixel that holds each map direction in the chosen transit."""

    @abstractmethod
    def pixel_size_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        """East-west and north-south extent on the sky."""

    @abstractmethod
    def cos_zenith(self, pixels: Ints) -> Floats:
        """The cosine of the zenith angle at transit."""

    @abstractmethod
    def neighbours(self, pixels: Ints) -> Ints:
        """The adjacent pixels, shape ``(n, 8)``."""

    @abstractmethod
    def cell_of(self, pixels: Ints | slice) -> Ints:
        """row × n_columns + column."""

    def vicinity(self, pixels: Ints) -> Ints:
        """The pixels that a fit about each should never step over, shape ``(n, m)``."""
        return self.neighbours(pixels)

    def is_lower_transit(self, pixels: Ints) -> Bools:
        """Whether each pixel lies beyond the pole, where circumpolar sources pass a second time."""
        return np.zeros(pixels.shape, bool)

    def delay_days(self, pixels: Ints) -> Floats:
        """How long after the map's time each pixel was observed."""
        return np.zeros(pixels.shape)

    def to_icrs(self, vectors: Floats, mjd: Floats | float) -> Floats:
        """ICRS unit vectors of map directions."""
        return vectors

    def from_icrs(self, vectors: Floats, mjd: Floats | float) -> Floats:
        """Map directions of ICRS unit vectors."""
        return vectors

    def row_of(self, pixels: Ints) -> Ints:
        return self.cell_of(pixels) // self.n_columns

    def column_of(self, pixels: Ints) -> Ints:
        return self.cell_of(pixels) % self.n_columns

    def table(self, values: Floats) -> Floats:
        """A map summed into shape (rows, columns)."""
        total = np.bincount(self.cell_of(slice(None)), values, self.n_rows * self.n_columns)
        return total.astype(float).reshape(self.n_rows, self.n_columns)

    def spread(self, table: Floats) -> Floats:
        """The map that holds each cell's value. ``table`` broadcasts to (rows, columns)."""
        flat = np.broadcast_to(table, (self.n_rows, self.n_columns)).ravel()
        return flat[self.cell_of(slice(None))]

    def _rows(self, values: Floats) -> list[Floats]:
        row = self.cell_of(slice(None)) // self.n_columns
        ends = np.cumsum(np.bincount(row, minlength=self.n_rows))[:-1]
        return np.split(values[np.argsort(row, kind="stable")], ends)

    def row_quantile(self, values: Floats, quantile: float) -> Floats:
        """Of the finite values in each row of a map; 0 for a row with none."""
        result = np.zeros(self.n_rows)
        for i, members in enumerate(self._rows(values)):
            if (finite := members[np.isfinite(members)]).size:
                rank = int(quantile * finite.size)
                result[i] = np.partition(finite, rank)[rank]
        return result


class Raster(Geometry):
    """A grid whose pixels are its rows and columns."""

    wraps = False
    """Whether the last column is next to the first."""

    def _pixel(self, row: Ints, column: Ints) -> Ints:
        if self.wraps:
            column = column % self.n_columns
        inside = (row >= 0) & (row < self.n_rows) & (column >= 0) & (column < self.n_columns)
        return np.where(inside, row * self.n_columns + column, -1)

    def shifted(self, pixels: Ints, rows: Ints, columns: Ints) -> Ints:
        """The pixels so many rows and columns away. Arguments broadcast."""
        return self._pixel(self.row_of(pixels) + rows, self.column_of(pixels) + columns)

    def neighbours(self, pixels: Ints) -> Ints:
        rows, columns = np.array([[-1, -1, -1, 0, 0, 1, 1, 1], [-1, 0, 1, -1, 1, -1, 0, 1]])
        return self.shifted(pixels[:, None], rows, columns)

    def cell_of(self, pixels: Ints | slice) -> Ints:
        return np.arange(self.n_pixels)[pixels] if isinstance(pixels, slice) else pixels

    def table(self, values: Floats) -> Floats:
        return values.reshape(self.n_rows, self.n_columns)

    def spread(self, table: Floats) -> Floats:
        return np.broadcast_to(table, (self.n_rows, self.n_columns)).ravel()

    def _rows(self, values: Floats) -> list[Floats]:
        return list(self.table(values))


class Ring(Raster):
    """RA samples by rows of el = sin(zenith angle), fixed to the Earth's equator of date."""

    grid: RingGrid

    def __init__(self, grid: RingGrid) -> None:
        self.grid, self.ring, self.n_pixels = grid, self, grid.n_pixels
        self.n_rows, self.n_columns = grid.n_el, grid.n_ra
        self.site, self.wraps = grid.site, grid.wraps
        self.ra_deg = (grid.ra_start_deg + grid.ra_step_deg * np.arange(grid.n_ra)) % 360
        self.el: Floats = np.array(grid.el)
        self.dec_deg: Floats = grid.site.latitude_deg + np.degrees(np.arcsin(self.el))
        """Unfolded declination of each row: beyond 90° lies the lower transit."""
        self.row_starts: Ints = np.arange(grid.n_el) * grid.n_ra
        """The first pixel of each row."""
        if (dec := self.dec_deg).size == 1:
            self._edges_deg = dec + np.array([-0.5, 0.5]) * grid.ra_step_deg
        else:
            padded = np.concatenate([[2 * dec[0] - dec[1]], dec, [2 * dec[-1] - dec[-2]]])
            self._edges_deg = (padded[1:] + padded[:-1]) / 2

    def directions(self, pixels: Ints) -> Floats:
        row, column = np.divmod(pixels, self.n_columns)
        return unit_vectors(self.ra_deg[column], self.dec_deg[row])

    def pixel_at(self, vectors: Floats, *, lower: bool = False) -> Ints:
        ra, dec = angles_deg(vectors)
        if lower:
            ra, dec = ra + 180, 180 - dec
        step = self.grid.ra_step_deg
        column = ((ra - self.grid.ra_start_deg + step / 2) % 360 // step).astype(np.int64)
        return self._pixel(np.searchsorted(self._edges_deg, dec) - 1, column)

    def pixel_size_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        row = self.row_of(pixels)
        width = self.grid.ra_step_deg * np.abs(np.cos(np.radians(self.dec_deg)))
        return width[row], np.diff(self._edges_deg)[row]

    def cos_zenith(self, pixels: Ints) -> Floats:
        return np.asarray(np.sqrt(1 - np.square(self.el))[self.row_of(pixels)])

    def vicinity(self, pixels: Ints) -> Ints:
        """Two rows either way, because rows are unevenly spaced."""
        return self.shifted(pixels[:, None], *np.mgrid[-2:3, -1:2].reshape(2, -1))

    def is_lower_transit(self, pixels: Ints) -> Bools:
        return np.asarray(self.dec_deg[self.row_of(pixels)] > 90)

    def delay_days(self, pixels: Ints) -> Floats:
        return np.asarray(self.ra_deg[self.column_of(pixels)] / 360 * SIDEREAL_DAY)

    def to_icrs(self, vectors: Floats, mjd: Floats | float) -> Floats:
        return cirs_to_icrs(vectors, orientation(mjd))

    def from_icrs(self, vectors: Floats, mjd: Floats | float) -> Floats:
        return icrs_to_cirs(vectors, orientation(mjd))


class Healpix(Geometry):
    """The whole sphere in a fixed frame, with both transits in one pixel."""

    grid: HealpixGrid

    def __init__(self, grid: HealpixGrid) -> None:
        from astropy_healpix import HEALPix  # slow to import, and ring surveys never need it

        self.grid, self.site, self.n_pixels = grid, grid.site, grid.n_pixels
        self.n_rows, self.n_columns = min(4 * grid.nside - 1, _HEALPIX_ROWS), _HEALPIX_COLUMNS
        self.ra_deg = (np.arange(self.n_columns) + 0.5) * 360 / self.n_columns
        self.healpix = HEALPix(grid.nside, order="ring")
        self._bands = HEALPix((self.n_rows + 1) // 4, order="ring")
        """The rows are this map's rings."""
        self._from_icrs: Floats = {
            "equatorial": np.eye(3),
            "galactic": erfa.s2c(*erfa.icrs2g(*erfa.c2s(np.eye(3)))).T,
            "ecliptic": erfa.ecm06(erfa.DJ00, 0.0),
        }[grid.frame]

    def directions(self, pixels: Ints) -> Floats:
        return np.asarray(np.stack(self.healpix.healpix_to_xyz(pixels), axis=-1) @ self._from_icrs)

    def pixel_at(self, vectors: Floats, *, lower: bool = False) -> Ints:
        native = np.moveaxis(vectors @ self._from_icrs.T, -1, 0)
        found = np.asarray(self.healpix.xyz_to_healpix(*native), dtype=np.int64)
        return np.full_like(found, -1) if lower else found

    def pixel_size_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        side = np.full(pixels.shape, np.degrees(np.sqrt(4 * np.pi / self.n_pixels)))
        return side, side

    def cos_zenith(self, pixels: Ints) -> Floats:
        dec = np.arcsin(np.clip(self.directions(pixels)[..., 2], -1, 1))
        return np.asarray(np.cos(dec - np.radians(self.grid.site.latitude_deg)))

    def neighbours(self, pixels: Ints) -> Ints:
        with np.errstate(invalid="ignore"):  # raised for the corners with only seven
            return np.asarray(self.healpix.neighbours(pixels).T, dtype=np.int64)

    @cached_property
    def _cells(self) -> Ints:
        ra, dec = angles_deg(self.directions(np.arange(self.n_pixels)))
        every = np.arange(0, self._bands.npix, 4)  # each ring has a multiple of four pixels
        heights = np.unique(self._bands.healpix_to_xyz(every)[2].round(12))
        row = np.searchsorted((heights[1:] + heights[:-1]) / 2, np.sin(np.radians(dec)))
        column = (ra / 360 * self.n_columns).astype(np.int32)
        return np.asarray(row * self.n_columns + column % self.n_columns, np.int32)

    def cell_of(self, pixels: Ints | slice) -> Ints:
        return self._cells[pixels]


class Image(Raster):
    """A field through a FITS projection, fixed on the sky."""

    grid: ImageGrid

    def __init__(self, grid: ImageGrid) -> None:
        self.grid, self.image, self.n_pixels = grid, self, grid.n_pixels
        self.n_rows, self.n_columns = grid.shape
        self.projection = Projection(grid)

    def directions(self, pixels: Ints) -> Floats:
        """NaN for a pixel that lies beyond the projection's edge."""
        row, column = np.divmod(pixels, self.n_columns)
        return self.projection.to_icrs(column, row)

    def pixel_at(self, vectors: Floats, *, lower: bool = False) -> Ints:
        places = np.nan_to_num(self.projection.to_pixels(vectors), nan=-1)
        column, row = np.rint(places.clip(-1, self.n_pixels)).astype(np.int64)
        return self._pixel(np.full_like(row, -1) if lower else row, column)

    def pixel_size_deg(self, pixels: Ints) -> tuple[Floats, Floats]:
        """As at the centre."""
        east, north = np.linalg.norm(self.projection.degrees_per_pixel, axis=1)
        return np.full(pixels.shape, east), np.full(pixels.shape, north)

    def cos_zenith(self, pixels: Ints) -> Floats:
        """An image's beam does not widen."""
        return np.ones(pixels.shape)


@lru_cache(maxsize=8)
def geometry_of(grid: Grid) -> Geometry:
    """The one place where the kind of grid is decided."""
    if isinstance(grid, ImageGrid):
        return Image(grid)
    return Ring(grid) if isinstance(grid, RingGrid) else Healpix(grid)
