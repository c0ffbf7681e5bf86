"""Named positions from a table: a catalogue of known sources, or a list to monitor."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.catalog import Catalog
from ...schemas.errors import SlowglowError
from ...stages.followup.angles import equatorial_deg, parse_sexagesimal, sexagesimal
from .read import Table, plain_name, plain_number, read_table

log = logging.getLogger("slowglow")

_QUALIFIERS = r"(?:j?2000|j|icrs|fk5|deg(?:rees?)?|d|rad(?:ians?)?|h|hrs?|hours?|[hd]ms|str)*"
_RA = re.compile(rf"(?:(?:sky)?coords?)?(?:ra|rightascension|alpha(?=j2000))({_QUALIFIERS})")
_DEC = re.compile(rf"(?:(?:sky)?coords?)?(?:declination|decl|dec|de|delta(?=j2000))({_QUALIFIERS})")
_OLD_FRAME = re.compile(r"(?<![\d.])(19[05]0|1875)(?!\d)|fk4", re.IGNORECASE)
_NAMES = (
    *("name", "source name", "object name", "main id", "designation", "iau name", "jname", "psrj"),
    *("source", "object", "target", "identifier", "source id", "object id", "id"),
)
_UNITS = {
    r"rad(ians?)?$": "rad",
    r"(h+:?m+:?s+|h|hrs?|hours?|hourangle)$": "h",
    r"(d+:?m+:?s+|d|deg(rees?)?|°)$": "d",
}
_DEGREES = {"rad": 180 / np.pi, "h": 15.0, "d": 1.0, "": 1.0}
_AGREE_DEG = 0.1
_MAX_MONITORED = 2000


def _unit(table: Table, name: str, pattern: re.Pattern[str]) -> str:
    """ "h", "d" or "rad" if the file or the column's name states one."""
    stated = table.units.get(name, "").casefold()
    suffix = found[1] if (found := pattern.fullmatch(plain_name(name))) else ""
    for word in (*re.split(r"[\s,;\"']+", stated), re.sub("j?2000|icrs|fk5|^j", "", suffix)):
        for spelling, unit in _UNITS.items():
            if re.match(spelling, word.removesuffix(".s").removesuffix(".ss")):
                return unit
    if re.search("arc|mas|min|sec", stated):
        raise SlowglowError(f"{table.path}: column {name!r} is in {stated}; give degrees")
    return ""


def _angles(table: Table, name: str, pattern: re.Pattern[str]) -> Floats:
    """Degrees, and NaN for an empty cell."""
    unit, column = _unit(table, name, pattern), table.columns[name]
    if isinstance(column, np.ndarray):
        return table.floats(name, empty=np.nan) * _DEGREES[unit]
    spelt, decimal = np.full(len(table), np.nan), []
    for row, cell in enumerate(map(plain_number, column)):
        if (parsed := parse_sexagesimal(cell)) is None:
            if cell.endswith(("°", "d")):
                cell = cell[:-1] if unit in ("", "d") else cell
            decimal.append(cell)
            continue
        # A unit of "deg" over hh:mm:ss is a common slip, so only a mark or "d:m:s" means degrees.
        in_degrees = parsed[1] == "d" or "dms" in re.sub(r"\W", "", table.units.get(name, ""))
        hours = parsed[1] == "h" or (pattern is _RA and not in_degrees)
        if hours and (pattern is not _RA or not 0 <= parsed[0] <= 24):
            raise table.error(row, name, f"{cell!r} is out of range; are RA and Dec swapped?")
        spelt[row] = parsed[0] * (15 if hours else 1)
        decimal.append("")
    numbers = replace(table, columns={name: decimal}).floats(name, empty=np.nan, largest=360)
    given = numbers[~np.isnan(numbers)]
    if pattern is _RA and not unit and len(given) > 4 and given.max() <= 24:
        log.warning(
            "%s: every %s is under 24 and is taken as degrees; call the column ra_deg or ra_hours",
            table.path,
            name,
        )
    return np.where(np.isnan(spelt), numbers * _DEGREES[unit], spelt)


def _is_old(table: Table, name: str) -> bool:
    """Whether a column is in a frame of before J2000. VizieR's own columns mention both."""
    said = f"{name} {table.notes.get(name, '')}"
    return bool(_OLD_FRAME.search(said)) and not re.search("2000|icrs", name, re.IGNORECASE)


def _axis(table: Table, pattern: re.Pattern[str], ucd: str) -> tuple[str, Floats] | None:
    """The column of one coordinate. Where there are several, they must agree."""
    names = [name for name in table.names if pattern.fullmatch(plain_name(name))]
    names = names or [n for n in table.names if f"{ucd};meta.main" in table.notes.get(n, "")]
    names = [name for name in names if not _is_old(table, name)]
    names = [name for name in names if name.startswith("_")] or names
    if not names:
        return None
    values = _angles(table, names[0], pattern)
    for other in names[1:]:
        second = _angles(table, other, pattern)
        if (differs := np.abs((second - values + 180) % 360 - 180) > _AGREE_DEG).any():
            cause = f"it disagrees with column {names[0]!r}; remove or rename one of them"
            raise table.error(int(differs.argmax()), other, cause)
        values = np.where(np.isnan(values), second, values)
    return names[0], values


