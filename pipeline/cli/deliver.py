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
    json: Json = False,
) -> None:
    """Send the webhook the alerts that it has not had. Exit 1 if some remain."""
    from dataclasses import asdict

    from ..followup import webhook
    from ..followup.receiver import URL_VARIABLE, Receiver
    from ..store.ledger import Ledger

    state = Ledger(survey).load()[1]
    settings = state.config.followup
    if (receiver := Receiver.configured(survey, settings.webhook_file)) is None:
        raise SlowglowError(f"{survey}: no webhook; set {URL_VARIABLE} or followup.webhook_file")
    done = webhook.deliver(survey, receiver, settings, state.n_alerts, since)
    if json:
        print_json(asdict(done))
    else:
        print(f"{done.delivered} delivered, {done.pending} pending; the cursor is at {done.cursor}")
    if done.pending:
        raise typer.Exit(1)
