"""How a ring map is cut up, so that the filter can be solved exactly in small pieces.

A strip is a few rows. It is cut along RA into cells, and a cell's pixels are estimated from a
window that adds a margin all round. What lies beyond the window only reaches in as known noise, so
the cuts cost a little sensitivity and cause no error. The sky is smooth along RA, so each row of a
window is reduced to its lowest cosines, the *modes*.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import RingGrid
from ..response.imager import Imager, Transits
from ..search.statistic import blocks
from ..sky.geometry import Ring

STRIP_ROWS = 8
MARGIN_ROWS = 4
"""A source's sidelobes are under 0.3% beyond this many rows."""
_ANCHOR_SPACING = 0.8
"""Of the widest spacing that samples the finest fringe, so that interpolation is near perfect."""
_SPARE_ANCHORS = 3
_SAMPLES_AT_ONCE = 2**19
"""Near the pole, the images of all a window's sources would take gigabytes."""


def strips_of(rows: range) -> list[range]:
    """These rows in even runs of up to `STRIP_ROWS`."""
    parts = np.array_split(np.array(rows), math.ceil(len(rows) / STRIP_ROWS))
    return [range(part[0], part[-1] + 1) for part in parts]


def with_margin(grid: RingGrid, rows: range) -> range:
    return range(max(rows.start - MARGIN_ROWS, 0), min(rows.stop + MARGIN_ROWS, grid.n_el))


@dataclass(frozen=True)
class Strip:
    """The cells of some rows. All of them have the same shape."""

    imager: Imager
    core: range

    @cached_property
    def rows(self) -> Ints:
        """Of the windows."""
        return np.array(with_margin(self.imager.grid, self.core))

    @cached_property
    def dec(self) -> Floats:
        """Of the core rows: unfolded, in radians."""
        return np.radians(Ring(self.imager.grid).dec_deg[self.core])

    @cached_property
    def column_rad(self) -> float:
        """A column's width on the sky, in the row where it is widest."""
        return float(np.radians(self.imager.grid.ra_step_deg) * np.abs(np.cos(self.dec)).max())

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        grid = self.imager.grid
        margin = math.ceil(min(self.imager.reach_rad / self.column_rad, grid.n_ra / 4))
        return math.ceil(grid.n_ra / math.ceil(grid.n_ra / (2 * margin))), margin

    @property
    def width(self) -> int:
        """Columns in a cell."""
        return self._sizes[0]

    @property
    def n_cells(self) -> int:
        return math.ceil(self.imager.grid.n_ra / self.width)

    def columns(self, cell: int) -> Ints:
        """Of a cell's window. They may lie beyond the map."""
        width, margin = self._sizes
        return np.arange(cell * width - margin, (cell + 1) * width + margin)

    def cut(self, images: Floats | Bools, cell: int) -> Floats:
        """A cell's window from images (..., `rows`, n_ra); 0 beyond the map."""
        grid, columns = self.imager.grid, self.columns(cell)
        inside = grid.wraps | ((columns >= 0) & (columns < grid.n_ra))
        return np.asarray(images.take(columns, axis=-1, mode="wrap") * inside)

    @cached_property
    def _nyquist(self) -> float:
        """Columns to half of the finest fringe."""
        return 1 / (2 * self.imager.cycles_per_rad * self.column_rad)

    @cached_property
    def cosines(self) -> Floats:
        """Orthonormal, shape (window's columns, modes of a row)."""
        n = len(self.columns(0))
        kept = np.eye(n, min(n, math.ceil(n / self._nyquist) + 2))
        return np.asarray(fft.idct(kept, axis=0, norm="ortho"), np.float32)

    def modes(self, windows: Floats) -> Floats:
        """(n, rows, columns) to (n, modes)."""
        flat = windows.reshape(-1, windows.shape[-1]).astype(np.float32, copy=False)
        return np.asarray(flat @ self.cosines).reshape(-1, len(self.rows) * self.cosines.shape[1])

    def footprints(
        self,
        sources: Transits,
        cell: int,
        known: Floats,
        shape: int = 0,
        contrast: Floats | float = np.inf,
    ) -> Floats:
        """The modes of unit sources, (sources, modes). ``known`` is 1 where the window has sky."""
        columns, n, whole = self.columns(cell), len(sources.ra), known.all()
        modes = np.empty((n, len(self.rows) * self.cosines.shape[1]), np.float32)
        for part in blocks(n, max(_SAMPLES_AT_ONCE // (len(self.rows) * len(columns)), 64)):
            own = np.broadcast_to(contrast, n)[part]
            images = self.imager.draw(sources.take(part), self.rows, columns, shape, own)
            modes[part] = self.modes(images if whole else np.multiply(images, known, out=images))
        return modes

    @cached_property
    def _anchor_columns(self) -> Floats:
        spacing = _ANCHOR_SPACING * self._nyquist
        if spacing * self.width < self.width + 2 * _SPARE_ANCHORS * spacing:
            return np.arange(float(self.width))
        return spacing * np.arange(-_SPARE_ANCHORS, self.width / spacing + _SPARE_ANCHORS)

    def anchors(self, cell: int) -> Transits:
        """The filter is solved for sources at these places, row by row, and interpolated."""
        grid = self.imager.grid
        ra = grid.ra_start_deg + grid.ra_step_deg * (cell * self.width + self._anchor_columns)
        return Transits(np.tile(np.radians(ra), len(self.dec)), self.dec.repeat(len(ra)))

    @cached_property
    def interpolation(self) -> Floats:
        """From a row's anchors to its columns, shape (columns, anchors): band-limited kriging."""
        anchors, columns = self._anchor_columns, np.arange(self.width)
        if np.array_equal(anchors, columns):
            return np.eye(self.width, dtype=np.float32)
        among, to = (np.sinc((anchors[:, None] - x) / self._nyquist) for x in (anchors, columns))
        return np.linalg.solve(among + 1e-6 * np.eye(len(anchors)), to).T.astype(np.float32)
