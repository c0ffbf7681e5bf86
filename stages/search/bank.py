"""The template bank."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ...schemas.errors import SlowglowError
from ..afterglow.family import Atlas
from .false_alarm import FalseAlarmCurve, false_alarm_curve, unit_shapes

MIN_WINDOW_DAYS = 3
_FLAT = 1e-5  # of a curve's peak; single precision cannot hold the shape of anything flatter
FREQUENCY_RATIO = 1.5
"""A bank serves within this factor of its frequency. CHIME's whole band is so near to 600 MHz."""
_DAILY_DAYS = 10


@dataclass(frozen=True, eq=False)
class Bank:
    """The shapes that are searched for, one value a day, with the newest day last."""

    templates: Floats
    """Shape ``(n, window_days)``. Their scale and their steady level are arbitrary."""
    families: Mapping[str, Bools]
    """The templates that each family needs to reach ``min_match``. Most serve several."""
    atlases: Mapping[str, Atlas]
    """What candidates are fitted with, for every jet family, whether searched for or not."""
    frequency_mhz: float
    min_match: float
    false_alarms: FalseAlarmCurve
    """What daily looks at a full window of noise give with these templates."""
    visit_days: int = 1
    """The templates were placed on the `knots` of visits so far apart, and are straight between."""
    ladder: Mapping[float, Mapping[str, Atlas]] = field(default_factory=dict)
    """If the templates serve a range of frequencies, the atlases at each of some, in MHz."""

    @property
    def window_days(self) -> int:
        return int(self.templates.shape[1])

    def serves(self, mhz: float) -> bool:
        """Whether afterglows at this frequency have the bank's shapes."""
        rungs = self.ladder or [self.frequency_mhz]
        return min(rungs) / FREQUENCY_RATIO <= mhz <= max(rungs) * FREQUENCY_RATIO

    def tuned(self, mhz: float | None) -> Self:
        """The bank as a survey keeps it: daily, with the atlases nearest to this frequency."""
        wanted, ladder = (
            mhz or self.frequency_mhz,
            self.ladder or {self.frequency_mhz: self.atlases},
        )
        rung = min(ladder, key=lambda own: abs(math.log(own / wanted)))
        return replace(self, frequency_mhz=rung, atlases=ladder[rung], visit_days=1, ladder={})

    def rows(self, families: Sequence[str] | None) -> Ints:
        """The templates that these families need; for None, all of them."""
        if families is None:
            return np.arange(len(self.templates))
        if unknown := set(families) - set(self.families):
            raise SlowglowError(
                f"search.families: the bank has no family {min(unknown)!r}; "
                f"it has {', '.join(self.families)}"
            )
        return np.flatnonzero(np.any([self.families[name] for name in families], axis=0))

    def shortened(self, window_days: int, families: Sequence[str] | None = None) -> Self:
        """The bank cut to its newest days and to some families, less what becomes flat or alike."""
        if not MIN_WINDOW_DAYS <= window_days <= self.window_days:
            raise ValueError(
                f"the window must be {MIN_WINDOW_DAYS} to {self.window_days} days for this bank"
            )
        rows = self.rows(families)
        if window_days == self.window_days and len(rows) == len(self.templates):
            return self
        cut = self.templates[:, -window_days:]
        rows = rows[varies(cut[rows])]
        shapes = unit_shapes(cut[rows])
        # Merging twins spends a tenth of the mismatch that the bank allows.
        alike = shapes @ shapes.T > 1 - (1 - self.min_match) / 10
        distinct: list[int] = []
        for row in range(len(rows)):
            if not alike[row, distinct].any():
                distinct.append(row)
        kept = cut[rows[distinct]]
        return replace(
            self,
            templates=kept / np.abs(kept).max(axis=1, keepdims=True),
            families={
                name: self.families[name][rows] @ alike[:, distinct]
                for name in families or self.families
            },
            # Daily looks only bound the false alarms of visits, which is not worth a minute's wait.
            false_alarms=false_alarm_curve(kept) if self.visit_days == 1 else self.false_alarms,
            visit_days=1,
        )


def knots(window_days: int, visit_days: int) -> Ints:
    """The days, up to 0 for the newest, that fix a template: each recent one, and then visits."""
    days = np.arange(1 - window_days, 1)
    return days.compress((days > -_DAILY_DAYS) | (days % visit_days == 0) | (days == days[0]))


def between_knots(values: Floats, days: Ints) -> Floats:
    """Rows that are given on these `knots`, on every day."""
    every = np.arange(days[0], 1)
    return np.array([np.interp(every, days, row) for row in values])


def varies(curves: Floats) -> Bools:
    """Which rows still have a shape once their mean is removed."""
    return np.asarray(np.ptp(curves, axis=1) > _FLAT * np.abs(curves).max(axis=1))
