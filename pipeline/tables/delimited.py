"""Finding the delimiter, header and units of a text table, and streaming its rows.

This is not left to astropy, whose text readers hold the whole file several times over, lose the
line numbers, and take a title or a row of units for data.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from ...schemas.errors import SlowglowError
from ..process.progress import log
from .stored import astropy_header
from .table import Table
from .text import within

_Row = tuple[int, str, list[str]]
"""A line's number, its text and its cells, which are not yet trimmed."""

_HEAD_LINES, _SAMPLE_ROWS, _MAX_COLUMNS = 5000, 200, 2000
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #REF!
_NUMERIC = re.compile(r"\s*'?(?:[-+−–]|[NS](?= ?\d+[: °]))?\s?[.,]?\d[-+−–\d.,:\shdmsNSeE°º'\"′″]*")
_UNIT = re.compile(
    r"deg(rees?)?|°|rad(ians?)?|h|hrs?|hour(s|angle)?|d|days?|s|min|yr|arc(min|sec)|mas|mag|mjd"
    r"|[muµ]?jy(/beam)?|[kmg]?hz|[kmg]?pc|[hd]+[: ]?m+[: ]?s+(\.s+)?|[hd]+\.[hd]+|-*",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
_SPACED = re.compile(  # with neither a fraction nor a sign, its six fields could be any six
    r"(?<!\S)(\d\d?) +(\d\d?) +(\d\d?\.\d*|\d\d?(?= +[-+−])) +([-+−]?\d\d?) +(\d\d?) +(?=\d)"
)
_LETTERED = re.compile(r"(?<=\d[hdm°'′]) (?=\d)|(?<=[\d\"″s]) (?=[NS](?!\S))")
_DESCRIBED = re.compile(r"#Column\s+(\S+)()\s(.*)|field\[(\w+)\] *= *[^_\s]*_?(\S*)(.*)")


def _rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[_Row]:
    """The lines that are neither comments nor blank."""
    numbered, blank = enumerate(lines, 1), f' \t\n\xa0"{delimiter}'
    for number, line in numbered:
        if not line.strip(blank) or ("#" in line and _COMMENT.match(line)):
            continue
        if '"' not in line:
            yield number, line, line.split(None if delimiter == " " else delimiter)
            continue
        first = line.strip().replace("\t", " ") + "\n" if delimiter == " " else line
        # A stray mark pairs up with a later one, or none, and would swallow the rows between.
        more = chain([first], (text for _, text in islice(numbered, 20)), ["\0"])
        try:
            cells = next(csv.reader(more, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = ["\0"]
        rows = (cell.count(delimiter) >= max(len(cells) - 1, 2) for cell in cells if "\n" in cell)
        if "\0" in cells[-1] or any(rows):
            raise SlowglowError(f"{path}: line {number} opens a quotation mark that is not closed")
        yield number, line, cells


def _fitted(row: _Row, width: int, delimiter: str) -> list[str] | None:
    """A row's cells, if it can be read as so many. Spaces may also be inside names and angles."""
    _, line, cells = row
    if len(cells) == width:
        return cells
    if delimiter != " ":  # empty cells may be left off the end of a row, or added to it
        return None if "".join(cells[width:]).strip() else cells + [""] * (width - len(cells))
    joined = _LETTERED.sub("", _SPACED.sub(r"\1:\2:\3  \4:\5:", line.strip()))
    ways = (joined.split(), *(re.split(r"\s\s+|\t", text) for text in (line.strip(), joined)))
    return next((cells for cells in ways if len(cells) == width), None)


def _is_rule(line: str) -> bool:
    ruled = ("--" in line or "==" in line) and not line.strip("-=:+|;, \t\n")
    return ruled or line.startswith("```")


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(c.strip()) for c in _BRACKETS.sub("", "\0".join(cells)).split("\0"))


def _layout(path: Path, head: list[str], delimiter: str) -> tuple[float, _Row, _Row | None] | None:
    """The share of rows that fit the header, the header, and the row of units below it."""
    sample = [r for r in islice(_rows(path, head, delimiter), _SAMPLE_ROWS) if not _is_rule(r[1])]
    numbers = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in row[2]) for row in sample]
    enough = min(max(numbers, default=0), 2) or 1
    end = next((i for i, count in enumerate(numbers) if count >= enough), len(sample))
    above, data = [r for r, n in zip(sample[:end], numbers, strict=False) if not n], sample[end:]
    words = [row for row in above if not _is_units(row[2])]
    for number, line in reversed(list(enumerate(head[: data[0][0] - 1 if data else 0], 1))):
        if _COMMENT.match(line):  # NumPy puts a mark before the header; PSRCAT calls a column "#"
            for text in (line.replace("#", " ", 1), line.replace("#", "N", 1)):
                for *_, cells in _rows(path, [text.replace('"', " ")], delimiter):
                    if len(data[0][2]) - len(cells) in (0, 4):  # 4: a position in six fields
                        (above if _is_units(cells[1:]) else words).append((number, line, cells))
    if delimiter == " ":
        words += [
            (n, line, re.split(r"\s\s+|\t", line.strip()))
            for n, line, c in above
            if not _is_units(c)
        ]

    def rank(row: _Row) -> tuple[bool, bool, int]:
        """The fullest row of words that the data fits. Titles have fewer cells."""
        filled = sum(any(map(str.isalpha, cell)) for cell in row[2])
        fits = filled > 1 and (not data or _fitted(data[0], len(row[2]), delimiter) is not None)
        return fits, filled > 1 and not _COMMENT.match(row[1]), 0 if "#" in row[1][:1] else filled

    if (header := max(words, key=rank, default=None)) is None:
        return None
    fits = [_fitted(row, len(header[2]), delimiter) is not None for row in data]
    share = (
        0.5 + 0.5 * (sum(fits) + 0.1) / (len(fits) + 1) if len(header[2]) > 1 else 0.1 * all(fits)
    )
    below = min((row for row in above if row[0] > header[0]), default=None)
    ruled = below is not None and _is_rule("".join(head[below[0] : below[0] + 1]))
    stated = below and (ruled or _is_units(below[2]) or _is_units(below[2][1:] or ["?"]))
    # Spaces part the cells only if nothing else does: names and sexagesimal angles hold them too.
    return share / (2 if delimiter == " " else 1), header, below if stated else None


