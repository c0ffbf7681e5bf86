"""Angles as astronomers write them."""

import re

import erfa
import numpy as np

from ...schemas.base import Floats

_SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+]?)\s*(?P<whole>\d{1,3})(?P<mark>\s*[:hd°º]\s*|\s+)"
    r"(?:(?P<only>\d{1,2}[.,]\d*)\s*[m'′’]?"
    r"|(?P<minutes>\d{1,2})(?:\s*[m'′’]"
    r"|(?:\s*[:m'′’]\s*|\s+)(?P<seconds>\d{1,2}(?:[.,]\d*)?)\s*(?:[s\"″”]|''|′′)?)?)",
    re.IGNORECASE,
)


def parse_sexagesimal(text: str) -> tuple[float, str] | None:
    """The value in units of the first field, and that field's mark: "h", "d" or none."""
    if (match := _SEXAGESIMAL.fullmatch(text)) is None:
        return None
    minutes = float((match["only"] or match["minutes"]).replace(",", "."))
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if minutes >= 60 or seconds > 60:  # catalogues do round 59.996 up to 60.00
        return None
    value = int(match["whole"]) + minutes / 60 + seconds / 3600
    mark = {"h": "h", "": "", ":": ""}.get(match["mark"].strip().lower(), "d")
    return -value if match["sign"] == "-" else value, mark


def sexagesimal(ra_deg: float, dec_deg: float) -> tuple[str, str]:
    """hh:mm:ss.s and ±dd:mm:ss."""
    tenths, seconds = round(ra_deg * 2400) % 864_000, round(abs(dec_deg) * 3600)
    sign = "-" if dec_deg < 0 else "+"
    return (
        f"{tenths // 36000:02}:{tenths // 600 % 60:02}:{tenths % 600 / 10:04.1f}",
        f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
    )


def galactic_deg(ra_deg: Floats, dec_deg: Floats) -> Floats:
    """Longitude and latitude of ICRS positions, shape (2, n)."""
    return np.asarray(np.degrees(erfa.icrs2g(np.radians(ra_deg), np.radians(dec_deg))))


def equatorial_deg(l_deg: Floats, b_deg: Floats) -> Floats:
    """The inverse of `galactic_deg`."""
    return np.asarray(np.degrees(erfa.g2icrs(np.radians(l_deg), np.radians(b_deg))))