def _in_parts(table: Table) -> Table:
    """Journals' tables give each field a column: RAh RAm RAs DE- DEd DEm DEs."""
    if not {"RAh", "RAm", "DEd", "DEm"} <= set(table.names):
        return table
    blank = [""] * len(table)
    columns = dict(table.columns)

    def joined(*parts: str) -> list[str]:
        cells = [
            table.cells(part) if columns.pop(part, None) is not None else blank for part in parts
        ]
        return [" ".join(filter(None, row)) for row in zip(*cells, strict=True)]

    columns["ra"], columns["dec"] = joined("RAh", "RAm", "RAs"), joined("DE-", "DEd", "DEm", "DEs")
    notes = {"ra": table.notes.get("RAh", ""), "dec": table.notes.get("DEd", "")}
    return replace(table, columns=columns, notes={**table.notes, **notes})


def _positions(table: Table) -> tuple[tuple[str, Floats], tuple[str, Floats]]:
    ra, dec = _axis(table, _RA, "pos.eq.ra"), _axis(table, _DEC, "pos.eq.dec")
    if ra and dec:
        return _checked(table, ra, dec)
    longitude, latitude = table.find("glon", "gal lon", "gl"), table.find("glat", "gal lat", "gb")
    if longitude and latitude:
        axes = [(n, table.floats(n, empty=np.nan, largest=360)) for n in (longitude, latitude)]
        lon, lat = _checked(table, *axes)
        with np.errstate(invalid="ignore"):
            converted = equatorial_deg(lon[1], lat[1])
        return (longitude, converted[0]), (latitude, converted[1])
    if old := [n for n in table.names if "ra" in plain_name(n) and _is_old(table, n)]:
        raise SlowglowError(
            f"{table.path}: column {old[0]!r} is not J2000 or ICRS; export the table with J2000 "
            "positions (VizieR adds them as _RAJ2000 and _DEJ2000)"
        )
    missing, name = ("declination", "dec") if ra else ("right ascension", "ra")
    raise SlowglowError(
        f"{table.path}: no column of {missing} among {', '.join(table.names[:12])}"
        f"{', …' * (len(table.names) > 12)}; call it {name}"
    )


def _checked(
    table: Table, ra: tuple[str, Floats], dec: tuple[str, Floats]
) -> tuple[tuple[str, Floats], tuple[str, Floats]]:
    for (name, values), other, low, high in ((ra, dec[1], 0, 360), (dec, ra[1], -90, 90)):
        if (outside := (values < low) | (values > high)).any():
            row = int(outside.argmax())
            raise table.error(row, name, f"{values[row]:g}° is outside {low} to {high}")
        if (alone := np.isnan(values) & ~np.isnan(other)).any():
            raise table.error(int(alone.argmax()), name, "it is empty; give both coordinates")
    return ra, dec


def _name_column(table: Table, coordinates: set[str]) -> str | None:
    """By its name or UCD; else the first column of distinct words, as surveys name theirs."""
    by_name = {plain_name(name): name for name in reversed(table.names)}
    if found := [by_name[name] for name in map(plain_name, _NAMES) if name in by_name]:
        return found[0]
    for name in table.names:
        if re.search(r"meta\.id;meta\.main|ID_MAIN", table.notes.get(name, "")):
            return name
    for name, column in table.columns.items():
        key = plain_name(name)
        if name in coordinates or _RA.fullmatch(key) or _DEC.fullmatch(key) or key == "full":
            continue
        cells = [] if isinstance(column, np.ndarray) else column[:100]
        words = {cell for cell in cells if re.search(r"[^\W\deE]|\d[-+]\d", cell)}
        if 2 * len(words) > len(cells):
            return name
    return None


def read_catalog(path: Path) -> Catalog:
    """ICRS positions and names. A row without a name is called after its position."""
    table = _in_parts(read_table(path))
    (ra_name, ra), (dec_name, dec) = _positions(table)
    placed = np.flatnonzero(~np.isnan(ra))
    if not len(placed):
        raise SlowglowError(f"{path}: the table has no rows with a position")
    if lost := len(table) - len(placed):
        first = table.error(int(np.isnan(ra).argmax()), ra_name, "no position")
        log.warning("%s; rows left out for that: %d", first, lost)
    column = _name_column(table, {ra_name, dec_name})
    cells = table.cells(column) if column else [""] * len(table)
    names = [
        " ".join(cells[row].split())
        or "J" + "".join(sexagesimal(ra[row], dec[row])).replace(":", "")
        for row in placed.tolist()
    ]
    flux = table.find("flux_mjy")
    fluxes = table.floats(flux, empty=np.nan) if flux else np.full(len(table), np.nan)
    fluxes[fluxes < 0] = np.nan
    encoded = np.array([name.encode() for name in names], np.bytes_)
    return Catalog(encoded, ra[placed], dec[placed], fluxes[placed])


def read_monitored(path: Path) -> Catalog:
    """As `read_catalog`. Each of these costs a whole light curve a day, so there is a limit."""
    if len(sources := read_catalog(path)) > _MAX_MONITORED:
        raise SlowglowError(
            f"{path}: {len(sources)} positions are more than the {_MAX_MONITORED} that can be "
            "monitored; shorten the list, or give a catalogue to --catalog"
        )
    return sources
