"""The commands that describe a survey: ``status`` and ``days``."""

from typing import TYPE_CHECKING, Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, SurveyFolder, app, print_json, print_table

if TYPE_CHECKING:
    from ...schemas.survey import DiskUse


def _figure(value: float | None, style: str = ".3g") -> str:
    return "-" if value is None else format(value, style)


def _disk_lines(use: "DiskUse", free: int, noun: str) -> dict[str, str]:
    from rich.filesize import decimal

    daily = use.growth_bytes_per_day
    parts = {"cache": use.cache_bytes, "sub-bands": use.sub_band_bytes}
    listed = ", ".join(f"{decimal(size)} of {name}" for name, size in parts.items() if size)
    lines = {
        "Disk": decimal(use.total_bytes) + f" ({listed})" * bool(listed),
        "Growth": f"{decimal(daily)} a {noun}"
        + f", {decimal(365 * daily)} a year" * (noun == "day"),
    }
    if free < 365 * daily:
        lines["Growth"] += f"; the {decimal(free)} that is free lasts {free // daily} {noun}s"
    if use.droppable_bytes:
        lines["Disk"] += f"; `slowglow drop-sub-bands` would free {decimal(use.droppable_bytes)}"
    return lines


def _days(text: str) -> float:
    import math

    units = {"h": 1 / 24, "d": 1.0, "w": 7.0}
    number, unit = (text[:-1], text[-1]) if text[-1:] in units else (text, "d")
    try:
        if math.isfinite(days := float(number) * units[unit]) and days > 0:
            return days
    except ValueError:
        pass
    raise typer.BadParameter("give a positive number of days, or such as 36h, 3d or 2w")


@app.command()
def status(
    survey: SurveyFolder,
    max_age: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS",
            parser=_days,
            help="Exit 1 if the newest usable map was observed longer ago than this (3, 36h, 2w).",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Show a survey's extent, depth, candidates, alerts and use of the disk."""
    from datetime import UTC, datetime

    from ...stages.search.timeline import numbered
    from ...stages.sky.time import datetime_to_mjd, mjd_to_datetime
    from ..followup.wording import gaps, map_noun
    from ..library.survey import Survey
    from ..store.disk import free_bytes
    from ..store.ledger import Ledger

    found = Survey(survey).status()
    if json:
        print_json(found.model_dump())
    else:
        ends = [f"{mjd_to_datetime(t):%Y-%m-%d}" for t in (found.first_mjd, found.last_mjd) if t]
        folder, state = Ledger(survey).load()
        grid, times = folder.grid, [day.mjd for day in numbered(state.days)[0]]
        noun, between = map_noun(grid), gaps(grid, times, f"{found.missing_days} missing")
        noise = "Daily noise" if noun == "day" else "Noise"
        lines = {
            "Grid": found.grid + ", simulated" * found.simulated,
            f"{noun.title()}s": f"{found.days} ({' to '.join(ends)}); {between}, "
            f"{found.days_set_aside} set aside",
            "Search": f"{'plain' if found.plain else 'calibrated'}, "
            f"{found.window_days}-day window, ln Λ ≥ {found.ln_lambda_threshold:.4g}",
            "False alarms": f"{_figure(found.false_alarms_per_year, '.2g')} a year, "
            "from Gaussian noise and any dimmings counted",
            noise: f"{_figure(found.sigma_mjy)} mJy in the median pixel searched "
            f"(the weights claim {_figure(found.raw_sigma_mjy)})",
            "Depth": f"{_figure(found.afterglow_limit_mjy)} mJy "
            "(the rise or fall at which a typical afterglow is detected there)",
            "Candidates": ", ".join(f"{n} {state}" for state, n in found.candidates.items()),
            "Alerts": f"{found.alerts} published, {found.alerts_held} held",
        }
        if found.disk is not None:
            lines |= _disk_lines(found.disk, free_bytes(survey), noun)
        if found.warmup_days_left:
            del lines[noise], lines["Depth"]
            lines["Warm-up"] = f"the search starts after {found.warmup_days_left} more {noun}s"
        for name, text in [*lines.items(), *(("Advice", text) for text in found.advice)]:
            print(f"{name:14}{text}")
    if max_age is not None:
        usable = [day.mjd for day in Survey(survey).days() if day.set_aside is None]
        if not usable:
            raise SlowglowError(f"{survey}: it has no usable map")
        if (age := datetime_to_mjd(datetime.now(UTC)) - usable[-1]) > max_age:
            raise SlowglowError(
                f"{survey}: its newest usable map is {age:.1f} days old, more than {max_age:g}"
            )


@app.command()
def days(survey: SurveyFolder, json: Json = False) -> None:
    """List each day with its quality figures, and why any is set aside."""
    from ...stages.sky.time import mjd_to_datetime
    from ..followup.wording import angles
    from ..library.survey import Survey

    records = Survey(survey).days()
    if json:
        print_json([record.model_dump(exclude={"current"}) for record in records])
        return
    figures, beams = ["claimed_mJy", "noise_mJy", "gain", "outliers"], any(r.beam for r in records)
    print_table(
        ["day", "date", "coverage", *figures, *["beam"] * beams, "set_aside"],
        (
            [
                record.day,
                f"{mjd_to_datetime(record.mjd):%Y-%m-%d}",
                f"{record.quality.coverage:.1%}",
                _figure(record.quality.raw_sigma_mjy),
                _figure(record.quality.sigma_mjy),
                _figure(record.quality.gain, ".4f"),
                _figure(record.quality.outlier_fraction, ".2%"),
                *[angles(b.ns_deg, b.ew_deg) if (b := record.beam) else "-"] * beams,
                record.set_aside or "",
            ]
            for record in records
        ),
    )
