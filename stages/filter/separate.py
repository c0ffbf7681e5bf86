"""One peak for each source: the strongest is taken out, lobes and all, and then the next."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..response.imager import Transits
from ..search.statistic import Matches, blocks
from ..sky.geometry import Ring
from .design import moved
from .filter import Filter
from .leaks import envelope
from .locate import SHARES, Located, locate, neighbourhood, place_of
from .sources import nearest_pixel


class Fitter(Protocol):
    """Fits the templates of some ``chosen`` peaks."""

    def image(self, chosen: Ints, pixels: Ints) -> tuple[Floats, Floats]:
        """Each in its row of pixels: amplitudes, and their inverse variances."""

    def echo(self, chosen: Ints, sources: Ints) -> Floats:
        """The amplitude that each would have if its pixel held the light curve of a source's."""


_LATTICE_RAD = 4e-4
"""Sources are taken out at the nearest point of a lattice, whose responses can be kept. It is
this fine, or coarser by a power of two for a source whose place is less certain."""
_SHARE_ERROR = 0.08
"""Of a ghost's predicted amplitude: its source's own is measured in one pixel."""
_TAIL_ERROR = 0.01
"""Of the `envelope`: the least error in a feed's gain shows in the far sidelobes."""
_NEGLIGIBLE = 0.3
"""In σ: what a source adds to a pixel below this is not subtracted."""
_TYPICAL = 0.1
"""Of the `envelope`: what a source usually adds to a pixel."""
_SUSPECT = 0.3
"""A peak waits for any stronger one that could have made this share of it."""
_MAX_SOURCES_A_ROUND, _MAX_STEPS = 256, 3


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
    share = max(source.share, SHARES[0])
    return np.asarray(result / [[share], [share**2]])


class _Reach(NamedTuple):
    """A stronger source, and its light curve's amplitude in a weaker peak's template."""

    source: Located
    size: float


