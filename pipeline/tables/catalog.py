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
from .fluxes import flux_column
from .positions import no_column, positions, report
from .read import open_table, open_tables
from .table import Table, plain_name
from .text import within

_NAMES = (
    *("name", "sourcename", "objectname", "mainid", "designation", "iauname", "jname", "psrj"),
    *("componentname", "compname", "source", "object", "target", "identifier", "sourceid"),
    *("objectid", "id"),
)
_PIECE_ROWS = 20_000
_MAX_MONITORED = 2000
"""Each costs a whole light curve a day."""
_MAX_NAME_BYTES = 512 << 20


def _name_column(table: Table, taken: set[str]) -> str | None:
    """By its name or UCD; else the first column of distinct words, as surveys name theirs."""
    by_name = {plain_name(name): name for name in reversed(list(table.columns))}
    named = [by_name[name] for name in _NAMES if name in by_name]
    named += [
        n for n in table.columns if re.search("meta.id;meta.main|ID_MAIN", table.notes.get(n, ""))
    ]
    angle = re.compile(r"(ra|dec?)[bj]?\d*|full")  # in a frame that was passed over; VizieR's link
    others = (n for n in table.columns if n not in taken and not angle.fullmatch(plain_name(n)))
    for name in (*named, *others):
        cells = list(filter(None, table.cells(name)))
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
    flux = (
        flux_column(first, " ".join([label, *first.cells(label)[:1]]) if label else "")
        if fluxes
        else None
    )
    duplicate = first.find("duplicate_flag", "dupflag")  # VLASS: 2 marks a second sighting
    problems: dict[str, SlowglowError] = {}
    parts, lost, count, longest = [], 0, 0, 0
    for table in chain([first], pieces):
        found = (whole if table is first else positions(table)) or whole
        whole = replace(whole, frames=whole.frames | found.frames)
        if (keep := ~np.isnan(found.ra)).sum() < len(table):
            lost += len(table) - int(keep.sum())
            problems.setdefault(
                "position", table.error(int(keep.argmin()), min(found.columns), "no position")
            )
        if duplicate and fluxes:
            keep &= np.array(table.cells(duplicate)) != "2"
        values, problem = flux.read(table) if flux else (np.full(len(table), np.nan), None)
        if problem and problems.setdefault("flux", problem) is problem:
            log.warning("%s; such fluxes are taken as unknown", problem)
        cells = table.cells(label) if label else [""] * len(table)
        names = [
            (" ".join(cell.split()) or "J" + "".join(sexagesimal(*at)).replace(":", "")).encode()
            for cell, *at, kept in zip(
                cells, found.ra.tolist(), found.dec.tolist(), keep.tolist(), strict=True
            )
            if kept
        ]
        count, longest = count + len(names), max(longest, *map(len, names), 0)
        within(path, count * longest, _MAX_NAME_BYTES, "bytes of names (rows × the longest)")
        parts.append((np.array(names, np.bytes_), found.ra[keep], found.dec[keep], values[keep]))
    if not count:
        raise SlowglowError(f"{path}: the table has no rows with a position")
    if lost:
        log.warning("%s; rows left out for that: %d", problems["position"], lost)
    encoded, ra, dec, flux_mjy = map(np.concatenate, zip(*parts, strict=True))
    report(first, replace(whole, ra=ra))
    if flux:
        band = f"at {flux.freq_mhz:g} MHz" if flux.freq_mhz else "as in the survey's own band"
        log.info(
            "%s: taking fluxes from %r, in units of %g mJy, %s",
            path,
            flux.name,
            flux.unit_mjy,
            band,
        )
    return Catalog(encoded, ra, dec, flux_mjy, flux.freq_mhz if flux else None)


def read_catalog(path: Path) -> Catalog:
    """ICRS positions, names and fluxes. A row without a name is called after its position."""
    with open_tables(path, _PIECE_ROWS) as pieces:
        return _catalog(pieces, fluxes=True)


def read_monitored(path: Path) -> Catalog:
    """A short list of positions, without fluxes."""
    with open_table(path, _MAX_MONITORED) as table:
        return _catalog(iter([table]), fluxes=False)
