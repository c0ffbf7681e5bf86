"""Choosing few templates that match nearly every afterglow, and measuring how well they do."""

import heapq
from dataclasses import dataclass

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..afterglow.model import MAX_AGE_DAYS, LightCurves
from .bank import FORECAST_DAYS, Bank, varies
from .false_alarm import false_alarm_curve, unit_shapes

_RECENT_DAYS = 30
_BRIGHT_SHARE = 0.1
_UNMATCHED_SHARE = 0.002  # of each kind in training, which leaves fresh draws room under 1%
_CANDIDATES = 4000
_BLOCK = 500


@dataclass(frozen=True)
class _Fragments:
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
    ages_per_curve: int = 4,
) -> Bank:
    """Cover random windows of these curves, by taking the one that matches most until few are left.

    Each kind of merger is covered separately, so that a common kind cannot hide a rare one.
    """
    kinds = list(_draw_fragments(curves, rng, window_days, ages_per_curve).values())
    chosen = _cover([kind.shapes for kind in kinds], min_match, rng)
    age_days = np.concatenate([kind.age_days for kind in kinds])[chosen]
    order = np.argsort(age_days)
    curve = np.concatenate([kind.curve for kind in kinds])[chosen][order]
    flux = curves[curve].at(age_days[order, None] + np.arange(1 - window_days, FORECAST_DAYS + 1))
    flux /= flux[:, :window_days].max(axis=1, keepdims=True)
    templates, future = np.split(flux, [window_days], axis=1)
    return Bank(
        templates, future, age_days[order], frequency_mhz, min_match, false_alarm_curve(templates)
    )


def best_matches(
    bank: Bank, curves: LightCurves, rng: np.random.Generator, ages_per_curve: int = 8
) -> dict[str, Floats]:
    """The best template's match to random windows of these curves, for each kind of merger."""
    shapes = unit_shapes(bank.templates).astype(np.float32)
    kinds = _draw_fragments(curves, rng, bank.window_days, ages_per_curve)
    return {name: (kind.shapes @ shapes.T).max(axis=1) for name, kind in kinds.items()}


def _draw_fragments(
    curves: LightCurves, rng: np.random.Generator, window_days: int, ages_per_curve: int
) -> dict[str, _Fragments]:
    """Mergers at any time, inside the window, in the last month, and the brightest inside it."""
    every = np.flatnonzero(~curves.failed)
    in_window = curves[every].at(np.arange(1.0, window_days + 1)).max(axis=1)
    bright = every[in_window >= np.quantile(in_window, 1 - _BRIGHT_SHARE)]
    kinds = {
        "all": (every, window_days + MAX_AGE_DAYS),
        "in_window": (every, window_days),
        "recent": (every, min(window_days, _RECENT_DAYS)),
        # Rare, with sharp rises that are hard to match, but they fill most of the search volume.
        "bright": (bright, window_days),
    }
    fragments = {}
    for name, (rows, oldest_days) in kinds.items():
        curve = np.resize(rows, len(every) * ages_per_curve)
        age_days = rng.uniform(1, oldest_days, len(curve))
        shapes, usable = [], []
        for start in range(0, len(curve), _BLOCK):
            block = slice(start, start + _BLOCK)
            flux = curves[curve[block]].at(age_days[block, None] + np.arange(1 - window_days, 1))
            usable.append(varies(flux))
            shapes.append(unit_shapes(flux[usable[-1]]).astype(np.float32))
        keep = np.concatenate(usable)
        fragments[name] = _Fragments(curve[keep], age_days[keep], np.concatenate(shapes))
    return fragments


def _cover(kinds: list[Floats], min_match: float, rng: np.random.Generator) -> Ints:
    """Rows of the concatenated shapes that match all but a small share of each kind."""
    shapes = np.concatenate(kinds)
    kind = np.repeat(np.arange(len(kinds)), [len(rows) for rows in kinds])
    allowed = _UNMATCHED_SHARE * np.bincount(kind)
    unmatched = np.ones(len(shapes), bool)
    chosen: list[int] = []
    while True:
        left = np.bincount(kind[unmatched], minlength=len(kinds))
        if not (left > allowed).any():
            return np.array(chosen)
        targets = np.flatnonzero(unmatched & (left > allowed)[kind])
        candidates = rng.permutation(targets)[:_CANDIDATES]
        # Stopping early lets the next round draw its candidates from the gaps that remain.
        excess = int((left - allowed)[left > allowed].min()) + 1
        picks = _greedy(shapes[candidates], shapes[targets], min_match, 0.8 * excess)
        chosen.extend(candidates[picks])
        unmatched[unmatched] = ~_matches(shapes[unmatched], shapes[candidates[picks]], min_match)


def _matches(shapes: Floats, templates: Floats, min_match: float) -> Bools:
    return np.asarray((shapes @ templates.T).max(axis=1) >= min_match)


def _greedy(candidates: Floats, targets: Floats, min_match: float, enough: float) -> list[int]:
    """Candidates in order of how many more targets each matches, until ``enough`` are matched."""
    covers = np.concatenate(
        [
            np.packbits(candidates[start : start + _BLOCK] @ targets.T >= min_match, axis=1)
            for start in range(0, len(candidates), _BLOCK)
        ]
    )
    open_targets = np.full(covers.shape[1], 255, np.uint8)
    # A gain can only shrink, so a stale one is an upper bound and few need counting again.
    queue = [(-len(targets), row) for row in range(len(candidates))]
    picks: list[int] = []
    while queue and enough > 0:
        _, row = heapq.heappop(queue)
        gain = int(np.bitwise_count(covers[row] & open_targets).sum())
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        elif gain:
            picks.append(row)
            open_targets &= ~covers[row]
            enough -= gain
    return picks
