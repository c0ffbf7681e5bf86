"""``slowglow export``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .app import SurveyFolder, app

_BY_SUFFIX = {
    ".csv": "csv",
    ".ecsv": "ecsv",
    **dict.fromkeys((".vot", ".votable", ".xml"), "votable"),
    **dict.fromkeys((".fits", ".fit"), "fits"),
}


@app.command()
def export(
    survey: SurveyFolder,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="By default, standard output.")
    ] = None,
    kind: Annotated[
        Literal["csv", "ecsv", "votable", "fits"] | None,
        typer.Option("--format", help="By default, as the file's extension says; or csv."),
    ] = None,
) -> None:
    """Write the table of candidates as CSV, ECSV, VOTable or FITS."""
    chosen = kind or (_BY_SUFFIX.get(file.suffix.lower()) if file else "csv")
    if chosen is None:
        raise typer.BadParameter(f"end the name in {', '.join(_BY_SUFFIX)}, or give --format")
    import logging
    import sys

    from ..followup.export import candidate_rows, encode
    from ..followup.files import replace_file
    from ..survey.survey import read_survey

    rows = read_survey(survey, candidate_rows)
    content = encode(rows, chosen)
    if file is None:
        sys.stdout.buffer.write(content)
        return
    if file.exists() and not file.is_file():  # a pipe or a device must not be replaced
        file.write_bytes(content)
    else:
        replace_file(file.resolve(), content)
    logging.getLogger("slowglow").info("%s: %d candidates", file, len(rows))
