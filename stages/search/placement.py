"""Choosing few templates that match nearly every afterglow, and measuring how well they do."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...schemas.base import Floats, Ints
from ..afterglow.model import MAX_AGE_DAYS, LightCurves
from .bank import FORECAST_DAYS, Bank, varies
from .false_alarm import false_alarm_curve, unit_shapes

_RECENT_DAYS = 30
_BRIGHT_SHARE = 0.1
# Windows drawn per curve, and the share of them that may stay unmatched. Rare shapes need many
# draws, which are cheap once the common ones are covered. The last share leaves room under 1%
# for curves that the placement never saw.
_PASSES = ((1, 0.1), (4, 0.025), (32, 0.003))
_CANDIDATES = 6000
_BLOCK = 512


class _Kind(NamedTuple):
    rows: Ints
    oldest_days: int


class _Fragments(NamedTuple):
    """One window each of some light curves."""

    curve: Ints
    age_days: Floats
    shapes: Floats


def place_bank(
    curves: LightCurves,
    rng: np.random.Generator,
    window_days: int,
    frequency_mhz: float,
    min_match: float,
) -> Bank:
    """Cover random windows of these curves, always taking the one that matches most of the rest.

    Each kind of merger is covered separately, so that a common kind cannot hide a rare one.
    """
    bank = _Fragments(np.empty(0, np.intp), np.empty(0), np.empty((0, window_days), np.float32))
    kinds = _kinds(curves, window_days).values()
    for per_curve, unmatched_share in _PASSES:
        n = per_curve * len(curves)
        for kind in kinds:
            gaps = _join(
                *(
                    _take(block, np.flatnonzero(_match(block.shapes, bank.shapes) < min_match))
                    for block in _draw(curves, kind, n, window_days, rng)
                )
            )
            excess = len(gaps.curve) - unmatched_share * n
            bank = _join(bank, _take(gaps, _cover(gaps.shapes, min_match, excess)))
    curve, age_days, _ = _take(bank, np.argsort(bank.age_days))
    flux = curves[curve].at(age_days[:, None] + np.arange(1 - window_days, FORECAST_DAYS + 1))
    flux /= flux[:, :window_days].max(axis=1, keepdims=True)
    templates, future = np.split(flux, [window_days], axis=1)
    return Bank(templates, future, age_days, frequency_mhz, min_match, false_alarm_curve(templates))


def best_matches(
    bank: Bank, curves: LightCurves, rng: np.random.Generator, per_curve: int = 8
) -> dict[str, Floats]:
    """The best template's match to random windows of these curves, for each kind of merger."""
    shapes = unit_shapes(bank.templates).astype(np.float32)
    matches = {}
    for name, kind in _kinds(curves, bank.window_days).items():
        blocks = _draw(curves, kind, per_curve * len(curves), bank.window_days, rng)
        matches[name] = np.concatenate([_match(block.shapes, shapes) for block in blocks])
    return matches


def _kinds(curves: LightCurves, window_days: int) -> dict[str, _Kind]:
    every = np.flatnonzero(~curves.failed)
    peak = curves[every].at(np.geomspace(1, window_days, 32)).max(axis=1)
    return {
        "in_window": _Kind(every, window_days),
        "recent": _Kind(every, min(window_days, _RECENT_DAYS)),
        # The brightest mergers inside the window are few, but fill most of the search volume.
        "bright": _Kind(every[peak >= np.quantile(peak, 1 - _BRIGHT_SHARE)], window_days),
        "all": _Kind(every, window_days + MAX_AGE_DAYS),
    }


def _draw(
    curves: LightCurves, kind: _Kind, n: int, window_days: int, rng: np.random.Generator
) -> Iterator[_Fragments]:
    for curve in np.array_split(np.resize(kind.rows, n), -(-n // _BLOCK)):
        age_days = rng.uniform(1, kind.oldest_days, len(curve))
        flux = curves[curve].at(age_days[:, None] + np.arange(1 - window_days, 1))
        keep = varies(flux)
        yield _Fragments(curve[keep], age_days[keep], unit_shapes(flux[keep]).astype(np.float32))


def _take(fragments: _Fragments, rows: Ints) -> _Fragments:
    return _Fragments(fragments.curve[rows], fragments.age_days[rows], fragments.shapes[rows])


def _join(*parts: _Fragments) -> _Fragments:
    return _Fragments(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _match(shapes: Floats, templates: Floats) -> Floats:
    return np.asarray((shapes @ templates.T).max(axis=1, initial=-1))


def _cover(shapes: Floats, min_match: float, enough: float) -> Ints:
    """Rows in order of how many more rows each matches, until ``enough`` are matched."""
    candidates = shapes[:_CANDIDATES]
    covers = [
        cover
        for start in range(0, len(candidates) if enough > 0 else 0, _BLOCK)
        for cover in np.packbits(candidates[start : start + _BLOCK] @ shapes.T >= min_match, axis=1)
    ]
    unmatched = np.packbits(np.ones(len(shapes), bool))
    # A gain can only shrink, so a stale one is an upper bound and few need counting again.
    queue = [(-len(shapes), row) for row in range(len(covers))]
    picks: list[int] = []
    while queue and enough > 0:
        _, row = heapq.heappop(queue)
        gain = int(np.bitwise_count(covers[row] & unmatched).sum())
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        elif gain:
            picks.append(row)
            unmatched &= ~covers[row]
            enough -= gain
    return np.array(picks, np.intp)
