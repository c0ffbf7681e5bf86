"""``slowglow alerts`` and ``slowglow schema``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .app import SurveyFolder, app, print_json


@app.command()
def alerts(
    survey: SurveyFolder,
    since: Annotated[
        int, typer.Option(min=0, max=2**62, metavar="N", help="Only after this sequence number.")
    ] = 0,
    kind: Annotated[
        Literal["jsonl", "voevent"],
        typer.Option("--format", help="voevent writes a file for each alert, and lists them."),
    ] = "jsonl",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where VOEvents go.")] = None,
    json: Annotated[bool, typer.Option("--json", help="One JSON list instead.")] = False,
) -> None:
    """Print the alert feed as JSON Lines, or write it as VOEvents."""
    if (kind == "voevent") != (out is not None):
        raise typer.BadParameter("--format voevent and --out DIR go together")
    from ..store.ledger import Ledger

    lines = Ledger(survey).alert_lines(since)
    if out is None:
        for line in ["[" + ",\n".join(lines) + "]"] if json else lines:
            print(line)
        return
    from ..followup.voevent import write_packets

    settings = Ledger(survey).load()[1].config.followup
    out.mkdir(parents=True, exist_ok=True)
    names = [str(path) for path in write_packets(lines, settings, out)]
    if json:
        print_json(names)
    elif names:
        print(*names, sep="\n")


@app.command()
def schema() -> None:
    """Print the JSON Schema of an alert."""
    from ...schemas.alert import alert_schema

    print_json(alert_schema())
