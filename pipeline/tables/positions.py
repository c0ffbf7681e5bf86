"""ICRS positions from a table's columns, in whatever unit and frame the file states."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from ...stages.followup.angles import icrs_deg, parse_sexagesimal
from ..process.progress import log
from .table import Table, plain_name, plain_number, simply_numbers
from .text import within

_QUALIFIERS = (
    r"(?:[bj]?\d{4}0?|j|icrs|fk[45]|str|deg(?:rees?)?|rad(?:ians?)?|hrs?|hours?"
    r"|[dh]{1,2}(?:m+s+)?){0,3}"
)
_AXES = {
    "ra": ("ra|α|rightascension|alpha(?=[bj]\\d)", "gl|glon|gallon|gallong|lii|l"),
    "dec": ("δ|declination|decl|dec|de|delta(?=[bj]\\d)", "gb|glat|gallat|bii|b"),
}
_NOT_A_POSITION = re.compile(r"\b(e|d|pm|err\w*|sig\w*|unc\w*|off\w*|delta|rms|std|min|max)\b")
_BOTH = re.compile(r"((?:sky)?coord(?:inate)?s?\d?|pos(?:ition)?|radec?)([bj]?\d{4}|icrs|deg)?")
_UNITS = {r"rad(ians?)?": 180 / np.pi, r"h+(m+s+)?|hrs?|hours?|hourangle|15deg": 15.0}
_UNITS |= {r"d+(m+s+)?|deg(s|rees?)?|°": 1.0}
_YEAR = re.compile(  # but not a name such as B1950+08, or a date
    r"(?:(equinox|epoch|\bep|from)\W{0,6})?(?<![a-z\d.])([bj]?)((?:18|19|20)\d\d(?:\.\d+)?)"
    r"(?!\w|\.\d|[-+/]\d)"
)
_OTHER_FRAME = re.compile(
    r"(?:frame|system|sys|coord\w*|equinox)\W{1,6}(?:is |are |in )?"
    r"(gal(?:actic)?\b|g\b|\w*ecl\w*|supergal\w*|apparent|gappt|cirs|tete|of date)"
)
_FRAME_COLUMNS = ("equinox", "epoch", "frame", "radesys", "coordsys", "system")
_AGREE_DEG = 0.1
_MAX_FRAMES = 20


@lru_cache(maxsize=256)
def _frames(text: str) -> frozenset[str]:
    """The frames that some words state: "J2000" (as which ICRS counts), "B1950" and the like."""
    found = set()
    for line in (text := text.casefold().replace("_", " ")).split("\n"):
        topical = re.search(
            r"ascension|declination|bessel|coord|position|equinox|epoch|\bra\b", line
        )
        of_names = not topical and re.search("name|designat", line)
        for word, letter, year in () if of_names else _YEAR.findall(line):
            old = letter == "b" or (topical and float(year) in (1855, 1875, 1900, 1950))
            # A Julian epoch is when a star was there, which says nothing of the frame.
            if old or word == "equinox" or (letter and not word.startswith("ep")):
                besselian = "fk4" in text or (float(year) < 1984 and "fk5" not in text)
                found.add(f"{letter.upper() or 'JB'[besselian]}{float(year):g}")
                found |= {"J2000"} if word == "from" else set()
    if "fk4" in text and not any(frame[0] == "B" for frame in found):
        found.add("B1950")
    if "icrs" in text or ("fk5" in text and not any(frame[0] == "J" for frame in found)):
        found.add("J2000")
    return frozenset(found | set(_OTHER_FRAME.findall(text)))


def _frame(table: Table, name: str, row: str = "", default: str = "J2000") -> str:
    """The nearest statement holds: the column's name, the row, the notes, then the file."""
    own = re.sub(r"(?i)([bj]?(?:18|19|20)\d\d(?:\.\d+)?)", r" equinox \1 ", name)
    for text in (f"{own} {table.unit(name)}", row, table.notes.get(name, ""), table.preamble):
        if len(found := sorted(_frames(text))) > 1 or (found and found[0][0] not in "BJ"):
            raise SlowglowError(
                f"{table.path}: column {name!r} is said to be in {' and '.join(found[:3])}; "
                "give equatorial positions, in columns called RAJ2000 and DEJ2000 or the like"
            )
        if found:
            return found[0]
    return default


