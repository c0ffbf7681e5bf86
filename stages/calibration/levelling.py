"""Self-calibration of a ring map that the point-source filter will follow.

Each sub-band b is fitted against its running mean Rᵦ,

    delivered = (1 + gainᵦ(RA)) Rᵦ + shift(RA) ∂Rᵦ/∂RA + offsetᵦ(el) + changeᵦ.

The filter takes out whatever is smooth along RA or the same down a column, so that is left in.
Maps have shape (el, ra) and are in mJy.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...schemas.base import Bools, Floats
from ...schemas.grid import RingGrid
from ..compiled import compiled
from ..parallel import Each
from ..search.nuisance import columns_drifted
from ..search.statistic import blocks
from .gain_and_shift import gain_and_shift
from .gains import robust_scale, sample_of
from .masks import sun_height
from .patches import patch_variance, spread_patches
from .running_sky import RunningSky
from .selfcal import Day, Epoch, Read, SelfCal

_SPIKE_SIGMA = 7.0
_NOISE_COLUMNS = 64
_BLOCK_SAMPLES = 2**17
_SMALL_SHIFT = 0.02
"""In columns. A week's drift is less, and needs no second-order term."""
_SLOPE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
"""d/d(column) to eighth order: the finest fringes are only four samples long."""
_EDGE_SLOPES = (
    np.array(
        [
            [-25, 48, -36, 16, -3, 0],
            [-3, -10, 18, -6, 1, 0],
            [1, -8, 0, 8, -1, 0],
            [0, 1, -8, 0, 8, -1],
        ]
    )
    / 12
)
"""The same in a map's first four columns. At a higher order, moving the mean would be unstable."""
_ANCHOR = 1 / 400
"""The part of a day's gain and shift that the mean adopts, so that it cannot creep without end."""
_ROUGH = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
"""Passes white noise at unit gain and hardly any sky, which is smooth from sample to sample."""


@compiled
def _correlate(padded: Floats, taps: Floats) -> Floats:
    n = padded.shape[1] - len(taps) + 1
    result, total = np.empty((len(padded), n), padded.dtype), np.empty(n)
    for row in range(len(padded)):
        total[:] = 0
        for k in range(len(taps)):
            tap, values = taps[k], padded[row, k:]
            for column in range(n):
                total[column] += tap * values[column]
        for column in range(n):
            result[row, column] = total[column]
    return result


