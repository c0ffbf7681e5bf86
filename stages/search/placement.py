"""Choosing few templates that match nearly every window of every family.

Each round draws fresh windows. Every template moves towards those that it barely matches, templates
that no window depends on are dropped, and windows that match most of the unmatched rest are added.
A template thus becomes an average of nearby light curves, and matches more of them than any one of
them would.
"""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...schemas.base import Bools, Floats, Ints
from ..afterglow.family import Formula
from ..afterglow.model import MAX_AGE_DAYS, LightCurves
from .bank import between_knots, knots, varies
from .false_alarm import unit_shapes

_RECENT_DAYS = 30
_BRIGHT_SHARE = 0.1
_STRETCH = 0.2
"""Scatter in ln(time) given to computed jets, which makes new ones of them at no cost."""

_ROUNDS = np.maximum(np.geomspace(0.5, 0.002, 34), 0.0055)
"""The share of windows that each round may leave unmatched. A slow descent adds the fewest
templates, and the last share leaves room under 1% for jets that the placement never saw."""
_EFFORT, _EFFORT_RANGE = 0.03, (0.5, 40.0)
"""A kind that just meets its share is drawn until this many times ``draws`` are unmatched. One that
falls short is drawn more, which gives it more say, up to a multiple of ``draws`` in this range."""
_NEEDS_EFFORT = 3
"""So many times the last round's windows decide which templates a family needs."""
_SETTLING_ROUNDS = 3
"""The last rounds drop no template."""
_SOFTNESS = 0.15
"""A window's pull halves at about twice this share of the allowed mismatch from the limit."""
_INERTIA = 3.0
"""A template resists like so many windows at the limit, so that one stray cannot carry it off."""
_STEP = 0.15
"""The share of the way that it then moves. The pull changes so fast that more would overshoot."""
_CANDIDATES = 3000
_BLOCK = 256
_FAINT = 0.005
"""So much of each peak is taken off. Averaging leaves a faint toe before each rise, just where
a very bright source, whose errors grow with its flux, is known to be dark."""
_NEWBORN_DAYS = (1, 2, 3, 4, 6)
"""Such a source also needs a template of nearly its own age, so every family has these ramps."""
_BITS = 16  # of each value are kept; the rest would only swell the file

Bits = NDArray[np.uint8]
"""Booleans, packed along each row."""
Members = Formula | LightCurves
"""A family's formula, or a sample of its computed curves."""


class _Kind(NamedTuple):
    """Windows of one family that end up to ``oldest_days`` after their source began."""

    members: Members
    oldest_days: int


def place_templates(
    families: Mapping[str, Members],
    rng: np.random.Generator,
    window_days: int,
    min_match: float,
    draws: int,
    visit_days: int = 1,
) -> tuple[Floats, dict[str, Bools]]:
    """Templates, shape ``(n, window_days)`` and running from 0 to 1, and those each family needs.

    A round has at least ``draws`` windows of each family and kind of start. Each kind is covered
    separately, so that a common kind cannot hide a rare one.
    """
    kinds = [(name, k) for name, one in families.items() for k in _kinds(one, window_days).values()]
    days = knots(window_days, visit_days)
    draw = partial(_windows, rng, days, _STRETCH)
    shapes: Floats = np.empty((0, len(days)), np.float32)
    missed = np.zeros(len(kinds))
    for number, share in enumerate(_ROUNDS.tolist(), 1):
        effort = np.clip(_EFFORT / share * (missed / share) ** 2, *_EFFORT_RANGE)
        counts = np.ceil(draws * effort).astype(int).tolist()
        look = _look(shapes, map(draw, (kind for _, kind in kinds), counts), min_match)
        shapes = look.moved
        if number <= len(_ROUNDS) - _SETTLING_ROUNDS:
            shapes = shapes[_depended_on(look.matched)]
        for gaps, n in zip(look.gaps, look.counts, strict=True):
            shapes = _filled(shapes, gaps, min_match, share * n)
        # Averaged over rounds, so that a kind's effort does not see-saw.
        missed = (missed + [len(gaps) for gaps in look.gaps] / np.maximum(look.counts, 1)) / 2

    needs = {}
    for name in families:
        own = (
            draw(kind, _NEEDS_EFFORT * max(n, 2 * draws))
            for (family, kind), n in zip(kinds, counts, strict=True)
            if family == name
        )
        matched = _look(shapes, own, min_match).matched
        needs[name] = np.isin(np.arange(len(shapes)), _cover(matched, np.inf, 1))
    kept = np.flatnonzero(np.any(list(needs.values()), axis=0))
    kept = kept[np.argsort(-shapes[kept].argmax(axis=1), kind="stable")]
    ages = np.array([age for age in _NEWBORN_DAYS if age < window_days])[:, None]
    ramps = np.maximum(ages + days, 0)
    always = np.ones(len(ages), bool)
    families_need = {name: np.append(always, needed[kept]) for name, needed in needs.items()}
    return between_knots(_finished(np.vstack([ramps, shapes[kept]])), days), families_need


def _finished(shapes: Floats) -> Floats:
    """Rows scaled to run from 0 to 1, without their faint toes and needless digits."""
    scaled = (shapes - shapes.min(axis=1, keepdims=True)) / np.ptp(shapes, axis=1, keepdims=True)
    digits, exponent = np.frexp(np.maximum(scaled - _FAINT, 0) / (1 - _FAINT))
    return np.asarray(np.ldexp(np.round(digits * 2**_BITS) / 2**_BITS, exponent))


