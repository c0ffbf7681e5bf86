"""Point sources, fixed in ICRS, drawn exactly into any day's map."""

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import Beam, Grid, RingGrid
from ..sky.astrometry import icrs_to_cirs, orientation
from ..sky.pixels import from_icrs
from ..sky.time import SIDEREAL_DAY
from .footprints import all_pairs, beam_offsets, beam_sigma, meridian_axes
from .layout import DAY_NODES, layout, through_the_day

_ARCSEC = np.pi / 180 / 3600
_REACH_IN_SIGMA = 5.7  # where the response is 1e-7


def column_orientations(grid: RingGrid, mjd: float) -> Floats:
    """The Earth's ``orientation`` as each column transits, shape ``(n_ra, 4, 3)``."""
    nodes = orientation(mjd + SIDEREAL_DAY * DAY_NODES)
    return through_the_day(nodes, layout(grid).column_turns)


def largest_drift(days: float) -> float:
    """A bound, in radians, on precession and nutation over a time, plus one aberration."""
    years = days / 365.25
    return float((20.1 * years + min(7 * years + 1.5, 20) + 21) * _ARCSEC)


class PointSources:
    """Sources at ICRS unit ``vectors``, ready for maps between two times.

    The pixels within ``reach`` beam σ are found once. On a ring map each day then takes every
    source to its apparent place at each pixel's own transit, unless ``moving`` is false.
    """

    def __init__(
        self,
        grid: Grid,
        beam: Beam,
        vectors: Floats,
        mjd_range: tuple[float, float],
        reach: "Floats | float" = _REACH_IN_SIGMA,
        *,
        moving: bool = True,
    ) -> None:
        first, last = mjd_range
        self._ring = grid if moving and isinstance(grid, RingGrid) else None
        margin = largest_drift((last - first) / 2 + 1) + 21 * _ARCSEC if self._ring else 0.0
        apparent = from_icrs(grid, vectors, (first + last) / 2)
        pairs = all_pairs(grid, beam, apparent, np.broadcast_to(reach, len(vectors)), margin)
        self.source, self.pixel = pairs.source, pairs.pixel
        if self._ring is None:
            self._response = pairs.response
            return
        # All rows of a column transit together, so a source needs one position for each column.
        axes, n_ra = layout(grid), self._ring.n_ra
        row, column = np.divmod(pairs.pixel, n_ra)
        transits, self._transit = np.unique(pairs.source * n_ra + column, return_inverse=True)
        self._vectors, self._column = vectors[transits // n_ra], transits % n_ra
        self._cos_sin_ra = np.cos(axes.ra)[self._column], np.sin(axes.ra)[self._column]
        self._cos_sin_dec = np.cos(axes.dec)[row, 0], np.sin(axes.dec)[row, 0]
        self._sigma = beam_sigma(beam, grid, pairs.pixel)

    def response(self, mjd: float) -> Floats:
        """The share of each ``source`` in each ``pixel`` of the map whose time is ``mjd``."""
        if self._ring is None:
            return self._response
        apparent = icrs_to_cirs(self._vectors, column_orientations(self._ring, mjd)[self._column])
        outward, east, polar = meridian_axes(apparent, *self._cos_sin_ra)
        at = self._transit
        x, y = beam_offsets(outward[at], east[at], polar[at], *self._cos_sin_dec)
        return np.asarray(np.exp(-0.5 * ((x / self._sigma[0]) ** 2 + (y / self._sigma[1]) ** 2)))

    def add_to(self, map_mjy: Floats, flux_mjy: Floats, mjd: float) -> None:
        """Add sources of these fluxes to a flat map, in place."""
        if self.pixel.size:
            np.add.at(map_mjy, self.pixel, flux_mjy[self.source] * self.response(mjd))
