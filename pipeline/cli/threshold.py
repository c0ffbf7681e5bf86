"""``slowglow threshold``."""

from pathlib import Path
from typing import Annotated

import typer

from .app import Json, Scheduler, Workers, app, print_json
from .offline import PAPER_PIXELS, Cache, Pixels, Seed, checked_flags, print_tables


@app.command()
def threshold(
    ln_lambda: Annotated[float, typer.Option(help="Give the false alarms at this level.")] = 19.1,
    probability: Annotated[
        float, typer.Option(help="Give the threshold for this false-alarm probability in one look.")
    ] = 0.0027,
    false_alarms_per_year: Annotated[
        float, typer.Option(help="Give the threshold for this rate under daily looks.")
    ] = 1.0,
    pixels: Pixels = PAPER_PIXELS,
    bank: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The bank that looks daily.")
    ] = None,
    streaming_only: Annotated[
        bool, typer.Option("--streaming-only", help="Skip the paper's calculation, which is slow.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write figures, tables and JSON.")
    ] = None,
    trials: Annotated[int, typer.Option(help="Pixels of noise to test against χ².")] = 1_000_000,
    curves: Annotated[int, typer.Option(help="Light curves for the SVD and each model.")] = 512,
    seed: Seed = 0,
    cache: Cache = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Relate thresholds to false alarms, for the paper's one look and for daily looks."""
    from ...schemas.offline import ThresholdSettings

    with checked_flags():
        settings = ThresholdSettings(
            ln_lambda=ln_lambda,
            pixels=pixels,
            probability=probability,
            false_alarms_per_year=false_alarms_per_year,
            trials=trials,
            curves=curves,
            seed=seed,
        )

    from ..bank.curves import default_cache
    from ..bank.files import load_bank
    from ..cluster import Cluster
    from ..offline.report import prepare_folder, write_report
    from ..offline.tables import threshold_tables
    from ..offline.threshold import analyse_threshold

    templates = load_bank(bank)
    if report:
        prepare_folder(report)
    with Cluster(scheduler, workers) as cluster:
        result = analyse_threshold(
            cluster, settings, templates, cache or default_cache(), streaming_only
        )
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        print_tables(threshold_tables(result))
    if report:
        write_report(report, result)
