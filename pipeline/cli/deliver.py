"""``slowglow deliver``."""

from typing import Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, SurveyFolder, app, print_json


@app.command()
def deliver(
    survey: SurveyFolder,
    since: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="First move the cursor to this sequence number."),
    ] = None,
    only: Annotated[
        str | None, typer.Option("--sink", metavar="NAME", help="This sink alone, such as kafka.")
    ] = None,
    json: Json = False,
) -> None:
    """Send the webhook and Kafka the alerts that they have not had. Exit 1 if some remain."""
    from dataclasses import asdict

    from ..followup import delivery
    from ..followup.sinks import SINKS
    from ..store.ledger import Ledger

    if only is not None and only not in SINKS:
        raise typer.BadParameter(f"the sinks are {', '.join(SINKS)}", param_hint="--sink")
    state = Ledger(survey).load()[1]
    settings = state.config.followup
    names = [only] if only else list(SINKS)
    sinks = {name: sink for name in names if (sink := SINKS[name](survey, settings))}
    if not sinks:
        raise SlowglowError(
            f"{survey}: no {' or '.join(names)} is set up; see SLOWGLOW_WEBHOOK_URL, "
            "followup.webhook_file and SLOWGLOW_KAFKA_URL in docs/alerts.md"
        )
    done = {
        name: delivery.deliver(survey, name, sink, settings, state.n_alerts, since)
        for name, sink in sinks.items()
    }
    slowest = min(done.values(), key=lambda one: one.cursor)
    if json:
        print_json(asdict(slowest) | {"sinks": {name: asdict(one) for name, one in done.items()}})
    else:
        for name, one in done.items():
            counts = f"{one.delivered} delivered, {one.pending} pending"
            print(f"{name}: " * (len(done) > 1) + f"{counts}; the cursor is at {one.cursor}")
    if slowest.pending:
        raise typer.Exit(1)