def _unit_deg(table: Table, name: str, axis: str) -> float | None:
    """From the column's unit, the end of its name, its notes, or the file's comments."""
    stated = table.unit(name).casefold()
    words = re.split(r"[\s,;\"']+", re.sub(r"(?<=15) |[:.]", "", stated))
    words += [re.sub(r"(?<=[hdms]) (?=[hdms])", "", stated)]
    end = re.sub(rf"^.*?({_AXES[axis][0]})|[bj]?\d{{4}}0?|j|icrs|fk[45]|cont", "", plain_name(name))
    end += " " + re.sub(r"[\W_]", " ", name.casefold())
    prose = rf"\b({_AXES[axis][0]}|ascension|coord\w*|positions?|angles)\b[^,;\n]{{0,30}}?"
    prose += r"(?:\bin |[(\[:=] ?)(?:decimal )?(degrees|radians" + "|hours" * (axis == "ra") + ")"
    for text in (table.notes.get(name, ""), table.preamble):
        said = re.search(prose, text.casefold())
        end += f" {said[2]}" if said else ""
    for word in (*words, *end.split()):
        for spelling, degrees in _UNITS.items():
            if re.fullmatch(spelling, word):
                return degrees
    if re.search(r"arc|mas|min|sec|pix|^s(outh)?$|\d ?(deg|rad)|[mu](deg|rad)", stated):
        raise SlowglowError(f"{table.path}: column {name!r} is in {stated}; give degrees")
    return None


def _degrees(table: Table, name: str, axis: str, hours: bool) -> tuple[Floats, bool]:
    """NaN for an empty cell; and whether any was taken as degrees for want of a unit."""
    unit, spelt = _unit_deg(table, name, axis), np.full(len(table), np.nan)
    if simply_numbers(table.columns[name]()) is None:
        # A unit of "deg" over hh:mm:ss is a common slip, so only a mark or "d:m:s" means degrees.
        hours &= not re.search(r"d\W*m+\W*s", f"{name} {table.unit(name)}".casefold())
        cells = list(map(plain_number, table.cells(name)))
        for row, parsed in enumerate(map(parse_sexagesimal, cells)):
            if parsed is None:
                continue
            in_hours = parsed[1] == "h" or (hours and not parsed[1])
            if in_hours and (axis != "ra" or not 0 <= parsed[0] <= 24):
                cause = f"{cells[row]!r} is out of range; are RA and Dec swapped?"
                raise table.error(row, name, cause)
            spelt[row], cells[row] = parsed[0] * (15 if in_hours else 1), ""
        table = table.with_columns({name: cells})
    numbers = table.floats(name, empty=np.nan, largest=360)
    with np.errstate(over="ignore"):
        values = np.where(np.isnan(spelt), numbers * (unit or 1), spelt)
    low, high = (0, 360) if axis == "ra" else (-90, 90)
    if (outside := (values < low - 1e-9) | (values > high + 1e-9)).any():
        row = int(outside.argmax())
        raise table.error(row, name, f"{values[row]:g}° is outside {low} to {high}")
    return values.clip(low, high), unit is None and not np.isnan(numbers).all()


