"""``slowglow bank``."""

from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, Scheduler, Workers, app, print_json, print_table
from .offline import Cache, FrequencyMhz, Seed, checked_flags

_TARGET_SHARE = 0.99
_KINDS = {
    "all": "Any age",
    "in_window": "In window",
    "recent": "Last 30 days",
    "bright": "Brightest",
}


@app.command()
def bank(
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The file to write (.npz).")],
    window_days: Annotated[int, typer.Option(min=3, max=3660, help="Template length.")] = 365,
    frequency_mhz: FrequencyMhz = 600.0,
    match: Annotated[
        float, typer.Option(help="The match that 99% of each family reach, 0.5 to 0.99.")
    ] = 0.97,
    curves: Annotated[
        int,
        typer.Option(min=48, max=50_000, help="Jets to place templates on; it sets the effort."),
    ] = 6144,
    seed: Seed = 0,
    cache: Cache = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
    family: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Cover only this family, such as jet or flare; repeatable."
        ),
    ] = None,
    up_to_mhz: Annotated[
        float | None, typer.Option(help="Serve every frequency from --frequency-mhz to this.")
    ] = None,
    visit_days: Annotated[
        int, typer.Option(min=1, max=30, help="The days between visits; more need fewer templates.")
    ] = 1,
) -> None:
    """Build a template bank, and measure its match on fresh light curves."""
    import numpy as np

    from ...schemas.afterglow import Physics
    from ...schemas.base import Floats
    from ..bank.curves import default_cache
    from ..bank.files import build_bank, check_bank, load_bank, save_bank
    from ..cluster import Cluster
    from ..offline.report import prepare_folder
    from ..process.progress import log

    with checked_flags():
        Physics(frequency_mhz=frequency_mhz)
        if up_to_mhz is not None and not up_to_mhz > frequency_mhz:
            raise typer.BadParameter("it must exceed --frequency-mhz", param_hint="--up-to-mhz")
        Physics(frequency_mhz=up_to_mhz or frequency_mhz)
    if 2 * visit_days >= window_days:
        raise typer.BadParameter("the window must hold three visits", param_hint="--visit-days")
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
        recipe = (window_days, frequency_mhz, match, seed, curves, cache, family)
        built = build_bank(cluster, *recipe, up_to_mhz, visit_days)
        save_bank(built, output)
        matches = check_bank(cluster, built, seed, curves // 3, cache)

    def summary(values: Floats) -> dict[str, float]:
        return {
            "draws": len(values),
            "share_matched": float(np.mean(values >= match)),
            "median_match": float(np.median(values)),
            "worst_match": float(values.min()),
        }

    sizes = {name: int(needed.sum()) for name, needed in built.families.items()}
    fresh = {
        name: {kind: summary(own[kind]) for kind in _KINDS if kind in own}
        for name, own in matches.items()
    }
    if min(row["share_matched"] for own in fresh.values() for row in own.values()) < _TARGET_SHARE:
        log.warning("under 99%% of fresh draws reach %g; more --curves will raise the share", match)
    if as_json:
        pooled = {kind: [own[kind] for own in matches.values() if kind in own] for kind in _KINDS}
        print_json(
            {
                "path": str(output),
                "templates": len(built.templates),
                "fresh_draws": {k: summary(np.concatenate(v)) for k, v in pooled.items() if v},
                "families": {n: {"templates": sizes[n], "fresh_draws": fresh[n]} for n in fresh},
            }
        )
        return
    band = f"{frequency_mhz:g} to {up_to_mhz:g}" if up_to_mhz else f"{frequency_mhz:g}"
    print(f"{output}: {len(built.templates)} templates, {window_days} days, {band} MHz")
    print(f"Share of fresh windows that match at {match:g}, by when the source began:")
    rows = [
        (
            name,
            sizes[name],
            *(f"{own[kind]['share_matched']:.2%}" if kind in own else "" for kind in _KINDS),
            f"{min(row['worst_match'] for row in own.values()):.3f}",
        )
        for name, own in fresh.items()
    ]
    print_table(("Family", "Templates", *_KINDS.values(), "Worst match"), rows)
