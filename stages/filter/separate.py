"""One peak for each source: the strongest is taken out, lobes and all, and then the next."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..response.imager import Transits
from ..sky.geometry import Ring
from .design import moved
from .filter import Filter
from .locate import Located, locate, neighbourhood, place_of
from .sources import el_of

Fitter = Callable[[Ints, Ints], tuple[Floats, Floats]]
"""Fits the templates of some peaks, each in its row of pixels: amplitudes, inverse variances."""

_LATTICE_RAD = 4e-4
"""Sources are taken out at the nearest point of a lattice, whose responses can be kept. It is
this fine, or coarser by a power of two for a source whose place is less certain."""
_SHARE_ERROR = 0.08
"""Of a ghost's predicted amplitude: its source's own is measured in one pixel."""
_TAIL_ERROR = 0.5
"""Of the far sidelobes, where the least error in a feed's gain shows."""
_NEGLIGIBLE_SIGMA = 0.5
_MAX_SOURCES_A_ROUND = 256


def _envelope(filter: Filter, places: Transits, source: Transits) -> Floats:
    """The most that a unit source can add to pixels at these places; the arguments broadcast."""
    imager = filter.imager
    turn = np.abs((places.ra - source.ra + np.pi) % (2 * np.pi) - np.pi)
    across = turn * np.abs(np.cos(source.dec)) / imager.reach_rad
    up = np.abs(el_of(places.dec) - el_of(source.dec)) * imager.cycles_per_rad
    gain = imager.primary_beam(source.dec) / imager.primary_beam(places.dec)
    return np.asarray(gain * np.exp(-2 * np.maximum(across - 0.7, 0)) / (1 + (up / 1.5) ** 2))


@lru_cache(maxsize=4096)
def _imprint(
    filter: Filter, ra: float, dec: float, step: float, strip: int, cell: int
) -> tuple[Ints, Floats]:
    """A cell's pixels; and a source's response there with its variance, shape (2, pixels).

    The source's place is known to half a ``step``.
    """
    pixels, place = filter.cell_pixels(strip, cell), Transits(np.array([ra]), np.array([dec]))
    places = np.concatenate([place, moved(place, step / 2, 0), moved(place, 0, step / 2)], axis=1)
    here, east, north, *errors = filter.response(pixels, Transits(*places), doubts=True).T
    errors += [east - here, north - here, _SHARE_ERROR * here]
    return pixels, np.array([here, np.square(errors).sum(axis=0)])


def _ghost(filter: Filter, source: Located, pixels: Ints) -> Floats:
    """What a source adds to these pixels for each unit in its own: mean and variance, (2, n)."""
    error = np.sqrt(np.diag(source.covariance).max())
    step = _LATTICE_RAD * 2.0 ** np.clip(np.ceil(np.log2(2 * error / _LATTICE_RAD + 1e-9)), 0, 3)
    dec = round(source.dec / step) * step
    across = step / max(abs(np.cos(dec)), step)
    ra = round(source.ra / across) * across
    result, (strips, cells) = np.zeros((2, len(pixels))), filter.cell_of(pixels)
    for strip, cell in set(zip(strips.tolist(), cells.tolist(), strict=True)):
        here = (strips == strip) & (cells == cell)
        own, values = _imprint(filter, ra, dec, step, strip, cell)
        result[:, here] = values[:, np.searchsorted(own, pixels[here])]
    share = max(source.share, 0.3)
    return np.asarray(result / [[share], [share**2]])


class Separated(NamedTuple):
    kept: Ints
    """The peaks that are sources of their own, in order."""
    sources: list[Located]


def separate(
    filter: Filter,
    ring: Ring,
    pixel: Ints,
    amplitude: Floats,
    snr: Floats,
    span: Floats,
    fit: Fitter,
    threshold_snr: float,
) -> Separated:
    """Locate peaks, given strongest first, and drop those that stronger sources explain.

    A source's light curve appears in a ghost's pixel times the filter's response there. So
    whatever template fits the ghost, its amplitude follows from that template's at the source.
    """
    places, error = place_of(ring, pixel), amplitude / snr
    rest, doubt = amplitude.copy(), np.zeros(len(pixel))
    waiting, found = np.arange(len(pixel)), dict[int, Located]()
    reached_by: dict[int, list[tuple[int, float]]] = {peak: [] for peak in waiting.tolist()}
    while waiting.size:
        # Those that no stronger waiting peak could have made are sources.
        first = waiting[:_MAX_SOURCES_A_ROUND]
        could = (
            _envelope(filter, places.take(first[:, None]), places.take(first)) * amplitude[first]
        )
        free = ~np.tril(could > 0.3 * rest[first, None], -1).any(axis=1)
        chosen, waiting = first[free], np.append(first[~free], waiting[len(first) :])
        nears = [neighbourhood(filter, ring, one) for one in pixel[chosen].tolist()]
        fitted = zip(*fit(chosen, np.array([near.pixels for near in nears])), strict=True)
        for peak, near, (values, weight) in zip(chosen.tolist(), nears, fitted, strict=True):
            others = np.zeros((2, len(values)))
            for source, size in reached_by[peak]:
                others += _ghost(filter, found[source], np.maximum(near.pixels, 0)) * [
                    [size],
                    [size**2],
                ]
            if weight[len(weight) // 2] > 0:
                found[peak] = locate(
                    filter, near, values - others[0], weight, others[1], span[peak]
                )

        chosen = np.array([peak for peak in chosen.tolist() if peak in found], np.int64)
        could = _envelope(filter, places.take(waiting[:, None]), places.take(chosen))
        ghost, source = np.nonzero(
            could * amplitude[chosen] > _NEGLIGIBLE_SIGMA * error[waiting, None]
        )
        tail, ghost, source = could[ghost, source], waiting[ghost], chosen[source]
        if not ghost.size:
            continue
        sizes = fit(ghost, pixel[source, None])[0][:, 0]
        for one in np.unique(source).tolist():
            pair = np.flatnonzero(source == one)
            mean, variance = _ghost(filter, found[one], pixel[ghost[pair]])
            variance += (_TAIL_ERROR * 0.02 * tail[pair]) ** 2
            rest[ghost[pair]] -= mean * sizes[pair]
            doubt[ghost[pair]] += variance * sizes[pair] ** 2
            matters = np.sqrt(mean**2 + variance) * np.abs(sizes[pair]) > 0.2 * error[ghost[pair]]
            for k in pair[matters].tolist():
                reached_by[int(ghost[k])].append((one, sizes[k]))
        needed = threshold_snr * np.sqrt(error[waiting] ** 2 + doubt[waiting])
        waiting = waiting[(rest[waiting] >= needed) | (doubt[waiting] == 0)]
    kept = sorted(found)
    return Separated(np.array(kept, np.int64), [found[peak] for peak in kept])
