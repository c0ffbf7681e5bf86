"""``slowglow monitor``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .app import Json, SurveyFolder, app, print_json, print_table
from .sources import survey_decimals

if TYPE_CHECKING:
    from ...schemas.followup import Monitored


def _cells(position: "Monitored") -> list[object]:
    curve = position.light_curve
    if curve is None or not curve.mjd:
        return ["no data" if curve else "outside the map", 0, "-", "-", "-"]
    return [
        "detected" if position.detected else "not detected",
        len(curve.mjd),
        f"{curve.ln_lambda:.1f}",
        f"{curve.upper_limit_mjy[-1]:.3g}",
        "-" if curve.afterglow_limit_mjy is None else f"{curve.afterglow_limit_mjy:.3g}",
    ]


@app.command()
def monitor(
    survey: SurveyFolder,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A table of positions; by default the survey's own."),
    ] = None,
    json: Json = False,
) -> None:
    """Forced light curves and limits at listed positions, detection or not."""
    from ..followup.monitor import measure
    from ..store.ledger import Ledger
    from ..survey.survey import read_survey
    from ..tables.catalog import read_monitored

    if not (listed := file or Ledger(survey).load()[1].config.followup.monitor):
        raise typer.BadParameter("the survey has no list of positions; name a FILE")
    sources = read_monitored(Path(listed))
    found = read_survey(survey, lambda snapshot: measure(snapshot, sources))
    if json:
        print_json([position.model_dump() for position in found])
        return
    n = survey_decimals(survey)
    figures = ["result", "days", "ln_lambda", "last_limit_mJy", "afterglow_limit_mJy"]
    print_table(
        ["name", "ra", "dec", *figures, "candidate"],
        (
            [p.name, f"{p.ra:.{n}f}", f"{p.dec:+.{n}f}", *_cells(p), p.candidate or ""]
            for p in found
        ),
    )
