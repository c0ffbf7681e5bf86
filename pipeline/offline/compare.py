"""How far each open choice moves the rates."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...schemas.afterglow import JetModel, Physics
from ...schemas.base import Floats
from ...schemas.offline import Comparison, RateSettings, Shift
from ...stages.rates.rate import counts
from ...stages.rates.sampling import mean, ratio
from ..cluster import Cluster
from ..process.progress import log
from .rate import MODELS, draw_sample

CHOICES: dict[str, dict[str, Any]] = {
    "baseline": {},
    "--sigma-mjy 0.232": {"sigma_mjy": 0.232},
    "--noise declination": {"noise": "declination"},
    "--days 730": {"days": 730},
    "--merger-rate 320": {"merger_rate_per_gpc3_year": 320.0},
    "--max-distance-mpc 3000": {"max_distance_mpc": 3000.0},
    "--cosmology": {"cosmology": True},
    "--correlated": {"correlated": True},
    "--frequency-mhz 1400": {"frequency_mhz": 1400.0},
    "--electron-fraction 0.1": {"electron_fraction": 0.1},
    "--profile top-hat": {"profile": "top-hat"},
    "--profile power-law": {"profile": "power-law"},
    "--spreading": {"spreading": True},
    "--no-self-absorption": {"self_absorption": False},
    "--engine afterglowpy": {"engine": "afterglowpy"},
}


def changed(settings: RateSettings, changes: dict[str, Any]) -> RateSettings:
    """The settings with some replaced. The names of `Physics` are given as they are, unnested."""
    values = settings.model_dump()
    for name, value in changes.items():
        (values["physics"] if name in Physics.model_fields else values)[name] = value
    return RateSettings.model_validate(values)


def compare_choices(
    cluster: Cluster,
    settings: RateSettings,
    cache: Path | None = None,
    choices: dict[str, dict[str, Any]] = CHOICES,
) -> Comparison:
    """Change one setting at a time. Every run sees the same jets, so most of the error cancels."""
    baseline = {model: _terms(cluster, settings, model, cache) for model in MODELS}
    rows: dict[str, dict[JetModel, Shift]] = {}
    for name, changes in choices.items():
        if changes.get("engine") == "afterglowpy" and not find_spec("afterglowpy"):
            log.warning("%s is left out: install slowglow with its [afterglowpy] extra", name)
            continue
        log.info("computing %s", name)
        varied, rows[name] = changed(settings, changes), {}
        for model in MODELS:
            terms, failed = _terms(cluster, varied, model, cache) if changes else baseline[model]
            rate, factor = mean(terms), ratio(terms, baseline[model][0])
            rows[name][model] = Shift(
                rate_per_year=rate.value,
                rate_per_year_error=rate.error,
                factor=factor.value if factor else None,
                factor_error=factor.error if factor else None,
                failed_curves=failed,
            )
    return Comparison(settings=settings, choices=rows)


def _terms(
    cluster: Cluster, settings: RateSettings, model: JetModel, cache: Path | None
) -> tuple[Floats, int]:
    sample = draw_sample(cluster, settings, model, cache)
    found = sample.found_gpc3(sample.signal().norm)
    return counts(found, sample.weight, sample.space, settings), int(sample.failed.sum())
