"""Which days a survey has, how they are numbered, and which of them are searched."""

from collections.abc import Sequence

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Grid, RingGrid
from ...schemas.survey import DayRecord
from ..sky.time import mjd_to_lsd

_SIDEREAL_APART = 0.995
"""Two maps of one UTC date that are this far apart are successive sidereal days."""


def day_label(grid: Grid, mjd: float) -> int:
    """The sidereal day of a ring map, or the UTC date of any other."""
    if isinstance(grid, RingGrid):
        return int(np.floor(mjd_to_lsd(mjd, grid.site) + 1e-3))
    return int(np.floor(mjd + 1e-8))


def same_day(days: Sequence[DayRecord], grid: Grid, mjd: float) -> DayRecord | None:
    """The current map of the day that ``mjd`` belongs to."""
    label = day_label(grid, mjd)
    matches = [
        d for d in days if d.day == label and d.current and abs(d.mjd - mjd) < _SIDEREAL_APART
    ]
    return min(matches, key=lambda day: abs(day.mjd - mjd), default=None)


def numbered(days: Sequence[DayRecord]) -> tuple[list[DayRecord], Ints]:
    """The current days in order of time, and their numbers. A shared label counts twice."""
    ordered = sorted((day for day in days if day.current), key=lambda day: day.mjd)
    labels = np.array([day.day for day in ordered], np.int64)
    return ordered, labels + np.cumsum(np.diff(labels, prepend=labels[:1] - 1) == 0)


def searchable(days: Sequence[DayRecord], plain: bool) -> tuple[list[DayRecord], Ints]:
    """Of `numbered`, those neither set aside nor waiting for their calibration."""
    ordered, numbers = numbered(days)
    kept = [i for i, d in enumerate(ordered) if d.set_aside is None and (plain or d.is_calibrated)]
    return [ordered[i] for i in kept], numbers[kept]


def waiting(days: Sequence[DayRecord]) -> list[DayRecord]:
    """The days that no calibration has reached yet, in order of time."""
    found = (day for day in days if day.current and not (day.is_calibrated or day.set_aside))
    return sorted(found, key=lambda day: day.mjd)


def first_in_window(numbers: Ints, window_days: int) -> int:
    """Of ascending day numbers, the index of the oldest in the window that ends with the last."""
    return int(np.searchsorted(numbers, numbers[-1] - window_days + 1)) if len(numbers) else 0


def on_days(templates: Floats, numbers: Ints) -> Floats:
    """Templates that end with the newest of these days, on those days: (templates, days)."""
    return np.asarray(templates.take(numbers - numbers[-1] - 1, axis=1))
