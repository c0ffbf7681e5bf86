"""Named positions from a table: a catalogue of known sources, or a list to monitor."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from ...schemas.catalog import Catalog
from ...schemas.errors import SlowglowError
from ...stages.followup.angles import sexagesimal
from ..process.progress import log
from .measures import Measures
from .positions import no_column, positions, report
from .read import open_table, open_tables
from .table import Table, plain_name, plain_number
from .text import within

_NAMES = (
    *("name", "componentname", "compname", "sourcename", "objectname", "mainid", "designation"),
    *("iauname", "jname", "psrj", "source", "object", "target", "identifier", "sourceid"),
    *("objectid", "id"),
)
_PIECE_ROWS = 20_000
_MAX_MONITORED = 2000
"""Each costs a whole light curve a day."""
_MAX_NAME_BYTES = 512 << 20


def _names(table: Table, column: str) -> list[str]:
    """Empty for the likes of "N/A"."""
    return [" ".join(cell.split()) if plain_number(cell) else "" for cell in table.cells(column)]


def _name_column(table: Table, taken: set[str]) -> str | None:
    """By its name or UCD; else the first column of distinct words, as surveys name theirs."""
    by_name = {plain_name(name): name for name in reversed(list(table.columns))}
    named = [by_name[name] for name in _NAMES if name in by_name]
    named += [
        n for n in table.columns if re.search("meta.id;meta.main|ID_MAIN", table.notes.get(n, ""))
    ]
    named.sort(key=lambda name: 2 * _names(table, name).count("") > len(table))
    # Not positions in a frame that was passed over, VizieR's link, or classes.
    never = re.compile(r"(ra|dec?)[bj]?\d*|full|.*(code|flag|type)")
    others = (n for n in table.columns if n not in taken and not never.fullmatch(plain_name(n)))
    for name in (*named, *others):
        cells = list(filter(None, _names(table, name)))
        words = [cell for cell in cells[:100] if re.search(r"[^\W\deE]|\d[-+]\d", cell)]
        # Numbers that repeat are counted within something else, such as an island.
        if name in named and (words or 0 < len(set(cells)) == len(cells)):
            return name
        if 2 * len(set(words)) > min(len(table), 100):
            return name
    return None


def _catalog(pieces: Iterator[Table], *, fluxes: bool) -> Catalog:
    first = next(pieces)
    if (whole := positions(first)) is None:
        raise no_column(first, "ra")
    path, label = first.path, _name_column(first, whole.columns)
    measures, problem = Measures(first, label) if fluxes else None, None
    parts, lost, placed, count, longest = [], 0, 0, 0, 0
    for table in chain([first], pieces):
        found = (whole if table is first else positions(table)) or whole
        whole = replace(whole, frames=whole.frames | found.frames)
        if (keep := ~np.isnan(found.ra)).sum() < len(table):
            lost += len(table) - int(keep.sum())
            problem = problem or table.error(int(keep.argmin()), min(found.columns), "no position")
        placed += int(keep.sum())
        if measures:
            measures.add(table, keep)
        cells = _names(table, label) if label else [""] * len(table)
        names = [
            (cell or "J" + "".join(sexagesimal(*at)).replace(":", "")).encode()
            for cell, *at, kept in zip(
                cells, found.ra.tolist(), found.dec.tolist(), keep.tolist(), strict=True
            )
            if kept
        ]
        count, longest = count + len(names), max(longest, *map(len, names), 0)
        within(path, count * longest, _MAX_NAME_BYTES, "bytes of names (rows × the longest)")
        parts.append((np.array(names, np.bytes_), found.ra[keep], found.dec[keep]))
    if not placed:
        raise SlowglowError(f"{path}: the table has no rows with a position")
    if lost:
        log.warning("%s; rows left out for that: %d", problem, lost)
    encoded, ra, dec = map(np.concatenate, zip(*parts, strict=True))
    if count:
        report(first, replace(whole, ra=ra))
    places = Catalog(encoded, ra, dec, np.full(count, np.nan))
    return measures.applied(places) if measures else places


def read_catalog(path: Path) -> Catalog:
    """ICRS positions, names and fluxes. A row without a name is called after its position."""
    with open_tables(path, _PIECE_ROWS) as pieces:
        return _catalog(pieces, fluxes=True)


def read_monitored(path: Path) -> Catalog:
    """A short list of positions, without fluxes."""
    with open_table(path, _MAX_MONITORED) as table:
        return _catalog(iter([table]), fluxes=False)
