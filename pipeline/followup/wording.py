"""Dates, figures and alerts in words, for pages, feeds and VOEvents."""

import math
from datetime import date
from typing import Any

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


def band(range_mhz: tuple[float, float] | None) -> str:
    return "–".join(dict.fromkeys(f"{mhz:.0f}" for mhz in range_mhz)) + " MHz" if range_mhz else ""


def title(alert: dict[str, Any]) -> str:
    mark = "[test] " * (alert["alert_tense"] == "test")
    return f"{mark}{alert['id']}: {alert['alert_type']} ({alert['reason']})"


def summary(alert: dict[str, Any]) -> str:
    """Of an alert of any version, so fields added since the first may be absent."""
    note = alert.get("verdict_note")
    events = [e["event"] for e in alert.get("events", ()) if e["start_allows_event"] is not False]
    parts = [
        alert.get("instrument"),
        band(alert.get("spectral_band")),
        f"RA {alert['ra']:.3f}°, dec {alert['dec']:+.3f}°",
        f"S/N {alert['snr']:.1f}",
        f"peak {figure(alert['peak_flux_mjy'])} mJy",
        alert["outlook"] and alert["outlook"]["trend"],
        alert["vetoes"] and f"vetoed by {', '.join(alert['vetoes'])}",
        alert["known_source"] and f"matches {alert['known_source']}",
        events and f"in the sky map of {', '.join(events)}",
        alert.get("verdict") and f"judged {alert['verdict']}" + f" ({note})" * bool(note),
    ]
    return "; ".join(filter(None, parts)) + "."
