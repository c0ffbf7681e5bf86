"""The grid of a ring map, from its RA and el axes."""

from functools import lru_cache

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import MAX_PIXELS, RingGrid
from .refusal import Unusable, check_limit

_SINGLE_PRECISION_DEG = 7e-5  # two steps of a float32 near 360
_DOUBLE_PRECISION_DEG = 2e-6  # six decimals
_EL_ROUNDING = 3e-7


def ring_grid(ra_deg: Floats, el: Floats, *, patch: bool) -> tuple[RingGrid, Ints, Ints]:
    """The grid, the column of each RA sample and the row of each el sample.

    If the RA step divides the circle, the grid is the whole circle unless ``patch`` is set, so
    that days which cover different parts of it share a grid.
    """
    rows, ascending_el = _rows(el)
    steps, unwrapped = _count_steps(ra_deg)
    start, step = float(unwrapped.min()), float(np.ptp(unwrapped) / steps.max())
    n_ra, n_circle = int(steps.max()) + 1, round(360 / step)
    single = np.array_equal(ra_deg, ra_deg.astype(np.float32))
    starts = unwrapped - steps * (360 / n_circle)
    if np.ptp(starts) < (_SINGLE_PRECISION_DEG if single else _DOUBLE_PRECISION_DEG):
        step = 360 / n_circle
        if not patch and n_ra <= n_circle <= MAX_PIXELS // el.size:
            start, n_ra = _phase(float(starts.mean()), step), n_circle
            steps = np.rint((unwrapped - start) / step).astype(np.int64) % n_circle
    if (n_ra - 0.5) * step > 360:
        raise Unusable("its RA axis covers more than the circle; cut it to one sidereal day")
    check_limit(n_ra * el.size, MAX_PIXELS, "pixels")
    # The second modulo is for a tiny negative start, which the first turns into 360.
    return _shared_grid(n_ra, start % 360 % 360, step, ascending_el), steps, rows


@lru_cache(maxsize=8)
def _shared_grid(n_ra: int, start_deg: float, step_deg: float, el: tuple[float, ...]) -> RingGrid:
    """One object for the thousands of headers of a backfill."""
    return RingGrid(n_ra=n_ra, ra_start_deg=start_deg, ra_step_deg=step_deg, el=el)


def _rows(el: Floats) -> tuple[Ints, tuple[float, ...]]:
    if not np.all(np.abs(el) <= 1 + _EL_ROUNDING):
        raise Unusable("its el axis leaves -1 to 1; store the sine of the zenith angle there")
    ascending, rows = np.unique(np.clip(el, -1, 1), return_inverse=True)
    if ascending.size < el.size:
        raise Unusable("its el axis repeats a value; correct index_map/el")
    if el.size > 1 and np.abs(ascending - np.linspace(-1, 1, el.size)).max() < _EL_ROUNDING:
        return rows, RingGrid.regular(1, el.size).el
    return rows, tuple(ascending.tolist())


def _count_steps(ra_deg: Floats) -> tuple[Ints, Floats]:
    """How many steps each sample lies from the first, and its RA without the jump at 360°."""
    uneven = Unusable("its RA axis is not two or more evenly spaced samples; regrid the map")
    if ra_deg.size < 2 or not np.all(np.abs(ra_deg) <= 720):
        raise uneven
    unwrapped = np.unwrap(ra_deg, period=360)
    if not (np.all(np.diff(unwrapped) > 0) or np.all(np.diff(unwrapped) < 0)):
        circle = np.sort(ra_deg % 360)
        first = circle[np.argmax(np.diff(circle, prepend=circle[-1] - 360))]
        unwrapped = first + (ra_deg % 360 - first) % 360
    order = np.argsort(unwrapped)
    gaps = np.diff(unwrapped[order])
    if gaps.min() < _SINGLE_PRECISION_DEG:
        raise uneven
    steps = np.zeros(ra_deg.size, np.int64)
    steps[order[1:]] = np.cumsum(np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()))
    step = np.ptp(unwrapped) / steps.max()
    if np.ptp(unwrapped - steps * step) > 0.02 * step:
        raise uneven
    return steps, unwrapped


def _phase(ra_deg: float, step_deg: float) -> float:
    """The first sample's RA on a whole circle, freed of the axis's rounding errors."""
    halves = round(2 * ra_deg / step_deg)
    if abs(ra_deg - halves * step_deg / 2) < _SINGLE_PRECISION_DEG:
        return halves % 2 * step_deg / 2
    return round(ra_deg % step_deg, 4)
