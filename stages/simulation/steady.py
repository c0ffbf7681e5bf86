"""The catalogue as each day's map sees it.

Half a million sources cannot be drawn one by one every day. A source at (x, y) beam σ from a
pixel that moves by (a, b) has its response multiplied by exp(−a²/2 − b²/2) exp(−ax − by). The
series of the last factor needs only the moments Σ flux · response · xⁱ yʲ of each pixel, which are
summed once. Sources too bright for a third-order series, and those that vary, are drawn exactly.
"""

from functools import lru_cache

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import Beam, Grid, RingGrid
from ...schemas.simulation import SkySettings
from ..sky.astrometry import orientation
from ..sky.pixels import from_icrs
from .catalogue import draw_catalogue
from .footprints import beam_sigma, meridian_axes, pairs_by_row
from .layout import layout
from .observing import map_mjd, sky_beam
from .point_sources import PointSources, column_orientations, largest_drift

_EPOCH_DAYS = 400
"""The series is expanded afresh this often, as precession accumulates."""
_SERIES_ERROR_IN_SIGMA = 0.05
_BEAM_CUT_IN_SIGMA = 0.005
_LARGEST_STRETCH = 2e-4
"""Aberration magnifies a patch of sky, and precession turns it, by no more than this."""


def _moments(
    grid: Grid, beam: Beam, vectors: Floats, flux_mjy: Floats, reach: Floats, order: int, pad: float
) -> dict[tuple[int, int], Floats]:
    """Σ flux · response · xⁱ yʲ by (i, j), up to i + j = ``order``, each of ``grid.shape``."""
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    sums = {power: np.zeros(grid.n_pixels) for power in powers}
    for pairs in pairs_by_row(grid, beam, vectors, reach, pad):
        along_x = flux_mjy[pairs.source] * pairs.response
        for i in range(order + 1):
            term = along_x
            for j in range(order + 1 - i):
                np.add.at(sums[i, j], pairs.pixel, term)
                term = term * pairs.y
            along_x = along_x * pairs.x
    return {power: total.reshape(grid.shape) for power, total in sums.items()}


class _DriftingField:
    """Faint steady sources on a ring map, by the series about one epoch's axes."""

    def __init__(
        self,
        grid: RingGrid,
        beam: Beam,
        vectors: Floats,
        flux_mjy: Floats,
        reach: Floats,
        mjd: float,
    ) -> None:
        self._grid, self._rotation = grid, orientation(mjd)[:3]
        rotated, pad = vectors @ self._rotation.T, largest_drift(_EPOCH_DAYS / 2)
        moments = _moments(grid, beam, rotated, flux_mjy, reach, 3, pad)
        self._level = moments.pop((0, 0))
        self._moments = {power: total.astype(np.float32) for power, total in moments.items()}
        self._sigma = beam_sigma(beam, grid, layout(grid).row * grid.n_ra)

    def render(self, mjd: float) -> Floats:
        axes, earth = layout(self._grid), column_orientations(self._grid, mjd)
        turn = earth[:, :3] @ self._rotation.T
        spin = (turn - turn.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
        velocity = np.einsum("cij,cj->ci", earth[:, :3], earth[:, 3])
        cos_dec, sin_dec = np.cos(axes.dec, dtype=np.float32), np.sin(axes.dec, dtype=np.float32)

        def local(vector: Floats) -> tuple[Floats, Floats, Floats]:
            components = meridian_axes(vector, np.cos(axes.ra), np.sin(axes.ra))
            outward, east, polar = (c.astype(np.float32) for c in components)
            return east, polar * cos_dec - outward * sin_dec, outward * cos_dec + polar * sin_dec

        # A source at s moves by spin × s, plus the part of the velocity across s.
        spin_east, spin_north, twist = local(spin)
        v_east, v_north, shrink = local(velocity)
        ew, ns = (sigma.astype(np.float32) for sigma in self._sigma)
        a, b, m = (spin_north + v_east) / ew, (v_north - spin_east) / ns, self._moments
        change = -a * (m[1, 0] - a / 2 * (m[2, 0] - a / 3 * m[3, 0]))
        change -= b * (m[0, 1] - b / 2 * (m[0, 2] - b / 3 * m[0, 3]))
        change += a * b * (m[1, 1] - (a * m[2, 1] + b * m[1, 2]) / 2)
        change += shrink * (m[2, 0] + m[0, 2]) + twist * (ns / ew - ew / ns) * m[1, 1]
        return np.asarray((self._level + change) * np.exp(-0.5 * (a * a + b * b))).ravel()


class _Epoch:
    """Everything about the catalogue that one stretch of days shares."""

    def __init__(self, settings: SkySettings, epoch: int, drifts: bool) -> None:
        grid, beam = settings.grid, sky_beam(settings)
        self._catalogue = catalogue = draw_catalogue(settings)
        flux_mjy = catalogue.flux_mjy
        floor_mjy = _BEAM_CUT_IN_SIGMA * settings.sigma_mjy
        reach = np.sqrt(2 * np.log(np.maximum(flux_mjy / floor_mjy, 2)))
        first = float(map_mjd(settings)[epoch * _EPOCH_DAYS])
        middle = first + _EPOCH_DAYS / 2

        exact = np.zeros(flux_mjy.size, bool)
        exact[catalogue.variable] = True
        self._field: _DriftingField | Floats
        if drifts and isinstance(grid, RingGrid):
            narrowest = np.min(beam_sigma(beam, grid, np.arange(grid.n_el) * grid.n_ra))
            shift = largest_drift(_EPOCH_DAYS / 2) / narrowest
            error = shift**4 / 8 + _LARGEST_STRETCH * shift
            exact |= flux_mjy * error > _SERIES_ERROR_IN_SIGMA * settings.sigma_mjy
            rest = catalogue.vectors[~exact], flux_mjy[~exact], reach[~exact]
            self._field = _DriftingField(grid, beam, *rest, middle)
        else:
            frozen = from_icrs(grid, catalogue.vectors[~exact], middle)
            moments = _moments(grid, beam, frozen, flux_mjy[~exact], reach[~exact], 0, 0.0)
            self._field = moments[0, 0].ravel()
        self._flux_mjy = flux_mjy[exact]
        self._variable = np.searchsorted(np.flatnonzero(exact), catalogue.variable)
        span = (first, first + _EPOCH_DAYS)
        self._exact = PointSources(
            grid, beam, catalogue.vectors[exact], span, reach[exact], moving=drifts
        )

    def render(self, day: int, mjd: float) -> Floats:
        field = self._field
        map_mjy = field.render(mjd) if isinstance(field, _DriftingField) else field.copy()
        flux_mjy = self._flux_mjy.copy()
        flux_mjy[self._variable] *= self._catalogue.scintillation(day)
        self._exact.add_to(map_mjy, flux_mjy, mjd)
        return map_mjy


_epoch = lru_cache(maxsize=2)(_Epoch)  # kept by the process, so a Dask worker builds each once


def steady_sky_mjy(settings: SkySettings, day: int) -> Floats:
    """The catalogue's sources in one day's map, shape ``(n_pixels,)``."""
    drifts = "drift" in settings.faults and isinstance(settings.grid, RingGrid)
    epoch = _epoch(settings, day // _EPOCH_DAYS if drifts else 0, drifts)
    return epoch.render(day, float(map_mjd(settings)[day]))
