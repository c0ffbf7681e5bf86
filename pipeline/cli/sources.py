"""The commands that list sources: ``candidates``, ``search`` and ``lightcurve``."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .app import Json, Scheduler, SurveyFolder, Workers, app, print_json, print_table
from .export import format_of

if TYPE_CHECKING:
    from ...schemas.candidate import Candidate, Detection

log = logging.getLogger("slowglow")

_ALLOWS = {True: "yes", False: "no", None: "unknown"}


def survey_decimals(survey: Path) -> int:
    """The decimals of a degree in which to print a survey's positions."""
    from ...stages.followup.angles import decimals_for
    from ..store.ledger import Ledger

    beam = Ledger(survey).load()[1].config.beam
    return decimals_for(beam.ew_deg, beam.ns_deg)


def _table(sources: "Sequence[Detection]") -> tuple[list[str], list[list[str]]]:
    """The header and the rows, with the digits and the unit that the finest beam needs."""
    from ...stages.followup.angles import COARSE_DECIMALS, decimals_for

    decimals = decimals_for(*(min(source.resolution_deg) for source in sources))
    unit, scale, places = ("arcmin", 60, 1) if decimals == COARSE_DECIMALS else ("arcsec", 3600, 2)
    return ["ra", "dec", f"error_{unit}", "ln_lambda", "peak_mJy", "vetoes"], [
        [
            f"{source.ra:{decimals + 4}.{decimals}f}",
            f"{source.dec:+{decimals + 4}.{decimals}f}",
            " x ".join(f"{scale * axis:.{places}f}" for axis in source.ra_dec_error[:2]),
            f"{source.ln_lambda:.1f}",
            f"{source.peak_flux_mjy:.3g}",
            ",".join(source.vetoes),
        ]
        for source in sources
    ]


def _degrees(text: str, unmarked_deg: float, low: float, high: float) -> float:
    """``unmarked_deg`` is the unit of a sexagesimal angle that has no "h" or "d" to state it."""
    from ...stages.followup.angles import parse_sexagesimal

    text = text.strip().replace("−", "-")
    try:
        value, mark = parse_sexagesimal(text) or (float(text), "d")
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither degrees nor sexagesimal") from None
    if not low <= (value := value * {"h": 15, "d": 1}.get(mark, unmarked_deg)) <= high:
        raise typer.BadParameter(f"{text} is not between {low}° and {high}°")
    return value


def _ra(text: str) -> float:
    return _degrees(text, 15, 0, 360)


def _dec(text: str) -> float:
    return _degrees(text, 1, -90, 90)


def _credible(text: str) -> float:
    if not 0 < (value := float(text)) <= 1:
        raise typer.BadParameter(f"{text} is no probability; give such as 0.9")
    return value


Credible = Annotated[
    float, typer.Option(parser=_credible, metavar="P", help="The sky map's credible region.")
]


def _print_candidates(found: "Sequence[Candidate]", *, matched: bool) -> None:
    columns, cells = _table(found)
    header, rows = ["id", "state", *columns, "known_source", "verdict"], []
    for c, own in zip(found, cells, strict=True):
        row = [c.id, c.state + " (held)" * c.held, *own, c.known_source or "", c.verdict or ""]
        if matched:
            level, allows = vars(c)["credible_level"], vars(c)["start_allows_event"]
            row += ["-" if level is None else f"{level:.3f}", _ALLOWS[allows]]
        rows.append(row)
    print_table(header + ["credible_level", "start_allows_event"] * matched, rows)


@app.command()
def candidates(
    survey: SurveyFolder,
    near: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="RA DEC", help="Only in a cone. ICRS: degrees, or sexagesimal."),
    ] = None,
    radius_deg: Annotated[
        float | None, typer.Option(min=0, metavar="R", help="The cone's radius.")
    ] = None,
    skymap: Annotated[
        Path | None,
        typer.Option(
            "--skymap", "--moc", metavar="FILE", help="Only in a gravitational-wave map, or a MOC."
        ),
    ] = None,
    credible: Credible = 0.9,
    json: Json = False,
) -> None:
    """List every candidate so far, or those in a part of the sky, strongest first."""
    if (near is None) != (radius_deg is None):
        raise typer.BadParameter("--near and --radius-deg go together")
    centre = near and (_ra(near[0]), _dec(near[1]))
    from ..library.survey import Survey

    found = Survey(survey).candidates(
        near=centre, radius_deg=radius_deg, skymap=skymap, credible=credible
    )
    if json:
        print_json([candidate.model_dump() for candidate in found])
    else:
        _print_candidates(found, matched=skymap is not None)


@app.command()
def search(
    survey: SurveyFolder,
    vetoed: Annotated[bool, typer.Option("--vetoed", help="List vetoed sources too.")] = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Search the current window straight from the cube. Changes nothing."""
    from ..cluster import Cluster
    from ..followup.wording import map_noun
    from ..library.survey import Survey
    from ..survey.snapshot import Snapshot

    if left := (now := Snapshot.of(survey)).warmup_days_left:
        noun = map_noun(now.folder.grid)
        log.warning("%s: the search starts after %d more %ss of warm-up", survey, left, noun)
    with Cluster(scheduler, workers) as cluster:
        found = [s for s in Survey(survey, cluster=cluster).search() if vetoed or not s.vetoes]
    if json:
        print_json([source.model_dump() for source in found])
    else:
        print_table(*_table(found))


@app.command()
def lightcurve(
    survey: SurveyFolder,
    ra: Annotated[
        float, typer.Option(parser=_ra, metavar="ANGLE", help="ICRS: degrees, or hh:mm:ss.")
    ],
    dec: Annotated[
        float, typer.Option(parser=_dec, metavar="ANGLE", help="ICRS: degrees, or ±dd:mm:ss.")
    ],
    lower_transit: Annotated[
        bool, typer.Option("--lower-transit", help="A circumpolar position's other pixel.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it: PNG, PDF or SVG.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save it: CSV, ECSV, VOTable or FITS.")
    ] = None,
    json: Json = False,
) -> None:
    """Forced photometry in the pixel nearest to a position."""
    kind = format_of(out) if out else ""
    from ..library.survey import Survey

    curve = Survey(survey).light_curve(ra, dec, lower_transit=lower_transit)
    if out is not None:
        from ..followup.table_files import encode, save

        save(encode(curve.to_table(), kind), out)
    if plot is not None:
        from ..plots.light_curve import plot_light_curve

        plot_light_curve(curve, plot)
    if json:
        print_json(curve.model_dump())
        return
    limit, n = curve.afterglow_limit_mjy, survey_decimals(survey)
    print(f"# pixel at RA {curve.ra:.{n}f}, dec {curve.dec:+.{n}f}; ln Λ = {curve.ln_lambda:.1f}")
    if limit is not None:
        print(f"# a typical afterglow that changed by {limit:.3g} mJy would be detected here")
    names = ["mjd", "flux_mjy", "sigma_mjy", "upper_limit_mjy", "raw_flux_mjy", "raw_sigma_mjy"]
    rows = zip(*(getattr(curve, name) for name in names), strict=True)
    print_table(names, ([f"{value:.5f}" for value in row] for row in rows))