def best_matches(
    templates: Floats, members: Members, rng: np.random.Generator, draws: int, visit_days: int = 1
) -> dict[str, Floats]:
    """The best template's match to ``draws`` random windows of a family, by kind of start.

    Only the newest day counts, and every ``visit_days`` before it.
    """
    window_days = templates.shape[1]
    days = -np.arange(0, window_days, visit_days)[::-1]
    seen = templates[:, days - 1]
    shapes = unit_shapes(seen[varies(seen)]).astype(np.float32)
    return {
        name: np.concatenate([_match(b, shapes) for b in _windows(rng, days, 0, kind, draws)])
        for name, kind in _kinds(members, window_days).items()
    }


def _kinds(members: Members, window_days: int) -> dict[str, _Kind]:
    if isinstance(members, LightCurves):
        members = members[~members.failed]
    kinds = {
        "in_window": _Kind(members, window_days),
        "recent": _Kind(members, min(window_days, _RECENT_DAYS)),
        "all": _Kind(members, window_days + MAX_AGE_DAYS),
    }
    if isinstance(members, LightCurves):
        # The brightest mergers inside the window are few, but fill most of the search volume.
        peak = members.at(np.geomspace(1, window_days, 32)).max(axis=1)
        kinds["bright"] = _Kind(members[peak >= np.quantile(peak, 1 - _BRIGHT_SHARE)], window_days)
    return kinds


def _windows(
    rng: np.random.Generator, days: Ints, stretch: float, kind: _Kind, n: int
) -> Iterator[Floats]:
    """Blocks of `unit_shapes`: ``n`` random windows, less those in which nothing changes."""
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        age_days = rng.uniform(1, kind.oldest_days, (size, 1)) + days
        if isinstance(kind.members, Formula):
            flux = kind.members.at(rng.random((size, kind.members.n_parameters)), age_days)
        else:
            curves = kind.members[rng.integers(len(kind.members), size=size)]
            flux = curves.at(age_days * rng.lognormal(0, stretch, (size, 1)))
        flux = flux[varies(flux)]
        yield unit_shapes(flux / flux.max(axis=1, keepdims=True)).astype(np.float32)


def _match(windows: Floats, shapes: Floats) -> Floats:
    return np.asarray((windows @ shapes.T).max(axis=1, initial=-1))


class _Look(NamedTuple):
    """What some kinds of window say of the templates."""

    moved: Floats
    """Each template at a mean of the windows that it matches best, those at the limit foremost."""
    matched: Bits
    """Whether each template (row) matches each window."""
    gaps: list[Floats]
    """Each kind's unmatched windows."""
    counts: list[int]


def _look(shapes: Floats, kinds: Iterable[Iterable[Floats]], min_match: float) -> _Look:
    total, matched, gaps, counts = _INERTIA * shapes, [], [], []
    for blocks in kinds:
        unmatched, count = [], 0
        for block in blocks:
            match = block @ shapes.T
            best = match.max(axis=1, initial=-1)
            matched.append(np.packbits(match >= min_match, axis=0).T)
            unmatched.append(block[best < min_match])
            count += len(block)
            if match.size:
                pull = 1 / (1 + ((best - min_match) / (2 * _SOFTNESS * (1 - min_match))) ** 2) ** 2
                owners, owner = np.unique(match.argmax(axis=1), return_inverse=True)
                total[owners] += csr_array((pull, (owner, np.arange(len(block))))) @ block
        gaps.append(np.concatenate(unmatched))
        counts.append(count)
    return _Look(
        unit_shapes(shapes + _STEP * (unit_shapes(total) - shapes)),
        np.hstack(matched),
        gaps,
        counts,
    )


def _depended_on(matched: Bits) -> Ints:
    """The templates to keep: each is the only match of more than one window."""
    windows = [np.flatnonzero(np.unpackbits(row)) for row in matched]
    depth = np.zeros(8 * matched.shape[1], int)
    for own in windows:
        depth[own] += 1
    kept = []
    for row in reversed(range(len(windows))):
        if np.count_nonzero(depth[windows[row]] == 1) > 1:
            kept.append(row)
        else:
            depth[windows[row]] -= 1
    return np.array(kept[::-1], np.intp)


def _filled(shapes: Floats, gaps: Floats, min_match: float, allowed: float) -> Floats:
    """``shapes``, and as few of these windows as leave only ``allowed`` of them unmatched."""
    if len(gaps) <= allowed:
        return shapes
    gaps = gaps[_match(gaps, shapes) < min_match]
    matched = np.packbits(gaps[:_CANDIDATES] @ gaps.T >= min_match, axis=1)
    # A window that matches only itself says nothing of the next draw.
    return np.concatenate([shapes, gaps[_cover(matched, len(gaps) - allowed, 2)]])


def _cover(matched: Bits, enough: float, least_gain: int) -> Ints:
    """Rows in order of how many more columns each matches, until ``enough`` are matched."""
    matched = np.ascontiguousarray(matched)
    unmatched = np.full(matched.shape[1], 255, np.uint8)
    # A gain can only shrink, so a stale one is an upper bound and few need counting again.
    queue = [(-8 * matched.shape[1], row) for row in range(len(matched))]
    picks: list[int] = []
    while queue and enough > 0:
        _, row = heapq.heappop(queue)
        gain = int(np.bitwise_count(matched[row] & unmatched).sum())
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        elif gain >= least_gain:
            picks.append(row)
            unmatched &= ~matched[row]
            enough -= gain
    return np.array(picks, np.intp)
