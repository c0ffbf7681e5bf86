"""``slowglow simulate``."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...schemas.errors import SlowglowError
from .app import ConfigFile, Json, Scheduler, Workers, app, print_json, usage

if TYPE_CHECKING:
    from ...schemas.survey import Status
    from ...stages.simulation.run import Run

Telescope = Annotated[
    Literal["gaussian", "chime"],
    typer.Option(help="A Gaussian beam in one channel, or CHIME's array with its lobes."),
]
ChannelCount = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Of chime, over 400 to 800 MHz (default: 8).")
]
ProductName = Annotated[
    Literal["ringmap", "ringmap_intercyl"] | None,
    typer.Option(help="Of chime (default: ringmap)."),
]
ChangeMjy = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH", help="In place of --snr: highest less lowest flux in the run."
    ),
]

_PIXELS_FOR_EACH_AFTERGLOW = {"gaussian": 2500, "chime": 683, "images": 5500}
_GRIDS = {"gaussian": "ring:256x64", "chime": "ring:512x40", "images": "image:256x256"}
_WORTH_A_CLUSTER_PIXEL_DAYS = 3e7


def chime_options(telescope: str, **options: object) -> dict[str, object] | None:
    """Those that were given, or None for the Gaussian telescope, which takes none of them."""
    given = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    if telescope != "chime" and given:
        raise typer.BadParameter(f"--{min(given).replace('_', '-')} needs --telescope chime")
    return given if telescope == "chime" else None


def _default_count(n_pixels: int, telescope: str) -> int:
    few = min(5, 1 + n_pixels // (3000 if telescope == "images" else 200))
    return min(max(few, round(n_pixels / _PIXELS_FOR_EACH_AFTERGLOW[telescope])), 300)


def _report(folder: Path, sky: "Run", status: "Status | None", as_json: bool) -> None:
    from ...stages.simulation.observing import sky_beam
    from ..simulation.truth import CATALOG_NAME, TRUTH_NAME

    settings, truth, catalog = sky.settings, folder / TRUTH_NAME, folder / CATALOG_NAME
    beam, chime, images = sky_beam(settings), settings.chime, settings.telescope == "images"
    n_maps = sum(not sky.is_missing(day) for day in range(settings.days))
    if as_json:
        document = {
            "folder": str(folder),
            "truth": str(truth),
            "days": settings.days,
            "maps": n_maps,
            "afterglows": len(sky.injections),
            "telescope": settings.telescope,
            "beam_deg": None if chime else [beam.ew_deg, beam.ns_deg],
            "sigma_mjy": settings.sigma_mjy,
            "faults": sorted(settings.faults),
        }
        if chime:
            document |= {"channels": chime.channels, "product": chime.product}
        if images:
            document |= {"cadence_days": settings.visit_days}
        if chime or images:
            document |= {"catalog": str(catalog)}
        if status:
            document |= {"alerts": status.alerts, "alerts_held": status.alerts_held}
        print_json(document)
    else:
        print(f"Maps:       {n_maps} of {settings.days} days from {settings.start}, in {folder}")
        print(f"Grid:       {settings.grid}")
        shape = f"{beam.ew_deg:g}° × {beam.ns_deg:g}°"
        if chime:
            shape = f"CHIME's {chime.product} in {chime.channels} channels"
        elif images:
            shape = f"about {3600 * beam.ns_deg:g}″"
        print(f"Beam:       {shape}, noise {settings.sigma_mjy:g} mJy")
        print(f"Faults:     {', '.join(sorted(settings.faults)) or 'none'}")
        print(f"Afterglows: {len(sky.injections)}, listed in {truth}")
        if chime or images:
            print(f"Catalogue:  {catalog}")
        if status:
            print(f"Alerts:     {status.alerts}; see `slowglow candidates {folder}`")
    if status and status.alerts_held:
        raise SlowglowError(
            f"{folder}: the flood guard holds {status.alerts_held} alerts; see `slowglow release`"
        )


@app.command()
def simulate(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where the maps, or the survey, go.")
    ],
    days: Annotated[
        int | None,
        typer.Option(min=1, max=7320, help="Length of the run (default: 100, or 365 for images)."),
    ] = None,
    cadence_days: Annotated[
        int | None,
        typer.Option(
            min=1, max=7320, help="Between images (default: 7, or less so as to give 30 of them)."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same sky.")] = 0,
    telescope: Annotated[
        Literal["gaussian", "chime", "images"],
        typer.Option(
            help="A Gaussian beam in one channel, CHIME's array with its lobes, or FITS images of "
            "a small field."
        ),
    ] = "gaussian",
    grid: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="paper, strip, ring:NRAxNEL or healpix:NSIDE (default: ring:256x64). For chime, "
            "a cut from its grid: from ring:512x40, the default, to all of ring:4096x512. "
            "For images, image:WxH (default: image:256x256).",
        ),
    ] = None,
    centre: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="RA DEC", help="Of that cut (default: 180 55) or field (150 -30), in degrees."
        ),
    ] = None,
    channels: ChannelCount = None,
    product: ProductName = None,
    sky: Annotated[
        Literal["paper", "realistic", "quiet", "lively"] | None,
        typer.Option(
            help="White noise alone (default), or every fault of a real map. For chime also "
            "quiet (its default) or lively, in which all steady sources vary. Images have the "
            "same two, but only some sources vary."
        ),
    ] = None,
    faults: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Only these faults, with commas between: all, basic, none, sources, "
            "bright_sources, drift, gains, row_offsets, weights, correlated_rows, spikes, gaps, "
            "missing_days, sun, moon, scintillation. For chime also quiet, lively, timing, "
            "mismatch, glow. For images: all, quiet, none, sources, extended_sources, beams, "
            "depth, gains, shifts, smooth_sky, pointing, scintillation.",
        ),
    ] = None,
    afterglows: Annotated[
        int | None, typer.Option(min=0, help="How many (default: up to 300, by the grid's size).")
    ] = None,
    snr: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH",
            help="Range of their ideal S/N, drawn log-uniformly (default: 10 100; for chime, "
            "a change of 1 to 20 mJy, or 4 to 80 if sources vary).",
        ),
    ] = None,
    change_mjy: ChangeMjy = None,
    through_beam: Annotated[
        bool, typer.Option("--through-beam", help="That change is what chime's beam leaves of it.")
    ] = False,
    shape: Annotated[
        Literal["A", "B", "gw170817"] | None,
        typer.Option(
            help="Jets of population A (default) or B, or GW170817's curve stretched in time "
            "(default for chime and images)."
        ),
    ] = None,
    separation_beams: Annotated[
        float, typer.Option(min=0, help="Least distance between afterglows, in beam FWHM.")
    ] = 4.0,
    sigma_mjy: Annotated[
        float | None,
        typer.Option(
            help="Daily noise (default: 0.0232 on the paper's sky, 0.03 in images, or 0.15)."
        ),
    ] = None,
    noise: Annotated[
        Literal["uniform", "declination"],
        typer.Option(help="The same everywhere, or by the time a declination spends in the beam."),
    ] = "uniform",
    beam_deg: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="EW NS", help="Zenith FWHM (default: 0.36 0.22, or the pixels if much larger)."
        ),
    ] = None,
    start: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="First day (default: 2022-01-01)."),
    ] = None,
    file_format: Annotated[
        Literal["h5", "zarr", "zarr.zip", "fits"] | None,
        typer.Option("--format", help="Default: h5 for a ring grid, and otherwise fits."),
    ] = None,
    tree: Annotated[
        bool, typer.Option("--tree", help="Lay chime's files out as DIR/daily/rev_00/<day>/.")
    ] = False,
    survey: Annotated[
        bool, typer.Option("--survey", help="Write no maps: search them, in a new survey at DIR.")
    ] = False,
    plain: Annotated[
        bool, typer.Option("--plain", help="With --survey: the paper's statistic alone.")
    ] = False,
    config: ConfigFile = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Write daily maps with afterglows in them, and a truth table."""
    from ...schemas.config import Config
    from ...schemas.grid import Beam
    from ...schemas.simulation import (
        AfterglowSettings,
        SkySettings,
        parse_faults,
        parse_field,
        parse_grid,
        parse_patch,
    )
    from ...stages.simulation.draw import draw_injections
    from ...stages.simulation.telescopes import make_sky
    from ..cluster import Cluster
    from ..simulation.files import format_for, write_sky
    from ..simulation.truth import window_days_for

    if centre and telescope == "gaussian":
        raise typer.BadParameter("--centre needs --telescope chime or images")
    if cadence_days and telescope != "images":
        raise typer.BadParameter("--cadence-days needs --telescope images")
    chime_options(telescope, tree=tree, through_beam=through_beam)
    images, grid = telescope == "images", _GRIDS[telescope] if grid is None else grid
    days = days or (365 if images else 100)
    chime = chime_options(telescope, channels=channels, product=product)
    if snr and (change_mjy or through_beam):
        raise typer.BadParameter("give the afterglows' S/N or their change", param_hint="--snr")
    given: dict[str, object] = {"days": days, "seed": seed, "sky": sky, "noise": noise}
    given |= {"sigma_mjy": sigma_mjy, "start": start and start.date(), "chime": chime}
    given |= {"cadence_days": cadence_days}
    with usage("--grid" if centre is None else "--grid or --centre"):
        if images:
            given["grid"] = parse_field(grid, *centre or (150, -30))
        elif chime is None:
            given["grid"] = parse_grid(grid)
        else:
            given["grid"] = parse_patch(grid, *centre or (180, 55))
    with usage("--faults"):
        if faults is not None:
            given["faults"] = parse_faults(faults, chime is not None, images)
    with usage("--beam-deg"):
        given["beam"] = beam_deg and Beam(ew_deg=beam_deg[0], ns_deg=beam_deg[1])
    with usage():
        settings = SkySettings.model_validate({k: v for k, v in given.items() if v is not None})
        if afterglows is None:
            afterglows = _default_count(settings.grid.n_pixels, telescope)
        wanted: dict[str, object] = {
            "count": afterglows,
            "shape": shape,
            "min_separation_beams": separation_beams,
        }
        wanted |= {"snr_range": snr, "change_range_mjy": change_mjy, "through_beam": through_beam}
        population = AfterglowSettings.suited_to(
            settings, **{k: v for k, v in wanted.items() if v is not None}
        )
    if survey and (file_format or tree):
        hint = "--tree" if tree else "--format"
        raise typer.BadParameter("--survey writes no map files", param_hint=hint)
    if not survey and (plain or config):
        raise typer.BadParameter("--plain and --config need --survey")
    with usage("--format"):
        file_format = format_for(settings.grid, file_format)
    planes = settings.chime.channels if settings.chime else 1 / settings.visit_days if images else 1
    if workers is None and days * settings.grid.n_pixels * planes < _WORTH_A_CLUSTER_PIXEL_DAYS:
        workers = 0

    status = None
    with Cluster(scheduler, workers) as cluster:
        if survey:
            from ..simulation.stream import as_surveyed, stream_sky
            from ..survey.settings import load_config

            asked = load_config(config, plain=plain or None)
            settings, population = as_surveyed(folder, asked, settings, population)
            simulated = make_sky(settings, draw_injections(settings, population))
            status = stream_sky(folder, simulated, cluster, asked)
        else:
            window = {"window_days": window_days_for(settings.grid, Config())}
            population = population.model_copy(update=window)
            simulated = make_sky(settings, draw_injections(settings, population))
            write_sky(folder, simulated, cluster, file_format, tree)
    _report(folder, simulated, status, as_json)
