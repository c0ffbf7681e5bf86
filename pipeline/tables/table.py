"""Rows of a table, whatever file they came from, with what that file says of its columns."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import SlowglowError

Column = list[str] | Floats

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_BRACKETED = re.compile(r"([^(\[]+)[(\[]([^()\[\]]*)[)\]](.*)")
_SURELY_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. ])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}( )\d{3}(?: \d{3})*")
_NUMBER = re.compile(r"[-+]?(\d+( \d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d\d?)?")
_ASCII = str.maketrans("−–‐‑－．\xa0\u202f", "-----.  ")
_MISSING = frozenset(("", "*", "-", "--", "---", "...", "na", "n/a", "#n/a", "nan", "null", "none"))


def squeezed(name: str) -> str:
    """A column's name without case or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def plain_name(name: str) -> str:
    """As `squeezed`, and without a unit in brackets."""
    return squeezed(_BRACKETED.sub(r"\1", name))


def plain_number(cell: str) -> str:
    """A cell with an ASCII minus and no apostrophe to mark it as text; empty if it is missing."""
    cell = (cell if cell.isascii() else cell.translate(_ASCII)).lstrip("'")
    return "" if cell.lower() in _MISSING else cell


def simply_numbers(column: Column) -> Floats | None:
    """The quick way through a column that holds only ordinary numbers."""
    with suppress(ValueError):  # Python alone would read 1_0 as ten
        if isinstance(column, np.ndarray) or "_" not in "".join(column):
            return np.array(column, float)
    return None


@dataclass(frozen=True)
class Table:
    path: Path
    columns: Mapping[str, Callable[[], Column]]
    """Trimmed text, or numbers where the file stores them so. Few are ever asked for."""
    lines: Sequence[int] = ()
    """Where each row is: its line in a text file, otherwise its number from 1."""
    units: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)
    """What else the file says of a column: its description, UCD and frame."""
    preamble: str = ""
    """What it says of the whole: titles, comments and keywords."""
    delimiter: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def with_columns(self, new: Mapping[str, Column]) -> "Table":
        return replace(self, columns={**self.columns, **{n: c.copy for n, c in new.items()}})

    def masked(self) -> "Table":
        """Without the cells that astropy's columns such as ``flux.mask`` hide."""

        def shown(name: str) -> Column:
            hidden = (cell.lower() in ("true", "t", "1") for cell in self.cells(f"{name}.mask"))
            return ["" if gone else c for c, gone in zip(self.cells(name), hidden, strict=True)]

        masks = {f"{name}.mask" for name in self.columns} & set(self.columns)
        columns = {
            name: partial(shown, name) if f"{name}.mask" in masks else column
            for name, column in self.columns.items()
            if name not in masks
        }
        return replace(self, columns=columns)

    def find(self, *names: str) -> str | None:
        """The column called by the first of these names that any is, as `plain_name` sees it."""
        for wanted in map(plain_name, names):
            if found := [name for name in self.columns if plain_name(name) == wanted]:
                return self.only(found)
        return None

    def only(self, names: Sequence[str]) -> str:
        if len(names) > 1:
            cause = f"the columns {names[0]!r} and {names[1]!r} mean the same; remove or rename one"
            raise SlowglowError(f"{self.path}: {cause}")
        return names[0]

    def unit(self, name: str) -> str:
        """As stated in metadata, a row of units, or brackets after the name."""
        return self.units.get(name) or " ".join(re.findall(r"[(\[]([^()\[\]]*)[)\]]", name))

    def error(self, row: int, name: str, cause: str) -> SlowglowError:
        """An error about one cell; ``row`` counts from 0."""
        place = f"{'line' if self.delimiter else 'row'} {self.lines[row]}"
        return SlowglowError(f"{self.path}: {place}, column {name!r}: {cause}")

    def cells(self, name: str) -> list[str]:
        """A column as text. Missing values are empty."""
        if isinstance(column := self.columns[name](), np.ndarray):
            return [str(x).removesuffix(".0") if x == x else "" for x in column.tolist()]
        return column

    def floats(self, name: str, *, empty: float | None = None, largest: float = math.inf) -> Floats:
        """A column as finite numbers. Missing values are refused, unless ``empty`` stands in.

        Decimal commas are understood. A column of nothing but the likes of "1,234" is ambiguous,
        unless semicolons part the cells or the ``largest`` sensible value is under a thousand.
        """
        if (values := simply_numbers(self.columns[name]())) is None:
            values = self._parse(name, largest)
        if (infinite := np.isinf(values)).any():
            raise self.error(int(infinite.argmax()), name, "it is infinite; give a number")
        if (missing := np.isnan(values)).any():
            if empty is None:
                raise self.error(int(missing.argmax()), name, "it is empty; give a number")
            values[missing] = empty
        return values

    def numbers(self, name: str, largest: float = math.inf) -> tuple[Floats, SlowglowError | None]:
        """As `floats`, with NaN for whatever is no number; the first such cell is the error."""
        try:
            return self.floats(name, empty=np.nan, largest=largest), None
        except SlowglowError as error:
            cells = [c * bool(_NUMBER.fullmatch(c)) for c in map(plain_number, self.cells(name))]
            return self.with_columns({name: cells}).floats(
                name, empty=np.nan, largest=largest
            ), error

    def _parse(self, name: str, largest: float) -> Floats:
        cells = [plain_number(cell) for cell in self.cells(name)]
        for row, cell in enumerate(cells):
            if found := _SURELY_GROUPED.fullmatch(cell) or (
                largest >= 1000 and _SPACED.fullmatch(cell)
            ):
                cells[row] = cell.replace(found[1], "")
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and largest >= 1000:
            grouped = all(_GROUPED.fullmatch(cells[row]) for row in commas)
            if any("." in cell for cell in cells) or (grouped and self.delimiter != ";"):
                cause = "may hold a decimal comma or a thousands separator; use a decimal point"
                raise self.error(commas[0], name, f"{cells[commas[0]][:60]!r} {cause}")
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = float(cell.replace(",", ".").replace("_", "?") or "nan")
            except ValueError:
                raise self.error(row, name, f"{cell[:60]!r} is not a number") from None
        return values
