"""Tables as people have them: delimited text, VizieR exports, ECSV, VOTable and FITS."""

import gzip
import io
import logging
import math
import re
import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError
from .delimited import decode, split_table

log = logging.getLogger("slowglow")

_TOTALS = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_MINUS = str.maketrans("−–‐‑", "----")
_MISSING = frozenset(("", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none"))


def plain_name(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    bare = _BRACKETED.fullmatch(name)
    return re.sub(r"[\W_]", "", (bare[1] if bare else name).casefold())


def plain_number(cell: str) -> str:
    """A cell with an ASCII minus and no apostrophe to mark it as text; empty if it is missing."""
    cell = cell.translate(_MINUS).lstrip("'")
    return "" if cell.casefold() in _MISSING else cell


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text, or of numbers where the file stores them so."""

    path: Path
    columns: Mapping[str, Sequence[str] | Floats]
    lines: Sequence[int]
    """Where each row is: its line in a text file, otherwise its number from 1."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the columns that state one: in metadata, a row of units, or brackets after the name."""
    notes: Mapping[str, str] = field(default_factory=dict)
    """What else the file says of a column: its description, UCD and frame."""
    delimiter: str | None = None
    """None for VOTable and FITS."""

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> str | None:
        """The column called by the first of these names that any is, as `plain_name` sees it."""
        for wanted in map(plain_name, names):
            found = [name for name in self.columns if plain_name(name) == wanted]
            if len(found) > 1:
                raise SlowglowError(
                    f"{self.path}: the columns {found[0]!r} and {found[1]!r} mean the same; "
                    "remove or rename one"
                )
            if found:
                return found[0]
        return None

    def error(self, row: int, name: str, cause: str) -> SlowglowError:
        """An error about one cell; ``row`` counts from 0."""
        place = f"{'line' if self.delimiter else 'row'} {self.lines[row]}"
        return SlowglowError(f"{self.path}: {place}, column {name!r}: {cause}")

    def cells(self, name: str) -> Sequence[str]:
        """A column as text. Missing values are empty."""
        column = self.columns[name]
        if isinstance(column, np.ndarray):
            return [str(x) if x == x else "" for x in column.tolist()]
        return column

    def floats(self, name: str, *, empty: float | None = None, largest: float = math.inf) -> Floats:
        """A column as finite numbers. Missing values are refused, unless ``empty`` stands in.

        Decimal commas are understood. A column of nothing but the likes of "1,234" is ambiguous,
        unless semicolons part the cells or the ``largest`` sensible value is under a thousand.
        """
        column = self.columns[name]
        if isinstance(column, np.ndarray):
            values = column.astype(float)
        else:
            values = self._parse(name, column, largest)
        if (infinite := np.isinf(values)).any():
            raise self.error(int(infinite.argmax()), name, "it is infinite; give a number")
        if (missing := np.isnan(values)).any():
            if empty is None:
                raise self.error(int(missing.argmax()), name, "it is empty; give a number")
            values[missing] = empty
        return values

    def _parse(self, name: str, column: Sequence[str], largest: float) -> Floats:
        cells = [plain_number(cell) for cell in column]
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and largest >= 1000:
            both = any("." in cell for cell in cells)
            grouped = all(_GROUPED.fullmatch(cells[row]) for row in commas)
            if both or (grouped and self.delimiter != ";"):
                cause = "may hold a decimal comma or a thousands separator; use a decimal point"
                raise self.error(commas[0], name, f"{column[commas[0]]!r} {cause}")
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:  # Python alone would read 1_0 as ten
                values[row] = float(cell.replace(",", ".").replace("_", "?") or "nan")
            except ValueError:
                raise self.error(row, name, f"{column[row][:60]!r} is not a number") from None
        return values


def read_table(path: Path) -> Table:
    """The one table in a file, which may be gzipped. The format is told from the content."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise SlowglowError(f"{path}: a damaged gzip file; fetch it again") from None
    except OSError as error:
        raise SlowglowError(f"{path}: cannot read it ({error.strerror})") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SlowglowError(f"{path}: a spreadsheet or zip archive; save the table as CSV")
    if data.startswith(b"SIMPLE  ="):
        return _stored(path, data, "FITS")
    text = decode(path, data)
    if text[:1000].lstrip().startswith("<") and "<VOTABLE" in text[:10_000].upper():
        declaration = re.compile(r"\s*(<\?xml[^>]*>)?")  # its encoding is no longer true
        return _stored(path, declaration.sub("", text, count=1).encode(), "VOTable")
    if re.match(r"\s*<(!doctype html|html)", text[:1000], re.IGNORECASE):
        raise SlowglowError(f"{path}: a web page, not a table; export it as CSV, VOTable or FITS")
    found = split_table(path, text)
    bracketed = {name: _BRACKETED.fullmatch(name) for name in found.columns}
    units = {name: match[2] for name, match in bracketed.items() if match} | found.units
    table = Table(path, found.columns, found.lines, units, found.notes, found.delimiter)
    if len(table) > 1 and _is_totals(found.columns):
        log.warning("%s: line %d is taken for a row of totals, and left out", path, table.lines[-1])
        columns = {name: cells[:-1] for name, cells in found.columns.items()}
        return replace(table, columns=columns, lines=table.lines[:-1])
    return table


def _is_totals(columns: Mapping[str, Sequence[str]]) -> bool:
    """Whether the last row is a spreadsheet's sum: its only word says so, unlike those above."""
    words = [cells for cells in columns.values() if re.search(r"[^\W\deE]", cells[-1])]
    return (
        len(words) == 1
        and bool(_TOTALS.fullmatch(words[0][-1]))
        and words[0][-1] not in words[0][:-1]
    )


def _stored(path: Path, data: bytes, kind: str) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # few archives keep to the letter of either standard
            tables = _fits_tables(data) if kind == "FITS" else _vo_tables(data)
    except Exception as error:  # astropy's parsers raise nearly every kind
        raise SlowglowError(f"{path}: a damaged {kind} file ({error}); export it again") from None
    if len(tables) > 1:
        tables = [table for table in tables if table.n_rows] or tables[:1]
    if len(tables) != 1:
        raise SlowglowError(f"{path}: it holds {len(tables)} tables; export exactly one")
    (table,) = tables
    columns = {name: _column(values) for name, values in table.columns.items() if values.ndim == 1}
    units = {name: str(unit) for name, unit in table.units.items() if unit}
    return Table(path, columns, range(1, table.n_rows + 1), units, table.notes)


@dataclass(frozen=True)
class _Stored:
    n_rows: int
    columns: dict[str, Any]
    units: dict[str, object]
    notes: dict[str, str]


def _column(values: Any) -> Sequence[str] | Floats:
    if values.dtype.kind == "f":
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    cells = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in values.tolist())
    return ["" if cell is None else str(cell).strip() for cell in cells]


def _fits_tables(data: bytes) -> list[_Stored]:
    from astropy.io import fits

    tables = []
    with fits.open(io.BytesIO(data)) as file:
        for hdu in file:
            if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                continue
            header, names = hdu.header, hdu.columns.names
            frame = f"{header.get('RADESYS', '')} {header.get('EQUINOX', '')}"
            notes = {
                name: " ".join(str(header.get(f"{key}{n}", "")) for key in ("TUCD", "TCOMM"))
                + f" {header.comments[f'TTYPE{n}']} {frame}"
                for n, name in enumerate(names, 1)
            }
            columns = {name: np.array(hdu.data[name]) for name in names}
            if isinstance(hdu, fits.TableHDU):  # astropy would read a blank number as 0
                columns = {name: np.asarray(hdu.data)[name].copy() for name in names}
            units = {column.name: column.unit for column in hdu.columns}
            tables.append(_Stored(len(hdu.data), columns, units, notes))
    return tables


def _vo_tables(data: bytes) -> list[_Stored]:
    from astropy.io import votable

    document = votable.parse(io.BytesIO(data), verify="ignore")
    frames = {one.ID: f"{one.system} {one.equinox or ''}" for one in document.iter_coosys()}
    only = next(iter(frames.values())) if len(frames) == 1 else ""
    tables = []
    for table in document.iter_tables():
        fields = {one.name: one for one in table.fields}
        stored = dict(zip(map(id, table.fields), table.array.dtype.names, strict=True))
        notes = {
            name: f"{one.ucd or ''} {one.description or ''} {frames.get(one.ref, only)}"
            for name, one in fields.items()
        }
        columns = {name: table.array[stored[id(one)]] for name, one in fields.items()}
        units = {name: one.unit for name, one in fields.items()}
        tables.append(_Stored(len(table.array), columns, units, notes))
    return tables
