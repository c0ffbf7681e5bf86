"""``slowglow bank``."""

from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, Scheduler, Workers, app, print_json, print_table
from .offline import Cache, FrequencyMhz, Seed, checked_flags

_TARGET_SHARE = 0.99
_KINDS = {
    "all": "Up to 5 years before the window",
    "in_window": "Inside the window",
    "recent": "In the last 30 days",
    "bright": "Inside it, brightest tenth",
}


@app.command()
def bank(
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The file to write (.npz).")],
    window_days: Annotated[int, typer.Option(min=3, max=3660, help="Template length.")] = 365,
    frequency_mhz: FrequencyMhz = 600.0,
    match: Annotated[
        float, typer.Option(help="The match that 99% of afterglows reach, 0.5 to 0.99.")
    ] = 0.97,
    curves: Annotated[
        int, typer.Option(min=48, max=50_000, help="Light curves to place templates on.")
    ] = 6144,
    seed: Seed = 0,
    cache: Cache = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Build a template bank, and measure its match on fresh afterglows."""
    import numpy as np

    from ...schemas.afterglow import Physics
    from ..bank.curves import default_cache
    from ..bank.files import build_bank, check_bank, load_bank, save_bank
    from ..cluster import Cluster
    from ..offline.report import prepare_folder
    from ..process.progress import log

    with checked_flags():
        Physics(frequency_mhz=frequency_mhz)
    if not 0.5 <= match <= 0.99:
        raise typer.BadParameter("it must be 0.5 to 0.99", param_hint="--match")
    if output.exists():
        try:
            load_bank(output)
        except SlowglowError:
            raise SlowglowError(
                f"{output}: exists and is not a template bank; remove it or choose another name"
            ) from None
    prepare_folder(output.parent)

    cache = cache or default_cache()
    with Cluster(scheduler, workers) as cluster:
        built = build_bank(cluster, window_days, frequency_mhz, match, seed, curves, cache)
        save_bank(built, output)
        matches = check_bank(cluster, built, seed, curves // 3, cache)
    fresh = {
        kind: {
            "draws": len(matches[kind]),
            "share_matched": float(np.mean(matches[kind] >= match)),
            "median_match": float(np.median(matches[kind])),
            "worst_match": float(matches[kind].min()),
        }
        for kind in _KINDS
    }
    if min(row["share_matched"] for row in fresh.values()) < _TARGET_SHARE:
        log.warning("under 99%% of fresh draws reach %g; more --curves will raise the share", match)
    if as_json:
        print_json({"path": str(output), "templates": len(built.templates), "fresh_draws": fresh})
        return
    print(f"{output}: {len(built.templates)} templates, {window_days} days, {frequency_mhz:g} MHz")
    rows = [
        (_KINDS[kind], draws, f"{share:.2%}", f"{median:.3f}", f"{worst:.3f}")
        for kind, row in fresh.items()
        for draws, share, median, worst in [row.values()]
    ]
    print_table(("Fresh mergers", "Draws", f"Match ≥ {match:g}", "Median", "Worst"), rows)
