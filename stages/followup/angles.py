"""Angles as astronomers write them."""

import math
import re
import warnings

import erfa
import numpy as np

from ...schemas.base import Floats

COARSE_DECIMALS = 4
"""Of a degree: enough for any beam of 0.1° or more."""

_DECIMAL = re.compile(r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?")
# Astropy's parser takes a hundred times as long, which is minutes for a survey's catalogue.
_USUAL = re.compile(
    r"([-+]?)(\d{1,3})([:hd° ])([0-5]?\d)(?:[: ]|(m)|['′])"
    r"([0-5]?\d(?:\.\d*)?|60\.?0*)(?(5)s?|[\"″]?)"
)
_DOTS = re.compile(r"^([-+]?\d+)\.(\d\d)\.")  # as CASA writes a declination
_HEMISPHERE = re.compile(r"^[NSns] ?| ?([NSn]|(?i:north|south)|(?<=[ °\"s])s)$")
_FIELDS = re.compile(r"[-+]? ?\d[\d.: ]*([hd°][\d.: m']*[s\"]?|deg(rees?)?|hours?|rad)?")
_SYMBOLS = str.maketrans(
    {"º": "°", "’": "'", "”": '"', "″": '"', "′": "'", ",": ".", "ʰ": "h", "ᵐ": "m", "ˢ": "s"}
)


def parse_sexagesimal(text: str) -> tuple[float, str] | None:
    """An angle that is more than a bare number, or None.

    Gives the value in units of the first field, and that field's mark: "h", "d" or none.
    """
    if usual := _USUAL.fullmatch(_DOTS.sub(r"\1:\2:", text) if text.count(".") > 1 else text):
        value = int(usual[2]) + int(usual[4]) / 60 + float(usual[6]) / 3600
        return -value if usual[1] == "-" else value, {"h": "h", "d": "d", "°": "d"}.get(
            usual[3], ""
        )
    if len(text) > 60 or _DECIMAL.fullmatch(text):
        return None
    from astropy.coordinates import Angle

    text = " ".join(text.translate(_SYMBOLS).replace("''", '"').split())
    text = re.sub(r"(m ?[\d.]+) ?s$|(M ?[\d.]+) ?S$", r"\1\2", text)  # seconds, not south
    letter = found[0].strip()[0].upper() if (found := _HEMISPHERE.search(text)) else ""
    text = re.sub(
        r"\.([s\"])(?=\d+$)|([s\"])\.(?=\d+$)", ".", _HEMISPHERE.sub("", text, count=1).lower()
    )
    text = _DOTS.sub(r"\1:\2:", text)
    if letter + text[:1] in ("N-", "S+") or not _FIELDS.fullmatch(text):
        return None
    mark = "h" if "h" in text else "d" if re.search("[d°]", text) else ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # catalogues do round 59.996 up to 60.00
            value = float(Angle(text, "hourangle" if mark == "h" else "deg").value)
    except ValueError:
        return None
    return -abs(value) if letter == "S" else value, mark


def decimals_for(*beam_deg: float) -> int:
    """The decimals of a degree that give a position to a thousandth of the narrowest width."""
    return max(math.ceil(3 - math.log10(min(beam_deg, default=1))), COARSE_DECIMALS)


def _sixtieths(value: float, places: int, turn: int) -> str:
    seconds, rest = divmod(round(value * 3600 * 10**places), 10**places)
    fraction = f".{rest:0{places}}" if places else ""
    return f"{seconds // 3600 % turn:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"


def sexagesimal(ra_deg: float, dec_deg: float, decimals: int = COARSE_DECIMALS) -> tuple[str, str]:
    """hh:mm:ss.s and ±dd:mm:ss, with one more digit for each further decimal of a degree."""
    more, sign = decimals - COARSE_DECIMALS, "-" if dec_deg < 0 else "+"
    return _sixtieths(ra_deg / 15, more + 1, 24), sign + _sixtieths(abs(dec_deg), more, 360)


def galactic_deg(ra_deg: Floats, dec_deg: Floats) -> Floats:
    """Longitude and latitude of ICRS positions, shape (2, n)."""
    return np.asarray(np.degrees(erfa.icrs2g(np.radians(ra_deg), np.radians(dec_deg))))


def equatorial_deg(l_deg: Floats, b_deg: Floats) -> Floats:
    """The inverse of `galactic_deg`."""
    return np.asarray(np.degrees(erfa.g2icrs(np.radians(l_deg), np.radians(b_deg))))


def icrs_deg(lon_deg: Floats, lat_deg: Floats, frame: str) -> Floats:
    """Shape (2, n), from "galactic" or an equinox: "B1950" is in FK4, and "J2025" in FK5."""
    if frame == "galactic":
        return equatorial_deg(lon_deg, lat_deg)
    from astropy.coordinates import SkyCoord

    system = "fk4" if frame[0] == "B" else "fk5"
    icrs = SkyCoord(lon_deg, lat_deg, unit="deg", frame=system, equinox=frame).icrs
    return np.array([icrs.ra.deg, icrs.dec.deg])
