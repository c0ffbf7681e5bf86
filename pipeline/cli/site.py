"""``slowglow site``."""

from pathlib import Path
from typing import Annotated

import typer

from .app import Json, SurveyFolder, app, print_json


@app.command()
def site(
    survey: SurveyFolder,
    monitor: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Monitor these positions instead of the survey's own."),
    ] = None,
    json: Json = False,
) -> None:
    """Write the pages and feed.json into SURVEY/site, changing only what has changed."""
    from dataclasses import asdict

    from ..followup.site import write_site

    report = write_site(survey, monitor)
    if json:
        print_json(asdict(report))
    else:
        print(f"{report.index}: {report.candidates} candidates, {report.written} files written")
