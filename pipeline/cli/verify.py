"""``slowglow verify``."""

from typing import Annotated

import typer

from .app import Json, Scheduler, SurveyFolder, Workers, app, print_json


@app.command()
def verify(
    survey: SurveyFolder,
    repair: Annotated[
        bool, typer.Option("--repair", help="Rebuild what can be derived; set lost days aside.")
    ] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Check every stored file, and the running sums against the cube. Exits 1 on damage."""
    from ..cluster import Cluster
    from ..survey import verify as checks

    with Cluster(scheduler, workers) as cluster:
        if repair:
            before, left = checks.repair(survey.absolute(), cluster)
        else:
            before = left = checks.verify(survey.absolute(), cluster)
    lost = {problem.slot for problem in left} - {None}
    mended = [p.message for p in before if p not in left and p.slot not in lost]
    damage = [problem.message for problem in left]
    if json:
        print_json({"ok": not damage, "damage": damage, "repaired": mended})
    else:
        for label, messages in (("repaired", mended), ("damaged", damage)):
            for message in messages:
                print(f"{label}: {message}")
        if not damage:
            print(f"{survey}: no damage{' left' * bool(mended)}")
        elif not repair:
            print("`slowglow verify --repair` rebuilds what can be derived")
        elif lost:
            print("The repair is done, and the search goes on without the lost maps.")
    if damage:
        raise typer.Exit(1)
