"""``slowglow drop-sub-bands``."""

from typing import Annotated

import typer

from .app import Json, SurveyFolder, app, print_json


@app.command("drop-sub-bands")
def drop_sub_bands(
    survey: SurveyFolder,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
    json: Json = False,
) -> None:
    """Delete the sub-bands of days that have left the window, to free the disk.

    Band averages, light curves, candidates and alerts stay. Those days can no longer be calibrated
    afresh, unless their maps are ingested again with --replace.
    """
    from contextlib import closing

    from rich.filesize import decimal

    from ..store.ledger import Ledger
    from ..store.store import Store
    from ..survey import space

    folder, state = Ledger(survey).load()
    if dry_run:
        days, freed = len(space.droppable(state)), space.use_of(folder, state).droppable_bytes
    else:
        with closing(Store(survey)) as store:
            days, freed = space.drop_sub_bands(store)
    if json:
        print_json({"days": days, "freed_bytes": freed, "dry_run": dry_run})
    else:
        verb = "would drop" if dry_run else "dropped"
        print(f"{verb} the sub-bands of {days} day{'s' * (days != 1)}: {decimal(freed)}")
        if not days:
            print("only days that have left the search window, and replaced maps, can lose theirs")
