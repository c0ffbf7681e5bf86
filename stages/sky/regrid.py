"""Putting an image on another image's pixels."""

from collections.abc import Iterator

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.grid import Beam
from ..compiled import compiled
from .astrometry import east_north
from .beam import SIGMA_PER_FWHM, covariance_in_pixels
from .geometry import Image

_STEP = 16
"""The WCS is asked at every so many pixels, and at each one only where the mapping bends."""

_EXACT_PIXELS = 0.005


def _lattice(image: Image) -> tuple[Floats, Floats]:
    """x and y of the nodes, which go one beyond the cells that cover the image."""
    x, y = (_STEP * np.arange(-1.0, -(-n // _STEP) + 2) for n in (image.n_columns, image.n_rows))
    return np.broadcast_to(x, (len(y), len(x))), np.broadcast_to(y[:, None], (len(y), len(x)))


def _at_any_corner(nodes: Bools) -> Bools:
    return nodes[:-1, :-1] | nodes[:-1, 1:] | nodes[1:, :-1] | nodes[1:, 1:]


def _strips(image: Image, cells: Bools) -> Iterator[tuple[Ints, Ints]]:
    """x and y of the pixels of the marked cells, for each row of cells."""
    for index, marked in enumerate(cells):
        x = np.flatnonzero(marked.repeat(_STEP)[: image.n_columns])
        y = np.arange(index * _STEP, min((index + 1) * _STEP, image.n_rows))
        columns, rows = np.meshgrid(x, y)
        yield columns, rows


def blank_off_sky(image: Image, flux: Floats) -> None:
    """Put NaN in the pixels that lie beyond the projection's edge, such as the horizon."""
    to_icrs = image.projection.to_icrs
    cells = _at_any_corner(np.isnan(to_icrs(*_lattice(image))[1:-1, 1:-1, 0]))
    for x, y in _strips(image, cells):
        if x.size:
            flux[y, x] = np.where(np.isnan(to_icrs(x, y)[..., 0]), np.nan, flux[y, x])


def beam_pixels(beam: Beam, image: Image) -> tuple[float, float]:
    """The FWHM along the beam's narrowest and widest directions."""
    least, most = np.sqrt(np.abs(np.linalg.eigvalsh(covariance_in_pixels(beam, image))))
    return float(least / SIGMA_PER_FWHM), float(most / SIGMA_PER_FWHM)


def carried(beam: Beam, source: Image, target: Image) -> Beam:
    """The beam with its angle counted from north at the target's centre, not at the source's."""
    start, end = source.projection.centre, target.projection.centre
    north = east_north(start)[1]
    north = north - (north @ end) / (1 + start @ end) * (start + end)
    turn = np.degrees(np.arctan2(*np.array(east_north(end)) @ north))
    angle = float(np.fmod(beam.angle_deg + round(turn, 2), 180))
    return beam.model_copy(update={"angle_deg": angle}) if round(turn, 2) else beam


class Regridder:
    """Knows where each of the target's pixels lies in the source."""

    def __init__(self, source: Image, target: Image) -> None:
        self._source, self._target = source, target
        lattice = np.array(_lattice(target))
        self._nodes = self._exact(*lattice)
        moves = (self._nodes - lattice)[:, np.isfinite(self._nodes).all(axis=0)]
        whole = np.rint(moves[:, :1])
        aligned = moves.shape[1] > 3 and np.abs(moves - whole).max() < 2 * _EXACT_PIXELS
        self.offset = (int(whole[0, 0]), int(whole[1, 0])) if aligned else None
        """In x and y, if the two grids differ only by whole pixels."""

    def __call__(self, flux: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Cleaned flux and weight of the source's shape, as the same in the target's.

        A cubic spline keeps the peak of a beam three pixels wide to 1%. The noise is correlated
        over a beam, so a pixel's weight is its neighbours', whatever its size. A missing pixel
        blanks those within two pixels of it.
        """
        new_flux = np.full(self._target.grid.shape, np.nan, flux.dtype)
        new_weight = np.zeros_like(new_flux)
        if self.offset is not None:
            spans = zip(self.offset[::-1], flux.shape, new_flux.shape, strict=True)
            here, there = zip(*(_shared(*span) for span in spans), strict=True)
            new_flux[here], new_weight[here] = flux[there], weight[there]
            return new_flux, new_weight
        from scipy.ndimage import spline_filter  # slow to import

        spline = np.where(weight > 0, flux, 0)
        spline_filter(spline, 3, output=spline, mode="mirror")
        for rows, places in self.places():
            _interpolate(spline, weight, places, new_flux[rows], new_weight[rows])
        return new_flux, new_weight

    def places(self) -> Iterator[tuple[slice, Floats]]:
        """Strips of the target's rows, with the source's x and y of their pixels."""
        nodes, width = self._nodes[:, 1:-1, 1:-1], self._target.n_columns
        along, across = np.diff(self._nodes, 2, 2)[:, 1:-1], np.diff(self._nodes, 2, 1)[..., 1:-1]
        # A straight line errs by an eighth of the second difference.
        straight = (np.abs(along) + np.abs(across)).max(axis=0) < 8 * _EXACT_PIXELS
        cell, part = np.divmod(np.arange(width), _STEP)
        for index, (x, y) in enumerate(_strips(self._target, _at_any_corner(~straight))):
            left, right = (nodes[:, index : index + 2, cell + side] for side in (0, 1))
            edges = left + (right - left) * part / _STEP
            share = np.arange(len(y))[:, None] / _STEP
            places = edges[:, :1] + (edges[:, 1:] - edges[:, :1]) * share
            if x.size:
                places[:, :, x[0]] = self._exact(x, y)
            yield slice(index * _STEP, index * _STEP + len(y)), np.ascontiguousarray(places)

    def _exact(self, x: Floats | Ints, y: Floats | Ints) -> Floats:
        return self._source.projection.to_pixels(self._target.projection.to_icrs(x, y))


def _shared(offset: int, source: int, target: int) -> tuple[slice, slice]:
    """The part of an axis that both have: in the target, and in the source."""
    start = max(-offset, 0)
    stop = max(min(target, source - offset), start)
    return slice(start, stop), slice(start + offset, stop + offset)


@compiled
def _tap(index: int, length: int) -> int:
    """An index reflected at the ends of an axis."""
    return max(length - 1 - abs(length - 1 - abs(index)), 0)


@compiled
def _cubic(t: float) -> tuple[float, float, float, float]:
    """The cubic B-spline at the four pixels around a place, which lies ``t`` past the second."""
    s = 1 - t
    return s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6


@compiled
def _interpolate(
    spline: Floats, weight: Floats, places: Floats, new_flux: Floats, new_weight: Floats
) -> None:
    height, width = spline.shape
    for row in range(places.shape[1]):
        for column in range(places.shape[2]):
            x, y = places[0, row, column], places[1, row, column]
            if not (-0.01 <= x <= width - 0.99 and -0.01 <= y <= height - 0.99):
                continue
            left, low = int(x), int(y)
            along, across = _cubic(x - left), _cubic(y - low)
            flux, mean, least = 0.0, 0.0, np.inf
            for j in range(4):
                v = _tap(low + j - 1, height)
                for i in range(4):
                    u, share = _tap(left + i - 1, width), along[i] * across[j]
                    flux += share * spline[v, u]
                    mean += share * weight[v, u]
                    least = min(least, weight[v, u])
            if least > 0:
                new_flux[row, column], new_weight[row, column] = flux, mean
