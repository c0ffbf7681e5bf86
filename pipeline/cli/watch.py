"""``slowglow watch``."""

from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, SurveyFolder, app, print_json, print_table
from .sources import Credible


@app.command()
def watch(
    survey: SurveyFolder,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="Sky maps or MOCs to add.")
    ] = None,
    credible: Credible = 0.9,
    name: Annotated[
        str | None, typer.Option(help="Of one file's event; by default as the file says.")
    ] = None,
    remove: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Stop watching this event.")
    ] = None,
    json: Json = False,
) -> None:
    """Have alerts name the events whose sky maps hold them. Lists the maps that are watched."""
    if name and len(files or ()) != 1:
        raise typer.BadParameter("it names the event of exactly one FILE", param_hint="--name")
    from dataclasses import replace

    from ...schemas.text import legible
    from ..followup.after import follow_up
    from ..followup.wording import day
    from ..library import events
    from ..library.places import credible_region
    from ..store import watched
    from ..survey.context import watched_maps
    from ..survey.snapshot import Snapshot

    live = [one for one in Snapshot.of(survey).state.candidates if one.state != "vetoed"]
    new = [credible_region(file, credible) for file in files or ()]
    new = [replace(m, name=legible(name or m.name), named=m.named or bool(name)) for m in new]
    for one in remove or ():
        if not watched.drop(survey, legible(one)):
            raise SlowglowError(f"{survey}: it watches no {one}; `slowglow watch` lists the names")
    for sky_map in new:
        events.watch(survey, sky_map)
    followed = follow_up(survey) if new or remove else True
    listed = [
        (one, [c.id for c, inside in zip(live, one.holds(live), strict=True) if inside])
        for one in watched_maps(survey)
    ]
    if json:
        print_json([{"event": m.name, "event_mjd": m.mjd, "candidates": ids} for m, ids in listed])
    else:
        rows = ([m.name, day(m.mjd) if m.mjd else "-", " ".join(ids)] for m, ids in listed)
        print_table(["event", "date", "candidates"], rows)
    if not followed:
        raise typer.Exit(1)
