"""``slowglow demo``."""

import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from .app import Json, Scheduler, Workers, app, print_json, print_table


@app.command()
def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to put the survey.")
    ] = Path("demo"),
    days: Annotated[int, typer.Option(min=15, max=3660)] = 365,
    seed: Annotated[int, typer.Option(min=0, max=2**62)] = 1,
    sky: Annotated[
        Literal["quiet", "lively", "paper", "realistic"],
        typer.Option(
            help="As CHIME maps it: quiet, or lively, where all steady sources vary. With a "
            "Gaussian beam: the paper's ideal sky, or realistic, with a telescope's faults."
        ),
    ] = "quiet",
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Simulate a year of a small sky, stream it through the search, and score the result."""
    from dataclasses import asdict

    from ...schemas.errors import MapError, SlowglowError
    from ..campaign.demo import run_demo
    from ..cluster import Cluster

    try:
        with Cluster(scheduler, workers) as cluster:
            result = run_demo(folder, cluster, days, seed, sky)
    except MapError:
        raise SlowglowError(f"{folder}: it holds a different survey; use another folder") from None
    if json:
        print_json(asdict(result))
        return
    print_table(
        ["ra", "dec", "change_mjy", "injected_snr", "found_as", "max_ln_lambda", "offset_arcmin"],
        (
            [f"{row.ra:.3f}", f"{row.dec:+.3f}", f"{row.change_mjy:.3g}", f"{row.ideal_snr:.1f}"]
            + (
                [row.id, f"{row.max_ln_lambda:.1f}", f"{row.offset_arcmin:.1f}"]
                if row.id
                else ["-"] * 3
            )
            for row in result.afterglows
        ),
    )
    print(
        f"\nFound {result.found} of {result.injected} injected afterglows, with {result.false} "
        f"false candidates.\nPicture: {result.picture}\n"
        f"Alerts:  {folder / 'alerts.jsonl'} ({result.alerts})"
    )
    logging.getLogger("slowglow").info(
        "next: `slowglow status %s`, `slowglow site %s`", folder, folder
    )
