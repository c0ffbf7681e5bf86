"""The commands that change what has been searched: ``release``, ``set-aside``, ``reprocess``."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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

if TYPE_CHECKING:
    from ...schemas.alert import Alert
    from ..survey.writer import Writer

log = logging.getLogger("slowglow")


def _revise(
    survey: Path,
    scheduler: str | None,
    workers: int | None,
    json: bool,
    action: "Callable[[Writer], list[Alert]]",
) -> None:
    from contextlib import closing

    from ..cluster import Cluster
    from ..followup.after import follow_up
    from ..survey.writer import Writer

    with (
        Cluster(scheduler, workers) as cluster,
        closing(Writer.existing(survey, cluster)) as writer,
    ):
        alerts, held = action(writer), writer.state.n_held
    followed = follow_up(writer.root)  # with the lock released, so that it can publish a verdict
    if json:
        print_json({"alerts": len(alerts), "alerts_held": held})
    else:
        print(f"{len(alerts)} alerts published, {held} held")
    if held or not followed:
        raise typer.Exit(1)


@app.command()
def release(
    survey: SurveyFolder,
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="Instead, drop the days that caused the flood.")
    ] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Publish the alerts that the flood guard holds."""
    from ..survey import revise

    _revise(survey, scheduler, workers, json, revise.drop_flood if set_aside else revise.release)


@app.command("set-aside")
def set_aside(
    survey: SurveyFolder,
    days: Annotated[
        list[str], typer.Argument(metavar="DAY...", help="Numbers or dates from `slowglow days`.")
    ],
    reason: Annotated[str, typer.Option(help="Kept with the day.")] = "by the operator",
    undo: Annotated[bool, typer.Option("--undo", help="Search these days again.")] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Leave days out of the search. Their maps stay in the cube."""
    from ..survey import revise

    def action(writer: "Writer") -> "list[Alert]":
        slots = revise.slots_of(writer, days)
        if undo:
            alerts = revise.restore(writer, slots)
        else:
            alerts = revise.set_aside(writer, slots, reason or "by the operator")
        for day in (writer.state.days[slot] for slot in slots):
            outcome = f"set aside: {day.set_aside}" if day.set_aside else "searched again"
            log.info("day %d is %s", day.day, outcome)
        return alerts

    _revise(survey, scheduler, workers, json, action)


@app.command()
def reprocess(
    survey: SurveyFolder,
    config: ConfigFile = None,
    plain: Annotated[
        bool | None,
        typer.Option("--plain/--calibrated", help="Switch the calibration and vetoes off or on."),
    ] = None,
    beam_deg: BeamDeg = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Redo the calibration and search from the cube, with changed settings if any are given."""
    from ..survey import revise
    from ..survey.settings import load_config

    asked = load_config(config, plain=plain, beam=beam_section(beam_deg))
    _revise(survey, scheduler, workers, json, lambda writer: revise.reprocess(writer, asked))
