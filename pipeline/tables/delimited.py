"""Finding the encoding, delimiter, header and units of a table in a text file."""

import codecs
import csv
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...schemas.errors import SlowglowError

log = logging.getLogger("slowglow")

_Row = tuple[int, list[str]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t|;, "
_SAMPLE_ROWS = 200
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #REF!
_NUMERIC = re.compile(r"'?[-+−–]?\s?[.,]?\d[\d.,:\shdms°º'\"′″]*([eE][-+]?\d+)?")
_UNIT = re.compile(
    r"[\[(\"]?(deg(rees?)?|°|rad(ians?)?|h|hours?|d|days?|s|min|yr|arc(min|sec)|mas|mag|mjd"
    r"|[muµ]?jy(/beam)?|[kmg]?hz|[kmg]?pc|[hd]+:?m+:?s+(\.s+)?|-+)[\])\"]?",
    re.IGNORECASE,
)
_VIZIER_COLUMN = re.compile(r"#Column\s+(\S+)\s+(.*)")


@dataclass(frozen=True)
class Delimited:
    columns: dict[str, list[str]]
    lines: list[int]
    units: dict[str, str]
    notes: dict[str, str]
    delimiter: str


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def decode(path: Path, data: bytes) -> str:
    """Unicode of any kind; failing that Windows-1252, as spreadsheets save it, with a warning."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(True)))
        if "\0" not in text:
            log.warning(
                "%s: line %d is not UTF-8, so it is read as Windows-1252; if names look wrong, "
                "save it as UTF-8",
                path,
                data.count(b"\n", 0, error.start) + 1,
            )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise SlowglowError(f"{path}: line {line} is binary; give CSV, ECSV, VOTable or FITS")
    return re.sub("\r\n?", "\n", re.sub("[\ufeff\u200b\x1a]", "", text))


def _rows(path: Path, lines: Sequence[str], delimiter: str) -> Iterator[_Row]:
    """The rows that hold anything, each with the number of its first line."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _COMMENT.match(line):
            continue
        if delimiter == " ":
            line = line.strip().replace("\t", " ")
        if '"' not in line:
            cells = line.split(None if delimiter == " " else delimiter)
        else:
            cells = _quoted(path, number, line, numbered, delimiter)
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells


def _quoted(
    path: Path, number: int, line: str, rest: Iterator[tuple[int, str]], delimiter: str
) -> list[str]:
    unclosed = SlowglowError(f"{path}: line {number} opens a quotation mark that is not closed")

    def continued() -> Iterator[str]:
        yield line + "\n"
        yield from (more + "\n" for _, more in islice(rest, 20))
        raise unclosed

    try:
        cells = next(csv.reader(continued(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise unclosed from None
    # A stray mark pairs up with a later one, and would swallow the rows between them.
    if any("\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 2) for cell in cells):
        raise unclosed
    return cells


def _is_rule(cells: list[str]) -> bool:
    return "--" in (text := "".join(cells)) and not text.strip("-=:+ ")


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _header(sample: list[_Row]) -> _Row | None:
    """The fullest row of words above the first row of numbers. Titles have fewer cells."""
    numbers = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) for _, cells in sample]
    enough = min(max(numbers, default=0), 2) or 1
    end = next((i for i, count in enumerate(numbers) if count >= enough), len(sample))
    above = zip(sample[:end], numbers, strict=False)
    words = [row for row, count in above if not count and not _is_rule(row[1])]
    width = len(sample[end][1]) if end < len(sample) else None
    return max(words, key=lambda row: (len(row[1]) == width, _filled(row[1])), default=None)


def _commented_header(path: Path, lines: Sequence[str], first: _Row, delimiter: str) -> _Row | None:
    """The last comment above the data that has a word for each column, as NumPy writes it."""
    for number in range(first[0] - 1, 0, -1):
        for _, cells in _rows(path, [lines[number - 1].lstrip("# ")], delimiter):
            if len(cells) == len(first[1]) and not _is_rule(cells):
                return number, cells
    return None


def _layout(path: Path, lines: Sequence[str], delimiters: str) -> tuple[str, _Row]:
    """The delimiter under which most rows are as wide as the header, and that header."""
    options, problem = [], None
    for delimiter in delimiters:
        try:
            sample = list(islice(_rows(path, lines, delimiter), _SAMPLE_ROWS))
        except SlowglowError as error:
            problem = error
            continue
        header = _header(sample)
        if sample and header is None:
            header = _commented_header(path, lines, sample[0], delimiter)
        if header is not None and _filled(header[1]) > 1:
            widths = [len(cells) for number, cells in sample if number > header[0]]
            alike = sum(1 if n == len(header[1]) else 0.5 * (n > 1) for n in widths)
            options.append((alike / max(len(widths), 1), delimiter, header))
    # Spaces part the cells only if nothing else does: names and sexagesimal angles hold them too.
    marked = [option for option in options if option[1] != " " and option[0] >= 0.5]
    if problem and not marked:
        raise problem
    if not options:
        raise SlowglowError(
            f"{path}: no row of column names was found; the table needs one, with cells parted "
            "by commas, semicolons, tabs, bars or spaces"
        )
    return max(marked or options, key=lambda option: option[0])[1:]


def _ecsv(path: Path, lines: Sequence[str]) -> tuple[str, dict[str, str], dict[str, str]]:
    from astropy.table.meta import get_header_from_yaml

    end = next((i for i, line in enumerate(lines) if line[:1] not in ("#", "")), len(lines))
    try:
        meta = get_header_from_yaml([line[2:] for line in lines[1:end] if line[:2] == "# "])
        units = {one["name"]: str(one["unit"]) for one in meta["datatype"] if "unit" in one}
        notes = {one["name"]: str(one.get("description", "")) for one in meta["datatype"]}
        for name, stored in meta.get("meta", {}).get("__serialized_columns__", {}).items():
            notes |= {f"{name}.{axis}": str(stored.get("frame", "")) for axis in ("ra", "dec")}
        return meta.get("delimiter", " "), units, notes
    except Exception:  # any YAML at all may be there
        raise SlowglowError(f"{path}: its ECSV header is damaged; export it again") from None


def _named(header: list[str]) -> list[str]:
    """Unnamed columns get their number, and repeated names are kept apart by a suffix."""
    names: list[str] = []
    for number, name in enumerate(header, 1):
        name = " ".join(name.split()) or f"column {number}"
        while name in names:
            name += "_"
        names.append(name)
    return names


def split_table(path: Path, text: str) -> Delimited:
    """The columns below the header, without comments, rules, units and empty rows."""
    lines, delimiters = text.split("\n"), _DELIMITERS
    units: dict[str, str] = {}
    notes = {found[1]: found[2] for line in lines[:2000] if (found := _VIZIER_COLUMN.match(line))}
    if stated := re.fullmatch(r'"?sep=(.)"?\W*', lines[0]):
        lines[0], delimiters = "", stated[1]
    elif lines[0].startswith("# %ECSV"):
        delimiters, units, notes = _ecsv(path, lines)
    delimiter, (start, header) = _layout(path, lines, delimiters)
    names, width = _named(header), len(header)
    needed = max(i for i, name in enumerate(header) if name) + 1

    def body() -> Iterator[_Row]:
        return (row for row in _rows(path, lines, delimiter) if row[0] > start)

    top = list(islice(body(), 2))
    ruled = len(top) == 2 and _is_rule(top[1][1]) and not any(map(_NUMERIC.fullmatch, top[0][1]))
    if top and not _is_rule(top[0][1]):
        cells = top[0][1]
        if ruled or (any(cells[1:]) and all(map(_UNIT.fullmatch, filter(None, cells[1:])))):
            pairs = zip(names, cells, strict=False)
            units |= {name: unit.strip('[]()"') for name, unit in pairs if unit.strip("-")}
            start = top[0][0]

    columns: list[list[str]] = [[] for _ in names]
    numbers: list[int] = []
    for number, cells in body():
        if cells == header or _is_rule(cells):
            if numbers and notes and cells != header:
                raise SlowglowError(f"{path}: a second table begins at line {number}; export one")
            continue
        # Empty cells may be left off the end of a row, but with spaces any cell may be the one.
        if any(cells[width:]) or (len(cells) < needed and delimiter == " "):
            raise SlowglowError(
                f"{path}: line {number} has {len(cells)} cells and the header {width}; put "
                "quotation marks around any cell that holds the delimiter, and one table in a file"
            )
        cells += [""] * (width - len(cells))
        for column, cell in zip(columns, cells, strict=False):
            column.append(cell)
        numbers.append(number)
    return Delimited(dict(zip(names, columns, strict=True)), numbers, units, notes, delimiter)
