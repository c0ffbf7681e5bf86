"""``slowglow simulate``."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...schemas.errors import SlowglowError
from .app import ConfigFile, Json, Scheduler, Workers, app, print_json, usage

if TYPE_CHECKING:
    from ...schemas.survey import Status
    from ...stages.simulation.sky import Sky

_PIXELS_FOR_EACH_AFTERGLOW = 2500
_WORTH_A_CLUSTER_PIXEL_DAYS = 3e7


def _default_count(n_pixels: int) -> int:
    few = min(5, 1 + n_pixels // 200)
    return min(max(few, round(n_pixels / _PIXELS_FOR_EACH_AFTERGLOW)), 300)


def _report(folder: Path, sky: "Sky", status: "Status | None", as_json: bool) -> None:
    from ..simulation.truth import TRUTH_NAME

    settings, beam, truth = sky.settings, sky.beam, folder / TRUTH_NAME
    n_maps = sum(not sky.is_missing(day) for day in range(settings.days))
    if as_json:
        document = {
            "folder": str(folder),
            "truth": str(truth),
            "days": settings.days,
            "maps": n_maps,
            "afterglows": len(sky.injections),
            "beam_deg": [beam.ew_deg, beam.ns_deg],
            "sigma_mjy": settings.sigma_mjy,
            "faults": sorted(settings.faults),
        }
        if status:
            document |= {"alerts": status.alerts, "alerts_held": status.alerts_held}
        print_json(document)
    else:
        print(f"Maps:       {n_maps} of {settings.days} days from {settings.start}, in {folder}")
        print(f"Grid:       {settings.grid}")
        print(f"Beam:       {beam.ew_deg:g}° × {beam.ns_deg:g}°, noise {settings.sigma_mjy:g} mJy")
        print(f"Faults:     {', '.join(sorted(settings.faults)) or 'none'}")
        print(f"Afterglows: {len(sky.injections)}, listed in {truth}")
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
    days: Annotated[int, typer.Option(min=1, max=7320, help="Length of the run.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same sky.")] = 0,
    grid: Annotated[
        str, typer.Option(metavar="NAME", help="paper, strip, ring:NRAxNEL or healpix:NSIDE.")
    ] = "ring:256x64",
    sky: Annotated[
        Literal["paper", "realistic"],
        typer.Option(help="Flat with white noise, or with every fault of a real map."),
    ] = "paper",
    faults: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Only these faults, with commas between: all, basic, none, sources, "
            "bright_sources, drift, gains, row_offsets, weights, correlated_rows, spikes, gaps, "
            "missing_days, sun, moon, scintillation.",
        ),
    ] = None,
    afterglows: Annotated[
        int | None, typer.Option(min=0, help="How many (default: up to 300, by the grid's size).")
    ] = None,
    snr: Annotated[
        tuple[float, float],
        typer.Option(metavar="LOW HIGH", help="Range of their ideal S/N, drawn log-uniformly."),
    ] = (10.0, 100.0),
    shape: Annotated[
        Literal["A", "B", "gw170817"],
        typer.Option(help="Jets of population A or B, or GW170817's curve stretched in time."),
    ] = "A",
    separation_beams: Annotated[
        float, typer.Option(min=0, help="Least distance between afterglows, in beam FWHM.")
    ] = 4.0,
    sigma_mjy: Annotated[
        float | None, typer.Option(help="Daily noise (default: 0.0232, or 0.15 if realistic).")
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
        typer.Option("--format", help="Default: h5 for a ring grid, fits for HEALPix."),
    ] = None,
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
    from ...schemas.grid import Beam
    from ...schemas.simulation import AfterglowSettings, SkySettings, parse_faults, parse_grid
    from ...stages.simulation.draw import draw_injections
    from ...stages.simulation.sky import Sky
    from ..cluster import Cluster
    from ..simulation.files import format_for, write_sky

    given: dict[str, object] = {"days": days, "seed": seed, "sky": sky, "noise": noise}
    given |= {"sigma_mjy": sigma_mjy, "start": start and start.date()}
    with usage("--grid"):
        given["grid"] = parse_grid(grid)
    with usage("--faults"):
        given["faults"] = None if faults is None else parse_faults(faults)
    with usage("--beam-deg"):
        given["beam"] = beam_deg and Beam(ew_deg=beam_deg[0], ns_deg=beam_deg[1])
    with usage():
        settings = SkySettings.model_validate({k: v for k, v in given.items() if v is not None})
        count = _default_count(settings.grid.n_pixels) if afterglows is None else afterglows
        population = AfterglowSettings(
            count=count, shape=shape, snr_range=snr, min_separation_beams=separation_beams
        )
    if survey and file_format:
        raise typer.BadParameter("--survey writes no map files", param_hint="--format")
    if not survey and (plain or config):
        raise typer.BadParameter("--plain and --config need --survey")
    with usage("--format"):
        file_format = format_for(settings.grid, file_format)
    if workers is None and days * settings.grid.n_pixels < _WORTH_A_CLUSTER_PIXEL_DAYS:
        workers = 0

    status = None
    with Cluster(scheduler, workers) as cluster:
        if survey:
            from ..simulation.stream import stream_sky, window_days
            from ..survey.settings import load_config

            asked = load_config(config, plain=plain or None)
            population = population.model_copy(update={"window_days": window_days(folder, asked)})
            simulated = Sky(settings, draw_injections(settings, population))
            status = stream_sky(folder, simulated, cluster, asked)
        else:
            simulated = Sky(settings, draw_injections(settings, population))
            write_sky(folder, simulated, cluster, file_format)
    _report(folder, simulated, status, as_json)
