"""The frequency of a catalogue's fluxes, as its columns and its comments state it."""

import re

from ...schemas.errors import SlowglowError
from .surveys import columns_like
from .table import Table, plain_number

QUANTITY = r"(\d+(?:\.\d+)?) ?(mhz|ghz|cm)"
_MHZ = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
_BANDS_MHZ = {20: 1400.0, 21: 1400.0, 36: 843.0, 92: 325.0}
"""Bands go by round wavelengths in cm, and surveys by these frequencies."""
_RADIO_MHZ = (10.0, 1e6)
_STATED = r"(\d{1,12}(?:[ ']\d{3})*(?:[.,]\d*)?(?:e[-+]?\d\d?)?) ?([kmg]?hz|cm)?"
_COLUMN = r"(ref|reference|rest|obs|observing|central|centre|center)?(freq|frequency|nu)([kmg]?hz)?"
_KEYWORD = re.compile(
    r"(?:(?<![a-z])(?:rest|ref|obs)?(?:freq0?|frq|frequency)(?:[ _(\[]+([kmg]?hz)\W?)?"
    r"(?:(?: of [^\n:=]{1,60}| ?)[:=]| is| of)?|flux(?:es| densit\w+)?(?: are)? at)"
    rf"[ '\"\t]{{1,9}}{_STATED}(?![-–\w]|\.\d)"
)
_SPREAD = 1.2
"""Frequencies within this factor count as one."""


def in_mhz(number: float, unit: str | None) -> float | None:
    """With no unit, only one reading is a radio survey's frequency. None if it is not one."""
    if unit == "cm":
        mhz = _BANDS_MHZ.get(round(min(number, 1e6))) or 29979 / max(number, 1e-9)
    else:
        mhz = number * _MHZ[unit or ("ghz" if number < 30 else "hz" if number > 1e6 else "mhz")]
    return mhz if _RADIO_MHZ[0] < mhz < _RADIO_MHZ[1] else None


def _parsed(number: str, unit: str | None) -> float | None:
    grouped = unit == "mhz" and re.fullmatch(r"\d\d?[.,]\d{3}", number)  # 1,400 MHz is no 1.4 MHz
    return in_mhz(float(re.sub("[ ']", "", number).replace(",", ".")), "ghz" if grouped else unit)


def of_column(table: Table) -> float | None:
    """From a column of frequencies, whose cells may carry their unit."""
    if not (names := columns_like(table, _COLUMN)):
        return None
    name, found = names[0], set()
    unit = re.search("[kmg]?hz", f"{table.unit(name)} {name}".casefold())
    for cell in set(cells := table.cells(name)):
        if (text := plain_number(cell).casefold()) in ("", "0", "0.0") or text[0] == "-":
            continue
        match = re.fullmatch(_STATED, text)
        if not (mhz := match and _parsed(match[1], match[2] or (unit and unit[0]))):
            cause = f"{cell[:60]!r} is no radio frequency; write it as in 1400 MHz"
            raise table.error(cells.index(cell), name, cause)
        found.add(mhz)
    require_one(table, *found)
    return sorted(found)[len(found) // 2] if found else None


def require_one(table: Table, *mhz: float | None) -> None:
    if (known := [one for one in mhz if one]) and max(known) > _SPREAD * min(known):
        raise SlowglowError(f"{table.path}: its frequency varies; give fluxes at one frequency")


def of_comments(table: Table) -> float | None:
    """From a keyword such as FREQ0, or a comment, if they all agree."""
    said = _KEYWORD.findall(table.preamble.casefold())
    found = [mhz for before, number, unit in said if (mhz := _parsed(number, unit or before))]
    return found[0] if found and max(found) <= _SPREAD * min(found) else None
