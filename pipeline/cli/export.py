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


def format_of(file: Path, way_out: str = "") -> str:
    if (kind := _BY_SUFFIX.get(file.suffix.lower())) is None:
        raise typer.BadParameter(f"end the name in {', '.join(_BY_SUFFIX)}{way_out}")
    return kind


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
    chosen = kind or (format_of(file, ", or give --format") if file else "csv")
    import logging
    import sys

    from ...schemas.tables import table_of
    from ..followup.export import COLUMNS, candidate_rows
    from ..followup.table_files import encode, save
    from ..survey.survey import read_survey

    rows = read_survey(survey, candidate_rows)
    content = encode(table_of(COLUMNS, rows), chosen)
    if file is None:
        sys.stdout.buffer.write(content)
        return
    save(content, file)
    logging.getLogger("slowglow").info("%s: %d candidates", file, len(rows))
