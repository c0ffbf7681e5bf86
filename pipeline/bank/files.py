"""Building template banks and checking them."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.afterglow.families import FAMILIES
from ...stages.afterglow.family import ATLAS_SHAPE, Atlas, Formula, JetFamily, atlas_jets
from ...stages.afterglow.model import LightCurves
from ...stages.afterglow.population import draw_jets
from ...stages.search.bank import FREQUENCY_RATIO, Bank
from ...stages.search.false_alarm import false_alarm_curve
from ...stages.search.placement import Members, best_matches, place_templates
from ..cluster import Cluster
from ..store.banks import load_bank, save_bank
from .curves import compute_curves

__all__ = ["build_bank", "check_bank", "load_bank", "save_bank"]

_PLACING, _CHECKING = 0, 1  # separate random streams, so that the check's draws are fresh
_CHECKS_PER_CURVE = 8


def build_bank(
    cluster: Cluster,
    window_days: int = 365,
    frequency_mhz: float = 600.0,
    min_match: float = 0.97,
    seed: int = 0,
    n_curves: int = 6144,
    cache: Path | None = None,
    families: Sequence[str] | None = None,
    up_to_mhz: float | None = None,
    visit_days: int = 1,
) -> Bank:
    """Place templates over these families, or all. Each jet family gets half of ``n_curves``.

    With ``up_to_mhz`` they serve every frequency from ``frequency_mhz`` to that. Visits that are
    ``visit_days`` apart need fewer templates than daily ones.
    """
    if unknown := set(families or ()) - set(FAMILIES):
        raise SlowglowError(
            f"no family is called {min(unknown)!r}; there are {', '.join(FAMILIES)}"
        )
    rungs = _rungs(frequency_mhz, up_to_mhz or frequency_mhz)
    members = {
        name: _members(cluster, name, [seed, _PLACING], n_curves // 2, rungs, cache)
        for name in FAMILIES
        if name in (families or FAMILIES)
    }
    rng = np.random.default_rng([seed, _PLACING])
    templates, needs = place_templates(
        members, rng, window_days, min_match, n_curves // 2, visit_days
    )
    ladder = {mhz: _atlases(cluster, mhz, cache) for mhz in rungs}
    middle, false_alarms = rungs[len(rungs) // 2], false_alarm_curve(templates)
    bank = Bank(templates, needs, ladder[middle], middle, min_match, false_alarms, visit_days)
    return replace(bank, ladder=ladder) if len(rungs) > 1 else bank


def _rungs(low_mhz: float, high_mhz: float) -> list[float]:
    """As few frequencies as leave none of this range too far from one of them."""
    steps = math.ceil(abs(math.log(high_mhz / low_mhz, FREQUENCY_RATIO**2)))
    return [float(mhz) for mhz in np.geomspace(low_mhz, high_mhz, steps + 1)]


def _atlases(cluster: Cluster, mhz: float, cache: Path | None) -> dict[str, Atlas]:
    curves = {
        name: compute_curves(cluster, atlas_jets(), family.at_frequency(mhz), cache)
        for name, family in FAMILIES.items()
        if isinstance(family, JetFamily)
    }
    return {name: Atlas(own.flux_mjy.reshape(ATLAS_SHAPE)) for name, own in curves.items()}


def check_bank(
    cluster: Cluster, bank: Bank, seed: int = 0, n_curves: int = 2048, cache: Path | None = None
) -> dict[str, dict[str, Floats]]:
    """The best match to fresh windows of each family, by kind of start, with its own templates."""
    rungs = list(bank.ladder or [bank.frequency_mhz])
    return {
        name: best_matches(
            bank.templates[needed],
            _members(cluster, name, [seed, _CHECKING], n_curves, rungs, cache),
            np.random.default_rng([seed, _CHECKING]),
            _CHECKS_PER_CURVE * n_curves,
            bank.visit_days,
        )
        for name, needed in bank.families.items()
    }


def _members(
    cluster: Cluster, name: str, seed: list[int], n: int, rungs: list[float], cache: Path | None
) -> Members:
    """A family's formula, or the curves of ``n`` of its jets, shared among models and rungs."""
    family = FAMILIES[name]
    if isinstance(family, Formula):
        return family
    rng, each = np.random.default_rng([*seed, zlib.crc32(name.encode())]), max(n // len(rungs), 2)
    return LightCurves.concatenate(
        [
            compute_curves(cluster, jets, family.at_frequency(mhz), cache)
            for mhz in rungs
            for jets in (draw_jets(rng, each - each // 2, "A"), draw_jets(rng, each // 2, "B"))
        ]
    )
