"""How often white Gaussian noise crosses a threshold when a pixel is searched every day.

One fluctuation lifts many templates over the threshold on many days, yet raises one candidate.
If N counts those (template, day) pairs, the rate of candidates is

    Σ_templates P(ρ > u) · E[1/N | this template has ρ > u today],        u = √(2 ln Λ)

Noise is drawn under that condition, so every draw counts however rare the crossing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats

_LN_LAMBDA = np.array([3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 30, 40, 60, 100, 200, 400.0])
_STREAM_DAYS = 3000
_DRAWS_PER_STREAM = 40


@dataclass(frozen=True)
class FalseAlarmCurve:
    """False candidates in one pixel in a day, against the threshold.

    Crossings less than a window apart are one candidate, so at very low thresholds the rate levels
    off near one in two windows.
    """

    ln_lambda: Floats
    """Increasing."""
    per_pixel_day: Floats
    """Positive and never increasing."""

    def rate(self, ln_lambda: float) -> float:
        """False candidates per pixel per day at this threshold. May underflow to zero."""
        last = float(self.ln_lambda[-1])
        log_rate = float(np.interp(ln_lambda, self.ln_lambda, np.log(self.per_pixel_day)))
        if ln_lambda > last:
            log_rate -= ln_lambda - last + 0.5 * math.log(ln_lambda / last)
        return math.exp(log_rate)

    def threshold(self, per_pixel_day: float) -> float:
        """The ln Λ at which `rate` is this positive number, or the lowest ln Λ tabulated."""
        rarity, table = -math.log(per_pixel_day), -np.log(self.per_pixel_day)
        ln_lambda = last = float(np.interp(rarity, table, self.ln_lambda))
        if rarity > table[-1]:
            for _ in range(5):  # each pass gains three digits
                ln_lambda = last + rarity - float(table[-1]) - 0.5 * math.log(ln_lambda / last)
        return ln_lambda


def unit_shapes(curves: Floats) -> Floats:
    """Rows less their means, of length one. The product of two is their match."""
    centred = curves - curves.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.linalg.norm(centred, axis=1, keepdims=True))


def false_alarm_curve(
    templates: Floats, seed: int = 0, draws: int = 3000, daily: bool = True
) -> FalseAlarmCurve:
    """The curve for templates of shape ``(n, window_days)``, good to about 3% by default.

    With ``daily`` false it is instead the chance that a single look crosses the threshold.
    """
    rng = np.random.default_rng(seed)
    shapes = unit_shapes(np.asarray(templates, np.float64)).astype(np.float32)
    reach = shapes.shape[1] - 1 if daily else 0
    noise = _noise_looks(shapes, reach, rng)
    slide = _slider(shapes, shapes.shape[1] + 2 * reach)
    each = math.ceil(draws / len(shapes))
    thresholds = np.sqrt(2 * _LN_LAMBDA)
    total = np.zeros(len(thresholds))
    for own, shape in enumerate(shapes):
        overlap = slide(np.pad(shape, reach)).ravel()
        # Stratified draws of ρ²/2 − u²/2 from an exponential, which is weighted by 1/ρ below.
        for excess in -np.log1p(-(np.arange(each) + rng.random(each)) / each):
            rho = next(noise)
            rest = rho.ravel() - rho[own, reach] * overlap
            total += _share_of_candidate(rest, overlap, thresholds, float(excess))
    rate = total / each * np.exp(-_LN_LAMBDA) / math.sqrt(2 * math.pi)
    return FalseAlarmCurve(_LN_LAMBDA, np.minimum.accumulate(rate))


def _noise_looks(shapes: Floats, reach: int, rng: np.random.Generator) -> Iterator[Floats]:
    """ρ in noise on ``2 * reach + 1`` successive days, cut at random from longer streams."""
    days = _STREAM_DAYS + 2 * reach + shapes.shape[1]
    slide = _slider(shapes, days)
    while True:
        rho = slide(rng.standard_normal(days, np.float32))
        for first in rng.integers(_STREAM_DAYS, size=_DRAWS_PER_STREAM):
            yield rho[:, first : first + 2 * reach + 1]


def _slider(shapes: Floats, days: int) -> Callable[[Floats], Floats]:
    """A function that gives ρ, shape ``(n, windows)``, in every window of a series this long."""
    size = -(-days // 128) * 128  # a length with small factors
    spectra = np.fft.rfft(shapes, size).conj()
    windows = days - shapes.shape[1] + 1
    return lambda series: np.fft.irfft(spectra * np.fft.rfft(series, size), size)[:, :windows]


def _share_of_candidate(rest: Floats, overlap: Floats, thresholds: Floats, excess: float) -> Floats:
    """1 / (N ρ) at each threshold, when one template is set to ρ and the noise is ``rest``."""
    shares = []
    for threshold in thresholds.tolist():
        rho = math.sqrt(threshold**2 + 2 * excess)
        # Whatever stays below one threshold stays below the higher ones, so it can be dropped.
        above = np.flatnonzero(rest + rho * overlap > threshold)
        rest, overlap = rest[above], overlap[above]
        shares.append(1 / (max(len(above), 1) * rho))
    return np.array(shares)
