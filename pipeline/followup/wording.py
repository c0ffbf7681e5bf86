"""Dates, figures and alerts in words, for pages, feeds and VOEvents."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from statistics import median
from typing import Any

from ...schemas.grid import Grid

_MJD_ZERO = date(1858, 11, 17).toordinal()


def day(mjd: float) -> str:
    return date.fromordinal(_MJD_ZERO + math.floor(mjd)).isoformat()


def figure(value: float | None, digits: int = 3) -> str:
    """So many significant digits, with an exponent only for the very small."""
    if value is None:
        return "–"
    if abs(value) < 1e-4:
        return f"{value:.{digits - 1}g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def degrees(value: float, decimals: int, sign: str = "") -> str:
    return f"{value:{sign}.{decimals}f}"


def angles(*sizes_deg: float) -> str:
    """Small angles in one unit, joined by ×: arcseconds if each is under an arcminute."""
    scale, mark = (3600, "″") if max(sizes_deg) < 1 / 60 else (60, "′")
    return " × ".join(figure(scale * one, 2) + mark for one in sizes_deg)


def map_noun(grid: Grid) -> str:
    """What a survey counts. A day can be missing, but a field is visited when its owners like."""
    return "visit" if grid.kind == "image" else "day"


def gaps(grid: Grid, mjd: Sequence[float], missing: str) -> str:
    """``missing`` if maps are due daily, or else how far apart those at these times usually are."""
    if map_noun(grid) == "day":
        return missing
    days = round(median(b - a for a, b in pairwise(mjd))) if len(mjd) > 1 else None
    if days is None:
        return "no second visit yet"
    return f"usually {days} days apart" if days > 1 else "usually a day apart"


def band(range_mhz: tuple[float, float] | None) -> str:
    return "–".join(dict.fromkeys(f"{mhz:.0f}" for mhz in range_mhz)) + " MHz" if range_mhz else ""


def title(alert: dict[str, Any]) -> str:
    mark = "[test] " * (alert["alert_tense"] == "test")
    return f"{mark}{alert['id']}: {alert['alert_type']} ({alert['reason']})"


def summary(alert: dict[str, Any]) -> str:
    """Of an alert of any version, so fields added since the first may be absent."""
    note = alert.get("verdict_note")
    events = [e["event"] for e in alert.get("events", ()) if e["start_allows_event"] is not False]
    decimals = max(math.ceil(-math.log10(max(alert["ra_dec_error"][1], 1e-7) / 2)), 3)
    parts = [
        alert.get("instrument"),
        band(alert.get("spectral_band")),
        f"RA {alert['ra']:.{decimals}f}°, dec {alert['dec']:+.{decimals}f}°",
        f"S/N {alert['snr']:.1f}",
        f"peak {figure(alert['peak_flux_mjy'])} mJy",
        alert["outlook"] and alert["outlook"]["trend"],
        alert["vetoes"] and f"vetoed by {', '.join(alert['vetoes'])}",
        alert["known_source"] and f"matches {alert['known_source']}",
        events and f"in the sky map of {', '.join(events)}",
        alert.get("verdict") and f"judged {alert['verdict']}" + f" ({note})" * bool(note),
    ]
    return "; ".join(filter(None, parts)) + "."
