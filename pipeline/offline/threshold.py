"""The paper's threshold, and what a threshold means for a search that looks every day."""

from functools import partial
from pathlib import Path

import numpy as np

from ...schemas.afterglow import JetModel, Physics
from ...schemas.base import Floats
from ...schemas.offline import (
    NoiseModel,
    NoiseTrials,
    PaperThreshold,
    Rank,
    RateError,
    RateSettings,
    Streaming,
    ThresholdResult,
    ThresholdSettings,
)
from ...stages.rates import threshold as paper
from ...stages.rates.rate import counts
from ...stages.rates.trials import noise_ln_lambda
from ...stages.search.bank import Bank
from ...stages.search.false_alarm import false_alarm_curve
from ...stages.sky import noise
from ..bank.curves import compute_curves
from ..cluster import Cluster
from ..process.progress import log, track
from .rate import MODELS, Sample, draw_sample

_YEAR_DAYS = 365.25
_TRIALS_CHUNK = 50_000
_FRAGMENTS_PER_CURVE = 196
_MATCHES = (0.97, 0.99, paper.RANK_MATCH, 0.9999)
_ERROR_LN_LAMBDA = np.arange(8, 30.1, 0.5)


def analyse_threshold(
    cluster: Cluster,
    settings: ThresholdSettings,
    bank: Bank,
    cache: Path | None = None,
    streaming_only: bool = False,
) -> ThresholdResult:
    return ThresholdResult(
        settings=settings,
        paper=None if streaming_only else _paper_threshold(cluster, settings, cache),
        streaming=_streaming(settings, bank),
        noise=_noise_model(),
    )


def _streaming(settings: ThresholdSettings, bank: Bank) -> Streaming:
    pixel_days, daily = settings.pixels * _YEAR_DAYS, bank.false_alarms
    one_look = false_alarm_curve(bank.templates, settings.seed, daily=False)
    wanted = settings.false_alarms_per_year / pixel_days
    if wanted > daily.per_pixel_day[0]:
        log.warning("no threshold gives so many false alarms; the lowest tabulated is shown")
    return Streaming(
        templates=len(bank.templates),
        window_days=bank.window_days,
        false_alarms_per_year=daily.rate(settings.ln_lambda) * pixel_days,
        false_alarms_in_one_look=one_look.rate(settings.ln_lambda) * settings.pixels,
        target_per_year=settings.false_alarms_per_year,
        ln_lambda_threshold=daily.threshold(wanted),
    )


def _noise_model() -> NoiseModel:
    dec_deg = np.arange(0.05, 90, 0.1)
    time_s, sigma_mjy = noise.integration_time_s(dec_deg), noise.sigma_mjy(dec_deg)
    area = np.cos(np.radians(dec_deg))
    listed = np.arange(91.0)
    return NoiseModel(
        dec_deg=listed.tolist(),
        integration_time_s=noise.integration_time_s(listed).tolist(),
        sigma_mjy=noise.sigma_mjy(listed).tolist(),
        mean_sigma_mjy=float(sigma_mjy.mean()),
        area_mean_sigma_mjy=float(np.average(sigma_mjy, weights=area)),
        mean_integration_time_s=float(time_s.mean()),
        area_mean_integration_time_s=float(np.average(time_s, weights=area)),
    )


