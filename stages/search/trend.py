"""What sources are doing now: level, slope and trend. Arrays have shape (days, pixels).

All rest on a straight line through the newest days, over as many of them as stay straight. The
brighter the source, the fewer those are.
"""

from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.curve import Trend
from .statistic import Projection, reciprocal

FORECAST_DAYS = 30

_SHORTEST_SPAN, _SPAN_RATIO = 4, 1.25
_BENT_SIGMAS = 3.0
"""A span ends before the first one whose curvature is this significant."""
_SCATTER_DAYS, _SCATTER_MARGIN = 48, 1.3
"""Day-to-day scatter raises the errors once it exceeds them by more than chance would."""
_FLAT = 0.03
"""A change of under this share of the flux in `FORECAST_DAYS` is no trend."""
_LIKELY_SIGMAS, _SURE_SIGMAS = 1.0, 4.0
_SPENT = 0.5
"""A source under this share of its peak is fading, unless it is seen to rise."""
_SURE_DAYS = 3
TRENDS: tuple[Trend, ...] = ("flat", "rising", "fading")
"""By direction: 0, 1 and −1."""


class Line(NamedTuple):
    """A straight line through the newest days, in mJy and days. Each field has shape (pixels,)."""

    level: Floats
    """On the newest day."""
    slope: Floats
    level_error: Floats
    slope_error: Floats
    span_days: Floats


class Cleaned(NamedTuple):
    """Light curves less their nuisance terms and their weighted mean."""

    time: Floats
    """Shape (days,): days from the newest, so never positive."""
    flux: Floats
    weight: Floats
    """Lowered if the newest days scatter more than their errors say."""
    model: Floats
    """The fit with which the nuisance terms were found, on the level of ``flux``."""

    @staticmethod
    def of(projection: Projection, model: Floats, mjd: Floats) -> "Cleaned":
        left = (projection.residual - projection.apply(model))[: projection.n_days]
        weight, model = projection.weight, projection.centred(model)
        return Cleaned(mjd - mjd[-1], left + model, weight / _scatter(left, weight) ** 2, model)

    def today(self) -> Line:
        """The fit on the newest day, corrected by a line through what it leaves."""
        straight = _line(self.flux, self.weight, self.time).span_days
        left = _line(self.flux - self.model, self.weight, self.time, straight)
        slope = (self.model[-1] - self.model[-2]) / -self.time[-2]
        return left._replace(level=left.level + self.model[-1], slope=left.slope + slope)

    def likely_directions(self, line: Line) -> Ints:
        """The index in `TRENDS` of each pixel's likeliest trend, given `today`'s line."""
        height = np.maximum(line.level - self.model.min(axis=0), 0)
        least = np.maximum(_LIKELY_SIGMAS * line.slope_error, _FLAT * height / FORECAST_DAYS)
        spent = height < _SPENT * np.ptp(self.model, axis=0)
        rising = line.slope > np.maximum(least, spent * _SURE_SIGMAS / 2 * line.slope_error)
        return np.where(rising, 1, np.where(spent | (line.slope < -least), -1, 0))

    def sure_trends(self) -> list[Trend | None]:
        """Each trend if the measurements alone put it beyond doubt, and else None.

        They must show it both with and without the newest few days. Between any two sure trends
        lies a range of slopes that is neither, so noise cannot swing a source back and forth.
        """
        shown = np.ones((len(TRENDS), self.flux.shape[1]), bool)
        for days in (self.time <= 0, self.time <= max(-_SURE_DAYS, self.time[0])):
            line = _line(self.flux[days], self.weight[days], self.time[days] - self.time[days][-1])
            height, margin = line.level - self.model.min(axis=0), _SURE_SIGMAS * line.slope_error
            flat = _FLAT * np.maximum(height, 0) / FORECAST_DAYS
            spent = height + _SURE_SIGMAS * line.level_error < _SPENT * np.ptp(self.model, axis=0)
            spent &= (line.slope < margin / 2) & (margin > 0)
            steady = (np.abs(line.slope) + margin / 2 < flat) & (line.span_days > 2 * FORECAST_DAYS)
            least = np.maximum(margin, 2 * flat)
            shown &= [steady & ~spent, line.slope > least, spent | (line.slope < -least)]
        return [TRENDS[one.argmax()] if one.any() else None for one in shown.T]


def _scatter(flux: Floats, weight: Floats) -> Floats:
    """By what factor, 1 or more, the newest days' errors fall short, from second differences."""
    flux, variance = flux[-_SCATTER_DAYS:], reciprocal(weight[-_SCATTER_DAYS:])
    if len(flux) < _SCATTER_DAYS // 4:
        return np.ones(flux.shape[1])
    seen = (variance[2:] > 0) & (variance[1:-1] > 0) & (variance[:-2] > 0)
    size = np.abs(np.diff(flux, 2, axis=0))
    size *= np.sqrt(reciprocal(variance[2:] + 4 * variance[1:-1] + variance[:-2]))
    size = np.sort(np.where(seen, size, np.inf), axis=0)
    count = seen.sum(axis=0)
    median = np.where(count >= _SCATTER_DAYS // 6, size[count // 2, np.arange(len(count))], 0)
    return np.asarray(np.maximum(median / 0.6745 / _SCATTER_MARGIN, 1))  # the median of |N(0, 1)|


def _line(flux: Floats, weight: Floats, time: Floats, most_days: Floats | float = np.inf) -> Line:
    """The weighted line through the longest run of newest days that shows no curvature."""
    longest = max(-time[0], _SHORTEST_SPAN)
    n_spans = 1 + int(np.ceil(np.log(longest / _SHORTEST_SPAN) / np.log(_SPAN_RATIO)))
    spans = np.geomspace(_SHORTEST_SPAN, longest, n_spans)[:, None]
    u = time / spans
    powers = (u > -1.001) * u ** np.arange(5)[:, None, None]
    s0, s1, s2, s3, s4 = powers @ weight
    x0, x1, x2 = powers[:3] @ (weight * flux)
    # Gram-Schmidt of 1, u and u² under the weights: n1 and n2 are the norms of the last two.
    per_weight = reciprocal(s0)
    centre = s1 * per_weight
    n1, cross = s2 - centre * s1, s3 - centre * s2
    per_n1 = reciprocal(n1 * (n1 > 1e-9 * s0))
    slope = (x1 - centre * x0) * per_n1
    n2 = s4 - s2**2 * per_weight - cross**2 * per_n1
    bend = x2 - s2 * x0 * per_weight - cross * slope
    bent = (n2 > 1e-9 * s0) & (bend**2 > _BENT_SIGMAS**2 * n2)
    bent |= spans > most_days
    first_usable = (per_n1 > 0).argmax(axis=0)
    last_straight = np.where(bent.any(axis=0), bent.argmax(axis=0), n_spans) - 1
    at = np.maximum(last_straight, first_usable), np.arange(flux.shape[1])
    span = spans[at[0], 0]
    return Line(
        (x0 * per_weight - slope * centre)[at],
        slope[at] / span,
        np.sqrt(per_weight + centre**2 * per_n1)[at],
        np.sqrt(per_n1[at]) / span,
        span,
    )
