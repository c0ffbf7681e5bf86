"""The template bank."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...schemas.base import Bools, Floats
from .false_alarm import FalseAlarmCurve, false_alarm_curve, unit_shapes

FORECAST_DAYS = 30
MIN_WINDOW_DAYS = 3
_FLAT = 1e-5  # of a curve's peak; single precision cannot hold the shape of anything flatter


@dataclass(frozen=True)
class Bank:
    """Afterglow shapes, one value a day, with the newest day last. Their scale is arbitrary."""

    templates: Floats
    """Shape ``(n, window_days)``; zero before the merger."""
    future: Floats
    """Shape ``(n, FORECAST_DAYS)``: the same curves on the days after the window."""
    age_days: Floats
    """Shape ``(n,)``: time from the merger to the window's newest day."""
    frequency_mhz: float
    min_match: float
    false_alarms: FalseAlarmCurve
    """What daily looks at a full window of noise give with these templates."""

    @property
    def window_days(self) -> int:
        return int(self.templates.shape[1])

    def shortened(self, window_days: int) -> Self:
        """The bank cut to its newest days, without the templates that become flat or alike."""
        if not MIN_WINDOW_DAYS <= window_days <= self.window_days:
            raise ValueError(
                f"the window must be {MIN_WINDOW_DAYS} to {self.window_days} days for this bank"
            )
        if window_days == self.window_days:
            return self
        cut = self.templates[:, -window_days:]
        rows = np.flatnonzero(varies(cut))
        shapes = unit_shapes(cut[rows])
        # Merging twins spends a tenth of the mismatch that the bank allows.
        alike = shapes @ shapes.T > 1 - (1 - self.min_match) / 10
        distinct: list[int] = []
        for row in range(len(rows)):
            if not alike[row, distinct].any():
                distinct.append(row)
        rows = rows[distinct]
        peak = np.abs(cut[rows]).max(axis=1, keepdims=True)
        return replace(
            self,
            templates=cut[rows] / peak,
            future=self.future[rows] / peak,
            age_days=self.age_days[rows],
            false_alarms=false_alarm_curve(cut[rows]),
        )


def varies(curves: Floats) -> Bools:
    """Which rows still have a shape once their mean is removed."""
    return np.asarray(np.ptp(curves, axis=1) > _FLAT * np.abs(curves).max(axis=1))