def _paper_threshold(
    cluster: Cluster, settings: ThresholdSettings, cache: Path | None
) -> PaperThreshold:
    rank, n_dof, template = _rank(cluster, settings, cache)
    trials = settings.pixels * n_dof
    levels = np.array([paper.threshold_for(settings.probability, trials * k) for k in (1, 0.1, 10)])
    survey = RateSettings(curves=settings.curves, seed=settings.seed)
    samples = {model: draw_sample(cluster, survey, model, cache) for model in MODELS}
    change: dict[JetModel, tuple[float, float]] = {}
    for model, sample in samples.items():
        rate, fewer, more = _rates(sample, levels).tolist()
        change[model] = (fewer / rate - 1, more / rate - 1)
    return PaperThreshold(
        ln_lambda_threshold=float(levels[0]),
        ln_lambda_threshold_published_dof=paper.threshold_for(
            settings.probability, settings.pixels * paper.PUBLISHED_DOF
        ),
        target_probability=settings.probability,
        n_dof=n_dof,
        false_alarm_probability=float(paper.false_alarm_probability(settings.ln_lambda, trials)),
        noise_trials=_noise_trials(cluster, settings, template),
        rank=rank,
        rate_error=_rate_error(samples["A"], trials),
        tenfold_dof_rate_change=change,
        failed_curves=sum(int(sample.failed.sum()) for sample in samples.values()),
    )


def _rank(
    cluster: Cluster, settings: ThresholdSettings, cache: Path | None
) -> tuple[Rank, int, Floats]:
    """The SVD, the degrees of freedom that it gives, and one of its fragments."""
    curves = compute_curves(cluster, paper.rank_jets(settings.curves), Physics(), cache)
    shapes = paper.old_fragments(curves, _FRAGMENTS_PER_CURVE, np.random.default_rng(settings.seed))
    singular, ranks = paper.svd_ranks(shapes, _MATCHES)
    rank = Rank(
        rule=f"the fewest singular vectors that rebuild {paper.RANK_SHARE:.0%} of the fragments, "
        f"mean removed, to a match of {paper.RANK_MATCH}",
        fragments=len(shapes),
        failed_curves=int(curves.failed.sum()),
        singular_values=(singular[:20] / singular[0]).tolist(),
        by_match=dict(zip(map(str, _MATCHES), ranks, strict=True)),
    )
    return rank, rank.by_match[str(paper.RANK_MATCH)], shapes[0].copy()


def _rates(sample: Sample, ln_lambdas: Floats) -> Floats:
    norm = sample.signal().norm
    volumes = (sample.found_gpc3(norm, ln_lambda) for ln_lambda in ln_lambdas.tolist())
    return np.array(
        [counts(v, sample.weight, sample.space, sample.settings).mean() for v in volumes]
    )


def _rate_error(sample: Sample, trials: int) -> RateError:
    rates = _rates(sample, _ERROR_LN_LAMBDA)
    error = paper.fractional_error(rates, trials * paper.tail_probability(_ERROR_LN_LAMBDA))
    return RateError(
        ln_lambda=_ERROR_LN_LAMBDA.tolist(),
        false_alarm_probability=paper.false_alarm_probability(_ERROR_LN_LAMBDA, trials).tolist(),
        rate_per_year=rates.tolist(),
        fractional_error=error.tolist(),
        best_ln_lambda=float(_ERROR_LN_LAMBDA[error.argmin()]),
    )


def _noise_trials(cluster: Cluster, settings: ThresholdSettings, template: Floats) -> NoiseTrials:
    from scipy.stats import kstest

    starts = range(0, settings.trials, _TRIALS_CHUNK)
    parts = cluster.imap(partial(_noise_chunk, template, settings), starts)
    ln_lambda = np.concatenate(list(track(parts, "Noise trials", len(starts))))
    edges = np.arange(0, np.ceil(ln_lambda.max()) + 0.25, 0.25)
    return NoiseTrials(
        trials=len(ln_lambda),
        mean_rho_squared=float(2 * ln_lambda.mean()),
        ks_p_value=float(kstest(2 * ln_lambda, "chi2", args=(1,)).pvalue),
        ln_lambda_edges=edges.tolist(),
        counts=np.histogram(ln_lambda, edges)[0].tolist(),
        expected_counts=(-len(ln_lambda) * np.diff(paper.tail_probability(edges))).tolist(),
    )


def _noise_chunk(template: Floats, settings: ThresholdSettings, start: int) -> Floats:
    rng = np.random.default_rng([settings.seed, 2, start])
    return noise_ln_lambda(template, min(_TRIALS_CHUNK, settings.trials - start), rng)
