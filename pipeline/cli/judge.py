"""``slowglow judge``."""

from typing import Annotated, Literal

import typer

from .app import Json, SurveyFolder, app, print_json, print_table


@app.command()
def judge(
    survey: SurveyFolder,
    name: Annotated[str, typer.Argument(metavar="ID", help="From `slowglow candidates`.")],
    verdict: Annotated[
        Literal["transient", "variable", "artefact", "unsure"] | None,
        typer.Argument(
            metavar="[VERDICT]",
            help="transient, variable, artefact or unsure. Without one, only show the history.",
        ),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is published.")] = "",
    json: Json = False,
) -> None:
    """Record what a candidate turned out to be. A verdict of artefact retracts it."""
    if note and verdict is None:
        raise typer.BadParameter("a note needs a VERDICT; use unsure if there is none yet")
    from ..followup.after import follow_up
    from ..survey import judging

    history, followed = judging.history(survey, name), True
    if verdict is not None:
        history.append(judging.record(survey, name, verdict, note))
        followed = follow_up(survey)
    if json:
        print_json([one.model_dump(mode="json") for one in history])
    else:
        rows = ([f"{j.time:%Y-%m-%d %H:%M}", j.verdict, " ".join(j.note.split())] for j in history)
        print_table(["time", "verdict", "note"], rows)
    if not followed:
        raise typer.Exit(1)