def _locate_all(
    filter: Filter,
    ring: Ring,
    fit: Fitter,
    peaks: Matches,
    chosen: Ints,
    reached: list[list[_Reach]],
    span: Floats,
) -> dict[int, Located]:
    """A source's own pixel may be noisier than the next, so the fit follows it if it strays."""
    chosen = chosen[np.argsort(peaks.pixel[chosen])]  # so that the filter is read in order
    found, centres = dict[int, Located](), peaks.pixel[chosen]
    for _ in range(_MAX_STEPS):
        nears = [neighbourhood(filter, ring, one) for one in centres.tolist()]
        images = zip(*fit.image(chosen, np.array([near.pixels for near in nears])), strict=True)
        again = {}
        for peak, near, (values, weight) in zip(chosen.tolist(), nears, images, strict=True):
            if not weight[len(weight) // 2] > 0:
                continue
            others = np.zeros((2, len(values)))
            for source, size in reached[peak]:
                others += _ghost(filter, source, near.pixels.clip(0)) * np.array(
                    [[size], [size**2]]
                )
            one = locate(filter, near, values - others[0], weight, others[1], span[peak])
            place = Transits(np.array([one.ra]), np.array([one.dec]))
            if peak in found:
                one = one._replace(share=filter.response(peaks.pixel[[peak]], place).item())
            found[peak] = one
            if one.strays and (pixel := nearest_pixel(ring.grid, place).item()) >= 0:
                again[peak] = pixel
        if not again:
            break
        chosen, centres = np.array([*again.items()]).T
    return found


def _gain(filter: Filter, pixels: Ints) -> Floats:
    """To keep a steady source out of a pixel beside it, the filter reaches harder into the rest."""
    usual = filter.usual_scale[pixels // filter.imager.grid.n_ra]
    return np.maximum(np.sqrt(filter.scale[pixels] / usual), 1)[:, None]


def bearing_on(filter: Filter, ring: Ring, peaks: Matches, span: Floats, wanted: Bools) -> Bools:
    """The ``wanted`` peaks, those that could reach one, and those that could have made these."""
    places, change = place_of(ring, peaks.pixel), peaks.amplitude * span
    gain, chosen = _gain(filter, peaks.pixel), wanted.copy()
    for least in (_NEGLIGIBLE * change / peaks.snr, _SUSPECT * change):
        own, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        for part in blocks(len(own), _MAX_SOURCES_A_ROUND):
            tails = envelope(filter.imager, places.take(own[part, None]), places.take(rest))
            reaches = gain[own[part]] * tails * change[rest] > least[own[part], None]
            chosen[rest] |= reaches.any(axis=0)
    return chosen


def separate(
    filter: Filter, ring: Ring, peaks: Matches, span: Floats, fit: Fitter, threshold_snr: float
) -> dict[int, Located]:
    """Locate peaks, given strongest first, and leave out those that stronger sources explain.

    A source's light curve appears in a ghost's pixel times the filter's response there. ``span``
    is the range of each peak's template. The result is by the peaks' indices.
    """
    places, error, change = (
        place_of(ring, peaks.pixel),
        peaks.amplitude / peaks.snr,
        peaks.amplitude * span,
    )
    rest, doubt = peaks.amplitude.copy(), np.zeros(len(span))
    waiting, found = np.arange(len(span)), dict[int, Located]()
    reached: list[list[_Reach]] = [[] for _ in span]
    gain = _gain(filter, peaks.pixel)

    def take_out(sources: Ints, others: Ints, wanted: Bools | bool = True) -> Ints:
        """Of other peaks, where ``wanted`` (others, sources). Returns those that it matters to."""
        tails = envelope(filter.imager, places.take(others[:, None]), places.take(sources))
        reaches = (
            gain[others] * tails * change[sources] > _NEGLIGIBLE * (error * span)[others, None]
        )
        i, j = np.nonzero(reaches & wanted)
        tail, ghost, source = tails[i, j], others[i], sources[j]
        sizes, touched = fit.echo(ghost, peaks.pixel[source]) if ghost.size else tail, set[int]()
        for one in sorted(set(source.tolist()), key=peaks.pixel.__getitem__):
            own, size = ghost[source == one], sizes[source == one]
            mean, variance = _ghost(filter, found[one], peaks.pixel[own])
            variance += (_TAIL_ERROR * tail[source == one]) ** 2
            rest[own] -= mean * size
            doubt[own] += variance * size**2
            # Where its own pixel is clear of the source, those around it need not be.
            most = np.sqrt(mean**2 + variance + (_TYPICAL * tail[source == one]) ** 2)
            matters = most * np.abs(size) > _NEGLIGIBLE * error[own]
            for peak, value in zip(own[matters].tolist(), size[matters].tolist(), strict=True):
                reached[peak].append(_Reach(found[one], value))
                touched.add(peak)
        return np.array(sorted(touched), np.int64)

    rounds = np.zeros(len(span), np.int64)
    while waiting.size:
        # Those that no stronger waiting peak could have made are sources.
        first = waiting[:_MAX_SOURCES_A_ROUND]
        could = envelope(filter.imager, places.take(first[:, None]), places.take(first))
        could *= change[first] * gain[first]
        free = ~np.tril(could > _SUSPECT * (rest * span)[first, None], -1).any(axis=1)
        waiting = np.append(first[~free], waiting[len(first) :])
        found |= (new := _locate_all(filter, ring, fit, peaks, first[free], reached, span))
        take_out(np.array([*new], np.int64), waiting)
        needed = threshold_snr * np.sqrt(error[waiting] ** 2 + doubt[waiting])
        waiting = waiting[(rest[waiting] >= needed) | (doubt[waiting] == 0)]
        rounds[waiting] += 1

    # Sources found with one or after it were still in its image, and may have displaced it.
    sources = np.array([*found], np.int64)
    for part in blocks(len(sources), _MAX_SOURCES_A_ROUND):
        own = sources[part, None]
        if (
            again := take_out(
                sources, own[:, 0], (rounds[own] <= rounds[sources]) & (own != sources)
            )
        ).size:
            found |= _locate_all(filter, ring, fit, peaks, again, reached, span)
    return dict(sorted(found.items()))
