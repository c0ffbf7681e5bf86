"""The template bank."""

from dataclasses import dataclass

from ...schemas.base import Floats

FORECAST_DAYS = 30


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

    @property
    def window_days(self) -> int:
        return int(self.templates.shape[1])
