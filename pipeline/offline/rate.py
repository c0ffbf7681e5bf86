"""The paper's event rate, for any settings."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...schemas.afterglow import JetModel
from ...schemas.base import Bools, Floats
from ...schemas.offline import RateResult, RateSettings
from ...stages.afterglow.model import MAX_AGE_DAYS, LightCurves
from ...stages.afterglow.population import Jets, draw_jets
from ...stages.rates import volume
from ...stages.rates.rate import Found, summarise
from ...stages.rates.sampling import favoured_jets
from ...stages.rates.space import Space, make_space
from ...stages.rates.trials import simulated_volume_gpc3
from ..bank.curves import compute_curves
from ..cluster import Cluster
from ..process.progress import track

MODELS: tuple[JetModel, ...] = ("A", "B")
WINDOWS_PER_CURVE = 13
"""The paper's 195,000 sources over 15,000 curves."""
_SIMULATED_CHUNK = 1000
_POPULATION = 50_000
_JETS, _AGES, _NOISE, _INTRINSIC = range(4)


@dataclass(frozen=True)
class Sample:
    """Weighted jets of one model, with their curves at each of the space's redshift nodes."""

    model: JetModel
    settings: RateSettings
    space: Space
    jets: Jets
    weight: Floats
    curves: list[LightCurves]

    @property
    def failed(self) -> Bools:
        return np.asarray(np.any([curves.failed for curves in self.curves], axis=0))

    @property
    def sigmas_mjy(self) -> Floats:
        if self.settings.achieved_sigmas_mjy:
            return np.array(self.settings.achieved_sigmas_mjy)
        if self.settings.noise == "declination":
            return volume.northern_sigmas_mjy(self.settings.sigma_mjy)
        return np.array([self.settings.sigma_mjy])

    def first_ages(self, new: bool = False) -> Floats:
        """Ages on the survey's first day, spread evenly: of older mergers, or of new ones."""
        low, high = (1 - self.settings.days, 1) if new else (1, MAX_AGE_DAYS)
        jitter = _rng(self.settings, self.model, _AGES).random((len(self.jets), WINDOWS_PER_CURVE))
        return low + (high - low) * (np.arange(WINDOWS_PER_CURVE) + jitter) / WINDOWS_PER_CURVE

    def signal(self, new: bool = False) -> volume.Signal:
        """Arrays of shape ``(n, windows, redshift nodes)``."""
        nodes = [
            volume.window_signal(curves, self.first_ages(new), self.settings.days, stretch)
            for curves, stretch in zip(self.curves, self.space.stretch_nodes, strict=True)
        ]
        return volume.Signal(*(np.stack(values, axis=-1) for values in zip(*nodes, strict=True)))

    def found_gpc3(self, norm_mjy: Floats, ln_lambda: float | None = None) -> Floats:
        """The volume of each shell in which the likelihood test finds each jet."""
        threshold = self.settings.ln_lambda_threshold if ln_lambda is None else ln_lambda
        chance = partial(volume.detection_probability, ln_lambda_threshold=threshold)
        return volume.found_volume_gpc3(norm_mjy, self.sigmas_mjy, self.space, chance)


def estimate_rates(
    cluster: Cluster, settings: RateSettings, cache: Path | None = None
) -> RateResult:
    """Rates and distributions for Models A and B."""
    models = {}
    for model in MODELS:
        sample = draw_sample(cluster, settings, model, cache)
        older, feng, new = (
            _simulate(cluster, sample) if settings.paper_scale else _integrate(sample)
        )
        found = Found(sample.jets, sample.weight, sample.failed, sample.space, older, feng, new)
        population = draw_jets(_rng(settings, model, _INTRINSIC), _POPULATION, model)
        models[model] = summarise(found, settings, population)
    return RateResult(settings=settings, models=models)


def draw_sample(
    cluster: Cluster, settings: RateSettings, model: JetModel, cache: Path | None = None
) -> Sample:
    rng = _rng(settings, model, _JETS)
    if settings.paper_scale:
        jets = draw_jets(rng, settings.curves, model, settings.correlated)
        weight: Floats = np.ones(len(jets))
    else:
        jets, weight = favoured_jets(rng, settings.curves, model, settings.correlated)
    space = make_space(settings.max_distance_mpc, settings.cosmology)
    curves = []
    for stretch in space.stretch_nodes.tolist():
        emitted = {"frequency_mhz": settings.physics.frequency_mhz * stretch}
        curves.append(
            compute_curves(cluster, jets, settings.physics.model_copy(update=emitted), cache)
        )
    return Sample(model, settings, space, jets, weight, curves)


def _rng(settings: RateSettings, model: JetModel, *stream: int) -> np.random.Generator:
    return np.random.default_rng([settings.seed, MODELS.index(model), *stream])


def _integrate(sample: Sample) -> Floats:
    """The found volumes of older mergers, the same by Feng's criterion, and of new mergers."""
    older = sample.signal()
    feng = volume.found_volume_gpc3(older.peak, sample.sigmas_mjy, sample.space, volume.passes_feng)
    new = sample.signal(new=True)
    return np.array([sample.found_gpc3(older.norm), feng, sample.found_gpc3(new.norm)])


def _simulate(cluster: Cluster, sample: Sample) -> Floats:
    """As `_integrate`, from single sources in simulated noise."""
    ages = np.array([sample.first_ages(), sample.first_ages(new=True)])
    chunks = [
        (
            sample.curves[0][start : start + _SIMULATED_CHUNK],
            ages[:, start : start + _SIMULATED_CHUNK],
            _rng(sample.settings, sample.model, _NOISE, start),
        )
        for start in range(0, len(sample.jets), _SIMULATED_CHUNK)
    ]
    task = partial(_simulate_chunk, sample.settings, sample.sigmas_mjy, sample.space)
    return np.concatenate(list(track(cluster.imap(task, chunks), "Sources", len(chunks))), axis=1)


def _simulate_chunk(
    settings: RateSettings,
    sigmas_mjy: Floats,
    space: Space,
    chunk: tuple[LightCurves, Floats, np.random.Generator],
) -> Floats:
    curves, ages, rng = chunk
    older, new = (
        simulated_volume_gpc3(
            curves, first, settings.days, sigmas_mjy, space, settings.ln_lambda_threshold, rng
        )
        for first in ages
    )
    return np.array([*older, new[0]])
