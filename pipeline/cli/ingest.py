"""``slowglow ingest``."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from .app import (
    BeamDeg,
    ConfigFile,
    Json,
    Scheduler,
    SurveyFolder,
    Workers,
    app,
    beam_section,
    print_json,
)

log = logging.getLogger("slowglow")


@app.command()
def ingest(
    survey: SurveyFolder,
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Maps, images or folders.")
    ],
    config: ConfigFile = None,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain", help="At creation: the paper's statistic, no calibration or vetoes."
        ),
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let different data replace a known day or image.")
    ] = False,
    date: Annotated[
        str | None, typer.Option(help="If a file does not say: ISO date or time, MJD, or lsd:N.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="If a file does not say: Jy, mJy, uJy, K or mK.")
    ] = None,
    frame: Annotated[
        str | None, typer.Option(help="If a file does not say: equatorial, galactic or ecliptic.")
    ] = None,
    sigma_mjy: Annotated[
        float | None, typer.Option(help="If a file does not say: the noise in each pixel.")
    ] = None,
    freq_range_mhz: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LO HI", help="The channels to average.")
    ] = None,
    product: Annotated[
        str | None, typer.Option(help="Which of CHIME's maps: ringmap or ringmap_intercyl.")
    ] = None,
    beam_deg: BeamDeg = None,
    catalog: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Known sources: to name candidates, and to allow for variables."
        ),
    ] = None,
    monitor: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Positions to follow, detection or not.")
    ] = None,
    site: Annotated[
        bool | None, typer.Option("--site/--no-site", help="Refresh the site after each ingest.")
    ] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Add new maps or images to a survey, searching after each day. Creates it if need be."""
    from ..cluster import Cluster
    from ..followup.after import follow_up
    from ..followup.inputs import CatalogUpdate, check_monitored, with_absolute_files
    from ..library.survey import Survey
    from ..survey.settings import load_config

    settings = load_config(
        config,
        plain=plain or None,
        beam=beam_section(beam_deg),
        input={
            "unit": unit,
            "frame": frame,
            "sigma_mjy": sigma_mjy,
            "freq_range_mhz": freq_range_mhz,
            "product": product,
        },
        followup={
            "catalog": catalog and str(catalog.absolute()),
            "monitor": monitor and str(monitor.absolute()),
            "site": site,
        },
    )
    settings = with_absolute_files(settings, config.parent if config else Path())
    known = CatalogUpdate.due(survey, settings.followup.catalog)
    if monitor is not None:  # a mistake is refused now, not remembered
        check_monitored(survey, monitor.absolute())
    with Cluster(scheduler, workers) as cluster, Survey(survey, settings, cluster) as opened:
        report = opened.ingest(paths, date=date, replace=replace, catalog=known.sources)
        known.record(survey)
    followed = follow_up(survey)
    if json:
        print_json(report.model_dump())
    else:
        print(
            f"{report.added} added, {report.replaced} replaced, {report.unchanged} already known, "
            f"{len(report.refused)} refused; {report.alerts} alerts"
        )
    if report.alerts_held:
        log.error(
            "%s: the flood guard holds %d alerts; publish them with `slowglow release`, or drop "
            "the day with `slowglow release --set-aside`",
            survey,
            report.alerts_held,
        )
    if report.refused or report.alerts_held or not followed:
        raise typer.Exit(1)
