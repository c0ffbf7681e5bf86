"""``slowglow campaign`` and ``slowglow merger-rate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...schemas.errors import SlowglowError
from .app import ConfigFile, Json, Scheduler, Workers, app, print_json, print_table, usage
from .offline import Cache, Seed
from .simulate import ChangeMjy, ChannelCount, ProductName, Telescope, chime_options

if TYPE_CHECKING:
    from ...schemas.campaign import CampaignResult, Fraction

CampaignFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The campaign's folder.")]


def _share(share: "Fraction") -> str:
    if share.value is None:
        return "-"
    return f"{share.value:.1%} of {share.of} ({share.interval[0]:.1%} to {share.interval[1]:.1%})"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g}"


def _print(result: "CampaignResult", against: str) -> None:
    bins = result.efficiency.get(against, [])
    print_table(
        [against, "recovered (90% interval)"],
        ([f"{b.low:.3g} to {b.high:.3g}", _share(b.efficiency)] for b in bins),
    )
    shapes = ", ".join(f"{name} {_number(snr)}" for name, snr in result.snr_50_by_shape.items())
    background = result.background
    lines = {
        "Recovered": f"{result.recovered} of {result.injected} "
        f"({result.masked} masked, {result.confused} confused)",
        "Half recovered at S/N": f"{_number(result.snr_50)} ({shapes})",
        "Above S/N 9": _share(result.above_snr_9),
        "7σ in one day": f"{result.single_day_recovered} recovered, "
        f"half at S/N {_number(result.single_day_snr_50)}",
        "Days from merger to alert": f"{_number(result.median_days_to_alert)} (median)",
        "Alerted before the peak": _share(result.alerted_before_peak),
        "Position error": f"{_number(result.median_error_arcmin)}′ (median)",
        "Inside the 90% ellipse": _share(result.ellipse_coverage),
        "  at the first alert": _share(result.first_ellipse_coverage),
        "Fitted over true amplitude": f"{_number(result.median_amplitude_ratio)} (median)",
        "Alerted without an injection": f"{background.false_candidates} "
        f"({background.gaussian_expected:.2g} expected in Gaussian noise)",
    }
    if volume := result.volume:
        lines["Sensitive volume"] = (
            f"{volume.sensitive_volume_gpc3:.3g} ± {volume.error_gpc3:.2g} Gpc³"
        )
        lines["  offline"] = (
            f"{volume.offline_gpc3:.3g} at pixel centres, "
            f"{volume.offline_off_centre_gpc3:.3g} off them"
        )
        lines["Expected detections"] = (
            f"{volume.expected_in_run:.4g} in such a run; "
            f"{volume.expected_per_year:.4g} a year as the paper counts"
        )
    print()
    for name, text in lines.items():
        print(f"{name:30}{text}")


@app.command()
def campaign(
    folder: CampaignFolder,
    sources: Annotated[
        Literal["A", "B", "ladder"] | None,
        typer.Option(help="The paper's Model A (default) or B, or a ladder (default for chime)."),
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Or your own parameters or light curves.")
    ] = None,
    injections: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Default: 2000, 120 for chime, fewer in a small field of images, "
            "or each source of a table once.",
        ),
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=2, help="Default: 365, or all of a survey's.")
    ] = None,
    shapes: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Of the ladder: jet, gw170817, top_hat, fast_rise (all)."
        ),
    ] = None,
    snr: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Of the ladder (3 30).")
    ] = None,
    change_mjy: ChangeMjy = None,
    survey: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Inject into this survey's maps; it is only read."),
    ] = None,
    telescope: Telescope = "gaussian",
    channels: ChannelCount = None,
    product: ProductName = None,
    dec: Annotated[
        float | None, typer.Option(help="Of chime's patches (default: all over the north).")
    ] = None,
    sky: Annotated[
        Literal["paper", "realistic", "quiet", "lively"] | None,
        typer.Option(help="As for `simulate`. Default: paper, or quiet for chime."),
    ] = None,
    faults: Annotated[str | None, typer.Option(metavar="LIST", help="As for `simulate`.")] = None,
    sigma_mjy: Annotated[
        float | None, typer.Option(help="The synthetic sky's daily noise.")
    ] = None,
    plain: Annotated[
        bool | None,
        typer.Option("--plain/--calibrated", help="Default: plain on a sky without faults."),
    ] = None,
    config: ConfigFile = None,
    seed: Seed = 0,
    cache: Cache = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Inject afterglows, recover them day by day, and report what is found. Resumes if stopped."""
    from ...schemas.campaign import CampaignSettings
    from ...schemas.simulation import SkySettings, parse_faults
    from ..bank.curves import default_cache
    from ..campaign.run import run_campaign
    from ..cluster import Cluster
    from ..survey.settings import load_config

    chime_options(telescope, dec=dec)
    chime = chime_options(telescope, channels=channels, product=product)
    if survey and any(
        value is not None for value in (chime, sky, faults, sigma_mjy, plain, config)
    ):
        raise typer.BadParameter("--survey brings its own sky and settings")
    if table and sources:
        raise typer.BadParameter("give --table or --sources, not both")
    if (shapes or snr or change_mjy) and (table or sources in ("A", "B")):
        raise typer.BadParameter("--shapes, --snr and --change-mjy are for --sources ladder")
    if snr and change_mjy:
        raise typer.BadParameter("give --snr or --change-mjy, not both")
    search = load_config(config, plain=plain)
    with usage():
        chosen = None if faults is None else tuple(sorted(parse_faults(faults, chime is not None)))
        of_sky = {"chime": chime, "sky": sky, "faults": chosen}
        simulated = SkySettings.model_validate({k: v for k, v in of_sky.items() if v is not None})
        if "plain" not in search.model_fields_set:
            search = search.model_copy(update={"plain": not simulated.faults})
        if simulated.chime and not (table or snr or change_mjy or sources in ("A", "B")):
            change_mjy = simulated.usual_change_mjy
        given = {
            "sources": "table" if table else "ladder" if shapes or snr or change_mjy else sources,
            "injections": injections,
            "days": days,
            "shapes": shapes and [name.strip() for name in shapes.split(",")],
            "snr_range": snr,
            "change_range_mjy": change_mjy,
            "chime": chime,
            "dec_deg": dec,
            "sky": simulated.sky,
            "faults": chosen,
            "sigma_mjy": sigma_mjy,
            "seed": seed,
            "search": search,
        }
        settings = CampaignSettings.model_validate(
            {k: v for k, v in given.items() if v is not None}
        )
    with Cluster(scheduler, workers) as cluster:
        result = run_campaign(folder, settings, cluster, survey, table, cache or default_cache())
    if json:
        print_json(result.model_dump())
    else:
        _print(result, "change_mjy" if change_mjy else "ideal_snr")
        print(f"\nTable, summary and figure: {folder}")