def _units(header: _Row, row: _Row, delimiter: str) -> dict[int, str]:
    """By column. Where spaces leave gaps in the row, each unit is of the name that is above it."""
    if delimiter != " " or len(row[2]) == len(header[2]):
        return dict(enumerate(row[2][: len(header[2])]))
    middles = [header[1].find(name) + len(name) / 2 for name in header[2]]
    return {
        min(range(len(middles)), key=lambda i: abs(2 * middles[i] - sum(unit.span()))): unit[0]
        for unit in islice(re.finditer(rf"{_BRACKETS.pattern}|\S+", row[1]), len(middles))
    }


def _described(path: Path, head: list[str]) -> tuple[Table, str]:
    """What ECSV, VizieR or HEASARC's TDAT says of the columns, and the possible delimiters."""
    if head[0].startswith("# %ECSV"):
        return astropy_header(path, [line[2:-1] for line in head[1:] if line[:2] == "# "])
    found = [m.groups()[:3] if m[1] else m.groups()[3:] for m in map(_DESCRIBED.match, head) if m]
    table = Table(path, {}, (), {n: u for n, u, _ in found}, {n: note for n, _, note in found})
    if stated := re.fullmatch(r'"?sep=([^\w"\n])"?\W*', head[0]):
        head[0] = ""
    elif head[0].startswith("<HEADER>"):
        for i, line in enumerate(head[: head.index("<DATA>\n") + 1 if "<DATA>\n" in head else 0]):
            head[i] = "|".join(line.split()[2:]) if line.startswith("line[1]") else f"#{line}"
    return table, stated[1] if stated else "\t|;, "


def split_tables(path: Path, lines: Iterator[str], size: int) -> Iterator[Table]:
    """``size`` rows at a time, without comments, rules, units and empty rows."""
    head = list(islice(lines, _HEAD_LINES)) or [""]
    (table, delimiters), options, problem = _described(path, head), [], None
    for delimiter in delimiters:
        try:
            options += [(*found, delimiter)] if (found := _layout(path, head, delimiter)) else []
        except SlowglowError as error:
            problem = error
    best = max(options, key=lambda option: option[0], default=None)
    if best is None or (problem and best[0] < 0.6):
        cause = "the table needs one, with cells parted by commas, semicolons, tabs, bars or spaces"
        raise problem or SlowglowError(f"{path}: no row of column names was found; {cause}")
    _, header, unit_row, delimiter = best
    within(path, width := len(header[2]), _MAX_COLUMNS, "columns")
    index: dict[str, int] = {}
    for i, cell in enumerate(header[2]):
        name = " ".join(cell.split())[:200] or f"column {i + 1}"
        index[f"{name} (column {i + 1})" if name in index else name] = i
    stated = _units(header, unit_row, delimiter) if unit_row else {}
    units = {name: stated.get(i, "").strip('[]()"- \n') for name, i in index.items()}
    said = (t for n, t in enumerate(head, 1) if n < header[0] or (n > header[0] and t[:1] == "#"))
    preamble = table.preamble or "".join(t for t in said if not _DESCRIBED.search(t[:200]))
    units = {**table.units, **{name: unit for name, unit in units.items() if unit}}
    table = replace(table, units=units, preamble=preamble, delimiter=delimiter)

    def filled(rows: list[list[str]], numbers: list[int]) -> Table:
        columns = {n: partial(lambda i: [r[i].strip() for r in rows], i) for n, i in index.items()}
        return replace(table, columns=columns, lines=numbers)

    start, repeats = (unit_row or header)[0], (header[2], unit_row and unit_row[2], ["<END>\n"])
    rows: list[list[str]] = []
    numbers: list[int] = []
    for row in _rows(path, chain(head, lines), delimiter):
        if row[0] <= start or row[2] in repeats:
            continue
        if _is_rule(row[1]):
            if rows and table.notes:  # VizieR rules off each header
                raise SlowglowError(f"{path}: a second table begins at line {row[0]}; export one")
            continue
        if (cells := _fitted(row, width, delimiter)) is None:
            raise SlowglowError(
                f"{path}: line {row[0]} has {len(row[2])} cells and the header {width}; put "
                "quotation marks around any cell that holds the delimiter, and one table in a file"
            )
        if len(rows) == size:
            yield filled(rows, numbers)
            rows, numbers = [], []
        rows.append(cells)
        numbers.append(row[0])
    words = [c.strip() for c in rows[-1] if re.search(r"[^\W\deE]", c)] if len(rows) > 1 else []
    if re.fullmatch(r"((grand )?totals?|sum):?", " ".join(words), re.IGNORECASE):
        log.warning("%s: line %d is taken for a row of totals, and left out", path, numbers.pop())
        rows.pop()
    yield filled(rows, numbers)
