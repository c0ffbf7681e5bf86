"""``slowglow rate``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .app import Json, Scheduler, Workers, app, print_json
from .offline import PAPER_PIXELS, Cache, FrequencyMhz, Pixels, Seed, checked_flags, print_tables

_PAPER_SCALE_CURVES = 15_000
_COMPARISON_CURVES = 512


@app.command()
def rate(
    report: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write all the paper's figures and tables, and JSON."),
    ] = None,
    survey: Annotated[
        Path | None,
        typer.Option(
            "--survey",
            metavar="SURVEY",
            help="Use the depth, sky, window and threshold that this survey achieves, and the "
            "frequency of its images.",
        ),
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Show how far each choice moves the rates.")
    ] = False,
    paper_scale: Annotated[
        bool,
        typer.Option(
            "--paper-scale", help="30,000 light curves; 195,000 sources a model in simulated noise."
        ),
    ] = False,
    sigma_mjy: Annotated[float, typer.Option(help="A pixel's noise in a day.")] = 0.0232,
    noise: Annotated[
        Literal["uniform", "declination"],
        typer.Option(help="The same everywhere, or by the time a declination spends in the beam."),
    ] = "uniform",
    frequency_mhz: FrequencyMhz = 600.0,
    days: Annotated[int, typer.Option(help="Length of the survey.")] = 365,
    ln_lambda: Annotated[float, typer.Option(help="Detection threshold.")] = 19.1,
    pixels: Pixels = PAPER_PIXELS,
    sky_fraction: Annotated[
        float | None,
        typer.Option(help="Share of the sky surveyed (default: 0.5, or the survey's)."),
    ] = None,
    merger_rate: Annotated[float, typer.Option(help="Mergers per Gpc³ per year.")] = 980.0,
    max_distance_mpc: Annotated[float, typer.Option(help="Comoving distance limit.")] = 1500.0,
    cosmology: Annotated[
        bool, typer.Option("--cosmology", help="Planck 2018 instead of Euclidean space.")
    ] = False,
    correlated: Annotated[
        bool, typer.Option("--correlated", help="Tie energy to density as in observed bursts.")
    ] = False,
    profile: Annotated[
        Literal["gaussian", "top-hat", "power-law"], typer.Option(help="Jet energy against angle.")
    ] = "gaussian",
    spreading: Annotated[bool, typer.Option("--spreading", help="Let jets widen.")] = False,
    electron_fraction: Annotated[
        float, typer.Option(help="Share of electrons that are accelerated.")
    ] = 1.0,
    self_absorption: Annotated[bool, typer.Option(help="Synchrotron self-absorption.")] = True,
    engine: Annotated[
        Literal["vegas", "afterglowpy"],
        typer.Option(help="Light-curve code. afterglowpy is slower and has no self-absorption."),
    ] = "vegas",
    curves: Annotated[
        int | None, typer.Option(help="Light curves a model (default: 2048; 512 to compare).")
    ] = None,
    seed: Seed = 0,
    cache: Cache = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Estimate how many afterglows a survey detects, beside the paper's figures."""
    from ...schemas.offline import Comparison, RateResult, RateSettings, ThresholdSettings

    if compare and paper_scale:
        raise typer.BadParameter("--compare and --paper-scale cannot be combined; leave one out")
    physics: dict[str, object] = {
        "frequency_mhz": frequency_mhz,
        "profile": profile,
        "spreading": spreading,
        "electron_fraction": electron_fraction,
        "self_absorption": self_absorption,
        "engine": engine,
    }
    given: dict[str, object] = {
        "physics": physics,
        "correlated": correlated,
        "sigma_mjy": sigma_mjy,
        "noise": noise,
        "days": days,
        "ln_lambda_threshold": ln_lambda,
        "pixels": pixels,
        "merger_rate_per_gpc3_year": merger_rate,
        "max_distance_mpc": max_distance_mpc,
        "cosmology": cosmology,
        "paper_scale": paper_scale,
        "seed": seed,
    }
    if survey is not None:
        from ..offline.achieved import achieved
        from ..survey.survey import read_survey

        if compare:
            raise typer.BadParameter("--compare and --survey cannot be combined; leave one out")
        given |= read_survey(survey, achieved)
        physics["frequency_mhz"] = given.pop("frequency_mhz", frequency_mhz)
    if sky_fraction is not None:
        given["sky_fraction"] = sky_fraction
    if curves is not None:
        given["curves"] = curves
    elif compare or paper_scale:
        given["curves"] = _COMPARISON_CURVES if compare else _PAPER_SCALE_CURVES
    with checked_flags():
        settings = RateSettings.model_validate(given)

    from ..bank.curves import default_cache
    from ..bank.files import load_bank
    from ..cluster import Cluster
    from ..offline.compare import compare_choices
    from ..offline.rate import estimate_rates
    from ..offline.report import prepare_folder, write_report
    from ..offline.tables import comparison_tables, rate_tables
    from ..offline.threshold import analyse_threshold

    cache = cache or default_cache()
    if report:
        prepare_folder(report)
    with Cluster(scheduler, workers) as cluster:
        result: RateResult | Comparison
        if compare:
            result = compare_choices(cluster, settings, cache)
            tables = comparison_tables(result)
        else:
            result = estimate_rates(cluster, settings, cache)
            tables = rate_tables(result)
        if as_json:
            print_json(result.model_dump(mode="json"))
        else:
            print_tables(tables)
        if report:
            write_report(report, result)
        if report and not compare:
            fewer = min(settings.curves, ThresholdSettings().curves)
            asked = ThresholdSettings(ln_lambda=ln_lambda, pixels=pixels, curves=fewer, seed=seed)
            write_report(report, analyse_threshold(cluster, asked, load_bank(), cache))
