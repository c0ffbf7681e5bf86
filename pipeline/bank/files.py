"""Building template banks and checking them."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.afterglow.families import FAMILIES
from ...stages.afterglow.family import ATLAS_SHAPE, Atlas, Formula, JetFamily, atlas_jets
from ...stages.afterglow.model import LightCurves
from ...stages.afterglow.population import draw_jets
from ...stages.search.bank import Bank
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
) -> Bank:
    """Place templates over these families, or all. Each jet family gets half of ``n_curves``."""
    if unknown := set(families or ()) - set(FAMILIES):
        raise SlowglowError(
            f"no family is called {min(unknown)!r}; there are {', '.join(FAMILIES)}"
        )
    members = {
        name: _members(cluster, name, [seed, _PLACING], n_curves // 2, frequency_mhz, cache)
        for name in FAMILIES
        if name in (families or FAMILIES)
    }
    rng = np.random.default_rng([seed, _PLACING])
    templates, needs = place_templates(members, rng, window_days, min_match, n_curves // 2)
    atlases = {}
    for name, family in FAMILIES.items():
        if isinstance(family, JetFamily):
            curves = compute_curves(
                cluster, atlas_jets(), family.at_frequency(frequency_mhz), cache
            )
            atlases[name] = Atlas(curves.flux_mjy.reshape(ATLAS_SHAPE))
    return Bank(templates, needs, atlases, frequency_mhz, min_match, false_alarm_curve(templates))


def check_bank(
    cluster: Cluster, bank: Bank, seed: int = 0, n_curves: int = 2048, cache: Path | None = None
) -> dict[str, dict[str, Floats]]:
    """The best match to fresh windows of each family, by kind of start, with its own templates."""
    return {
        name: best_matches(
            bank.templates[needed],
            _members(cluster, name, [seed, _CHECKING], n_curves, bank.frequency_mhz, cache),
            np.random.default_rng([seed, _CHECKING]),
            _CHECKS_PER_CURVE * n_curves,
        )
        for name, needed in bank.families.items()
    }


def _members(
    cluster: Cluster, name: str, seed: list[int], n: int, frequency_mhz: float, cache: Path | None
) -> Members:
    """A family's formula, or the curves of ``n`` of its jets, half from each model."""
    family = FAMILIES[name]
    if isinstance(family, Formula):
        return family
    rng, physics = (
        np.random.default_rng([*seed, zlib.crc32(name.encode())]),
        family.at_frequency(frequency_mhz),
    )
    populations = (draw_jets(rng, n - n // 2, "A"), draw_jets(rng, n // 2, "B"))
    return LightCurves.concatenate(
        [compute_curves(cluster, jets, physics, cache) for jets in populations]
    )