def _equatorial(table: Table, axis: str) -> list[str]:
    """By name, by UCD, or failing those by one word of the name, as in ra_deg_cont."""
    strict, word = (re.compile(rf"{a}(?:{_AXES[axis][0]}){_QUALIFIERS}\b") for a in ("", r"\b"))
    spaced = {n: re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", n).casefold() for n in table.columns}
    ucd = re.compile(rf"pos.eq.{axis}(;meta.main|_main)", re.IGNORECASE)
    names = (
        [name for name in table.columns if strict.fullmatch(plain_name(name))]
        or [name for name in table.columns if ucd.search(table.notes.get(name, ""))]
        or [n for n, s in spaced.items() if word.search(s) and not _NOT_A_POSITION.search(s)]
    )
    names = [name for name in names if name.startswith("_")] or names  # VizieR's own
    names = [name for name in names if name.lower() != "rad"] or names  # a radius
    frames = [_frame(table, name) for name in names]
    best = "J2000" if "J2000" in frames else max(frames, default="")
    return [name for name, frame in zip(names, frames, strict=True) if frame == best]


def _halves(cell: str) -> list[str]:
    """The two coordinates in one cell: at the second's sign, else at a comma, else halfway."""
    cell = plain_number(cell).strip("()[] ")
    if signed := re.fullmatch(r"(.*?[^\s,;eE])[\s,;]{0,9}([-+].*)", cell):
        return [signed[1], signed[2]]
    fields = re.split(r",\s+|;", cell)
    fields = fields if len(fields) > 1 else cell.split() if " " in cell else cell.split(",")
    return [" ".join(fields[: len(fields) // 2]), " ".join(fields[len(fields) // 2 :])]


def _in_two_columns(table: Table) -> tuple[Table, set[str]]:
    """Journals give each field a column (RAh RAm RAs DE- DEd DEm DEs), and some lists use one."""
    endings = r"[ _]|(?<=de)c|(?<=h)(our|r)s?$|(?<=d)eg$|(?<=m)in$|(?<=s)ec$"
    keys = {re.sub(endings, "", name.casefold()): name for name in table.columns}
    if {"rah", "ram", "ded", "dem"} <= keys.keys():
        fields = [("rah", "ram", "ras"), ("de-", "design", "ded", "dem", "des")]
        parts = [[keys[key] for key in axis if key in keys] for axis in fields]
        cells = [
            [" ".join(r).strip() for r in zip(*map(table.cells, p), strict=True)] for p in parts
        ]
        used, notes = {*parts[0], *parts[1]}, table.notes.get(keys["rah"], "")
    elif _equatorial(table, "ra") == _equatorial(table, "dec"):
        if not (both := [name for name in table.columns if _BOTH.fullmatch(plain_name(name))]):
            return table, set()
        pairs = list(map(_halves, table.cells(both[0])))
        cells = [[pair[i] for pair in pairs] for i in (0, 1)]
        used, notes = {both[0]}, f"{both[0]}: {table.notes.get(both[0], '')}"
    else:
        return table, set()
    rest = {name: column for name, column in table.columns.items() if name not in used}
    table = replace(table, columns=rest, notes={**table.notes, "ra": notes, "dec": notes})
    return table.with_columns({"ra": cells[0], "dec": cells[1]}), used


@dataclass(frozen=True)
class Positions:
    ra: Floats
    dec: Floats
    """ICRS degrees, NaN in a row with no position."""
    columns: set[str]
    """Those that they came from."""
    frames: set[str]
    bare: str | None
    """The column of right ascension, if it was taken as degrees for want of a unit."""


def _agreed(table: Table, names: list[str], axis: str, hours: bool) -> tuple[Floats, bool]:
    """As `_degrees`, from all the columns of one coordinate."""
    values, bare = _degrees(table, names[0], axis, hours)
    for other in names[1:]:
        second, also_bare = _degrees(table, other, axis, hours)
        if (differs := np.abs((second - values + 180) % 360 - 180) > _AGREE_DEG).any():
            cause = f"it disagrees with column {names[0]!r}; remove or rename one of them"
            raise table.error(int(differs.argmax()), other, cause)
        values, bare = np.where(np.isnan(values), second, values), bare and also_bare
    return values, bare


def _signed(table: Table, dec: Floats) -> Floats:
    if not (name := table.find("dec_sign", "de_sign", "hemisphere")):
        return dec
    south = np.array([c.lower() in ("s", "south", "-", "−", "-1") for c in table.cells(name)], bool)
    if plain_name(name) == "hemisphere" and (odd := south & (dec > 0)).any():  # perhaps galactic
        cause = "it is south, but the declination is not; call it dec_sign, or something else"
        raise table.error(int(odd.argmax()), name, cause)
    return np.where(south, -np.abs(dec), dec)


def _row_frames(table: Table, ra: str, dec: str, stating: list[str]) -> list[str]:
    """One a row, or one for all."""
    columns = ([f"{name} {cell}" for cell in table.cells(name)] for name in stating)
    said = [" ".join(row) for row in zip(*columns, strict=True)] or [""]
    of = {text: _frame(table, ra, text) for text in {*said, ""}}
    if _frame(table, dec, default=of[""]) != of[""]:
        raise SlowglowError(f"{table.path}: {ra!r} and {dec!r} differ in frame")
    within(table.path, len(set(of.values())), _MAX_FRAMES, "equinoxes")
    return [of[text] for text in said]


def positions(table: Table) -> Positions | None:
    """None if no column looks like a coordinate."""
    table, used = _in_two_columns(table)
    names, galactic = {axis: _equatorial(table, axis) for axis in _AXES}, False
    if not all(names.values()):
        marks = {a: re.compile(rf"((sky)?coords?)?({_AXES[a][1]})(deg)?") for a in _AXES}
        others = {a: [n for n in table.columns if marks[a].fullmatch(plain_name(n))] for a in _AXES}
        if not (galactic := all(others.values())):
            # Half a position is a mistake, but a jet's t_dec is not half a position.
            if any(plain_name(n).startswith(("ra", "de")) for n in names["ra"] + names["dec"]):
                raise no_column(table, "dec" if names["ra"] else "ra")
            return None
        names = others
    ra, bare = _agreed(table, names["ra"], "ra", hours=not galactic)
    dec = _signed(table, _agreed(table, names["dec"], "dec", hours=False)[0])
    ra_name, dec_name = names["ra"][0], names["dec"][0]
    if (alone := np.isnan(ra) != np.isnan(dec)).any():
        name = ra_name if np.isnan(ra[row := int(alone.argmax())]) else dec_name
        raise table.error(row, name, "it is empty; give both coordinates")
    stating = [name for name in table.columns if plain_name(name) in _FRAME_COLUMNS]
    frames = ["galactic"] if galactic else _row_frames(table, ra_name, dec_name, stating)
    for frame in set(frames) - {"J2000"}:
        rows = (np.array(frames) == frame) & ~np.isnan(ra)
        ra[rows], dec[rows] = icrs_deg(ra[rows], dec[rows], frame)
    used |= {*names["ra"], *names["dec"], *stating}
    return Positions(ra, dec, used, set(frames), ra_name if bare and not galactic else None)


def no_column(table: Table, axis: str) -> SlowglowError:
    names = list(table.columns)
    return SlowglowError(
        f"{table.path}: no column of {'right ascension' if axis == 'ra' else 'declination'} among "
        f"{', '.join(names[:12])}{', …' * (len(names) > 12)}; call it {axis}"
    )


def report(table: Table, found: Positions) -> None:
    """Say what was converted, and what may have been misread, in the whole of a table."""
    if converted := sorted(found.frames - {"J2000", "galactic"}):
        log.warning("%s: converting positions from %s to ICRS", table.path, ", ".join(converted))
    # 25, since precession may have moved a number of hours past 24.
    if found.bare and np.nanmax(found.ra) <= (25 if converted else 24):
        log.warning(
            "%s: every %s is under 24, so it may be in hours or radians, but is taken as degrees; "
            "call the column ra_deg, ra_hours or ra_rad",
            table.path,
            found.bare,
        )
