"""``slowglow site``."""

import errno
from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, SurveyFolder, app, print_json


@app.command()
def site(
    survey: SurveyFolder,
    monitor: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Monitor these positions instead of the survey's own."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write it here, and nothing into the survey."),
    ] = None,
    json: Json = False,
) -> None:
    """Write the pages and feeds into SURVEY/site, changing only what has changed."""
    from dataclasses import asdict

    from ..followup.site import write_site

    try:
        report = write_site(survey, monitor, out)
    except OSError as error:
        if out or error.errno not in (errno.EACCES, errno.EROFS):
            raise
        raise SlowglowError(
            f"{error.filename}: {error.strerror}; --out DIR writes the site elsewhere"
        ) from None
    if json:
        print_json(asdict(report))
    else:
        print(f"{report.index}: {report.candidates} candidates, {report.written} files written")