@app.command("merger-rate")
def merger_rate(
    folder: CampaignFolder,
    detections: Annotated[
        int,
        typer.Option(min=0, max=10**9, help="Confirmed afterglows in a run like the campaign's."),
    ],
    confidence: Annotated[float, typer.Option(min=0.5, max=0.999999)] = 0.9,
    json: Json = False,
) -> None:
    """The merger rate that a number of detections implies, or its upper limit for none."""
    from ...schemas.campaign import CampaignResult
    from ...stages.campaign import summary
    from ..campaign.report import SUMMARY

    try:
        volume = CampaignResult.model_validate_json((folder / SUMMARY).read_bytes()).volume
    except (OSError, ValueError):
        raise SlowglowError(f"{folder}: no finished campaign; run `slowglow campaign`") from None
    if volume is None or not volume.exposure_gpc3_yr:
        raise SlowglowError(f"{folder}: this needs a campaign of Model A or B that recovered some")
    with usage("--confidence"):
        rate = summary.merger_rate(detections, volume.exposure_gpc3_yr, confidence)
    if json:
        print_json(rate.model_dump() | {"exposure_gpc3_yr": volume.exposure_gpc3_yr})
        return
    limits = (
        f"{rate.rate:.4g} ({rate.lower:.4g} to {rate.upper:.4g})"
        if detections
        else f"below {rate.upper:.3g}"
    )
    print(f"Merger rate: {limits} per Gpc³ a year, at {100 * confidence:g}% confidence")
    print(f"Exposure: {volume.exposure_gpc3_yr:.3g} ± {volume.exposure_error_gpc3_yr:.2g} Gpc³ yr")
    print("The interval is Poisson only; the afterglow model is uncertain by about a factor of 2.")