def _along_ra(grid: RingGrid, image: Floats, taps: Floats) -> Floats:
    columns = np.arange(-(len(taps) // 2), grid.n_ra + len(taps) // 2)
    left, right = (
        image.take(ends, axis=1, mode="wrap" if grid.wraps else "clip")
        for ends in (columns[columns < 0], columns[columns >= grid.n_ra])
    )
    return _correlate(np.hstack([left, image, right]), taps)


def _whole(grid: RingGrid, present: Bools, width: int) -> Bools:
    """Where ``width`` neighbouring samples along RA are all there."""
    sides = ((0, 0), (width // 2, width // 2))
    padded, whole = np.pad(present, sides, "wrap" if grid.wraps else "constant"), present.copy()
    for first in range(width):
        whole &= padded[:, first : first + grid.n_ra]
    return whole


def slope_of(grid: RingGrid, image: Floats, seen: Bools) -> Floats:
    """d/d(column). Beside sky that has never been seen, only the nearest samples are used."""
    half = len(_SLOPE) // 2
    slope, whole = _along_ra(grid, image, _SLOPE), _whole(grid, seen, len(_SLOPE))
    if not grid.wraps and grid.n_ra >= len(_SLOPE):
        slope[:, :half] = image[:, :6] @ _EDGE_SLOPES.T
        slope[:, -half:] = image[:, -6:] @ -_EDGE_SLOPES[::-1, ::-1].T
        whole[:, :half], whole[:, -half:] = whole[:, half, None], whole[:, -half - 1, None]
    if whole.all():
        return slope
    near = _along_ra(grid, image, np.array([-0.5, 0, 0.5])) * _whole(grid, seen, 3)
    return np.where(whole, slope, near)


def moved_east(
    grid: RingGrid, image: Floats, seen: Bools, columns: Floats
) -> tuple[Floats, Floats]:
    """The image moved by a fraction of a column, and its slope."""
    slope = slope_of(grid, image, seen)
    image = image - columns * slope
    if (far := np.abs(columns).max(axis=1) > _SMALL_SHIFT).any():
        image[far] += columns[far] ** 2 / 2 * slope_of(grid, slope[far], seen[far])
    return image, slope


def row_blocks(maps: Floats) -> list[slice]:
    """Of maps (sub-bands, el, ra): runs of rows that fit in the processor's cache."""
    return [*blocks(maps.shape[1], max(_BLOCK_SAMPLES // maps[:, 0].size, 1))]


def row_medians(change: Floats, usable: Bools) -> Floats:
    ordered = np.sort(np.where(usable, change, np.inf), axis=1)
    middle = ordered[np.arange(len(change)), usable.sum(axis=1) // 2]
    return np.where(usable.any(axis=1), middle, 0)[:, None]


def _noise(grid: RingGrid, change: Floats, variance: Floats) -> tuple[Floats, Bools]:
    """The factor on the claimed variance, by column; and the spikes, which are one sample wide."""
    usable = _whole(grid, np.isfinite(variance), len(_ROUGH))
    rough = _along_ra(grid, change, _ROUGH)
    z = np.where(usable, np.abs(rough) / np.sqrt(variance), 0)
    scale = robust_scale(z.take(sample_of(usable, 5000))) or 1.0
    clipped, count = np.minimum(z, 4 * scale).sum(axis=0), usable.sum(axis=0)
    total, count = (ndimage.uniform_filter1d(1.0 * x, _NOISE_COLUMNS) for x in (clipped, count))
    local = total / np.maximum(count, 1e-9) * np.sqrt(np.pi / 2)
    clear = np.abs(local / scale - 1) * np.sqrt(np.maximum(count, 0) * _NOISE_COLUMNS) > 8
    factor = np.where(clear, np.maximum(local, 0.5 * scale), scale).astype(np.float32)
    # A lone sample is all roughness. A source, however bright, leaves its neighbours raised too.
    spikes = z > _SPIKE_SIGMA * factor
    row, column = np.divmod(np.flatnonzero(spikes), grid.n_ra)
    beside = (change[row, column - 1] + change[row, (column + 1) % grid.n_ra]) / 2
    spikes[row, column] = np.abs(beside) < 0.3 * np.abs(change[row, column])
    return factor**2, spikes


class _Levelled(NamedTuple):
    level: Floats
    """The running mean, moved to the day."""
    change: Floats
    weight: Floats
    spikes: Bools
    gain: Floats
    """Less one, by column."""
    shift: Floats
    """In columns, by column."""
    slope: Floats
    """Of ``level``, per column."""
    offset_mjy: Floats
    """By row, shape (el, 1)."""


def _levelled(
    grid: RingGrid, level: Floats, seen: Bools, flux: Floats, weight: Floats, columns: Floats
) -> _Levelled:
    """A sub-band of one day against its mean, which has since moved east by ``columns``."""
    level, slope = moved_east(grid, level, seen, columns)
    with np.errstate(divide="ignore"):
        variance = 1 / weight
    known = np.where(seen, variance, np.inf)
    smooth = np.where(_whole(grid, seen, len(_SLOPE)), variance, np.inf)
    excess = np.where(weight > 0, flux - level, 0)
    gain, shift = gain_and_shift(grid, excess, level, slope, smooth)
    factor = np.maximum(1 + gain, np.float32(0.1))
    change = (excess - gain * level - shift * slope) / factor
    change -= (offset := row_medians(change, np.isfinite(known)))
    noise, spikes = _noise(grid, change, known)
    return _Levelled(level, change, weight / noise, spikes, gain, shift, slope, offset)


def levelled(
    grid: RingGrid,
    level: Floats,
    seen: Bools,
    shares: Floats,
    read: Read,
    columns: Floats,
    each: Each,
) -> Day:
    """``read(b)`` gives a sub-band's flux and weight. Their means have moved east by ``columns``.

    One shift serves them all, as timing has no colour. A sub-band's own would follow its aliases,
    which drift another way, and would slowly tear every bright source's image apart.
    """
    moved, change, weight, slope = np.zeros((4, *level.shape), np.float32)
    gain, shift = np.zeros((2, len(level), grid.n_ra), np.float32)
    spikes, offset = np.zeros(level.shape, bool), np.zeros((len(level), grid.n_el, 1))
    counts, used = np.zeros(gain.shape), np.flatnonzero(shares).tolist()

    def fit(b: int) -> None:
        one = _levelled(grid, level[b], seen[b], *read(b), columns)
        moved[b], change[b], weight[b], spikes[b], gain[b], shift[b], slope[b], offset[b] = one
        counts[b] = np.count_nonzero((one.weight > 0) & seen[b], axis=0)

    each(fit, used)
    part = shares[:, None] * counts
    part /= np.maximum(part.sum(axis=0), 1e-30)
    common = (part * shift).sum(axis=0).astype(np.float32)

    def shift_alike(b: int) -> None:
        change[b] += (shift[b] - common) / np.maximum(1 + gain[b], np.float32(0.1)) * slope[b]
        moved[b] += np.float32(_ANCHOR) * (gain[b] * moved[b] + common * slope[b])

    each(shift_alike, used)
    rows, along = weight.any(axis=(0, 2)), weight.any(axis=(0, 1))
    figures = (part * gain).sum(axis=0)[along], (shares @ offset[..., 0])[rows]
    return Day(moved, change, weight, spikes, np.asarray(spikes.any(axis=0), np.float32), *figures)


class FilteredSelfCal(SelfCal):
    """For a response with lobes, on a grid that samples them."""

    @property
    def _grid(self) -> RingGrid:
        assert self.geometry.ring is not None
        return self.geometry.ring.grid

    def masked(self, mjd: float) -> Bools:
        return super().masked(mjd) | self.with_ridge(mjd)

    def moved(self, maps: Floats, seen: Bools, since_mjd: float, mjd: float) -> Floats:
        """Along RA alone, since the rows are too coarse to show a slope."""
        columns = columns_drifted(self.model.response, since_mjd, mjd)
        pairs = zip(maps, seen, strict=True)
        return np.array([moved_east(self._grid, *pair, columns)[0] for pair in pairs])

    def fit(self, sky: RunningSky, epoch: Epoch, read: Read, each: Each) -> Day:
        # The sky's known motion is no timing error, and stays in the plane.
        columns = columns_drifted(self.model.response, sky.mjd.item(), epoch.mjd)
        day = levelled(self._grid, sky.level_mjy, sky.seen, sky.shares, read, columns, each)
        return day._replace(spikes=day.spikes & (sky.spiked == 0))

    def added_variance(self, change: Floats, sigma: Floats, mjd: float) -> Floats:
        response, daytime = self.model.response, sun_height(self.geometry, mjd) > 0
        patches = patch_variance(response, change, sigma, daytime)
        return spread_patches(response, patches).reshape(self.shape)
