"""The formats that describe their own columns, read by astropy: FITS, VOTable, MRT and IPAC."""

import io
import re
import reprlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...schemas.errors import SlowglowError
from .table import Column, Table
from .text import MAX_BYTES, MAX_ROWS, within

Stored = tuple[Table, int, Callable[[slice], Any]]
"""A table with a unit, perhaps empty, for each column; its length; and a reader of its rows."""

_HEADER_BYTES = 1 << 22
_FRAME_KEYS = ("RADESYS", "RADECSYS", "COORDSYS", "FRAME", "EQUINOX", "EPOCH")
_FREQUENCY_KEYS = ("FREQ0", "FREQ", "FREQUENCY", "REFFREQ", "RESTFREQ", "RESTFRQ", "OBSFREQ")


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # few archives keep to the letter of any standard
            yield
    except (SlowglowError, MemoryError):
        raise
    except Exception as error:  # astropy's parsers raise nearly every kind
        cause = " ".join(str(error).split())[:200]
        raise SlowglowError(f"{path}: a damaged {kind} file ({cause}); export it again") from None


def astropy_header(path: Path, lines: list[str]) -> tuple[Table, str]:
    """What the YAML that astropy puts in ECSV and FITS says, and the delimiter."""
    from astropy.table.meta import get_header_from_yaml

    brief = reprlib.Repr()  # a few YAML aliases can stand for more text than memory holds
    vars(brief).update(maxlevel=3, maxdict=50, maxlist=50, maxstring=200, maxother=200)
    with _parsing(path, "ECSV"):
        header = get_header_from_yaml(lines)
        meta, columns = dict(header.get("meta") or {}), header["datatype"]
        units = {
            one["name"]: brief.repr(one["unit"]).strip("'") for one in columns if "unit" in one
        }
        notes = {c["name"]: brief.repr([c.get("description"), c.get("meta")]) for c in columns}
        for name, stored in meta.pop("__serialized_columns__", {}).items():
            frame = brief.repr({key: stored.get(key) for key in ("frame", "equinox")})
            notes |= {f"{name}.{axis}": frame for axis in ("ra", "dec")}
        said = "\n".join(f"{key}: {brief.repr(value)}" for key, value in meta.items())
        return Table(path, {}, (), units, notes, f"{said}\n"), ", "[header.get("delimiter") != ","]


def open_fits(file: IO[bytes]) -> Any:
    """astropy would fill the memory with as many axes or columns as a damaged header claims."""
    from astropy.io import fits

    file.seek(0)
    if found := re.search(rb"(?i)(NAXIS|TFIELDS) *= *\+? *0*[1-9]\d{3}", file.read(_HEADER_BYTES)):
        raise ValueError(f"its {found[1].decode()} is above 999")
    file.seek(0)
    return fits.open(file, memmap=False)


def fits_tables(path: Path, file: IO[bytes]) -> Iterator[Stored]:
    from astropy.io import fits

    def records(hdu: Any, rows: slice) -> Any:
        """As a little table of their own: a mapped file would crash us if it were overwritten."""
        header, count = hdu.header.copy(), rows.stop - rows.start
        header.update(NAXIS2=count, PCOUNT=0)
        file.seek(hdu.fileinfo()["datLoc"] + rows.start * header["NAXIS1"])
        if len(data := file.read(count * header["NAXIS1"])) < count * header["NAXIS1"]:
            raise ValueError("it is cut short")
        data = type(hdu).fromstring(header.tostring().encode() + data + bytes(2880)).data
        if isinstance(hdu, fits.TableHDU):  # astropy would read a blank number as 0
            return np.array(data)
        nulls = {c.name: c.null for c in hdu.columns if c.null is not None}
        return {
            n: np.ma.masked_equal(data[n], nulls[n]) if n in nulls else data[n] for n in plain(hdu)
        }

    def plain(hdu: Any) -> list[str]:
        return [c.name for c in hdu.columns if not re.search("[PQ]", c.format)]  # not in the heap

    with _parsing(path, "FITS"):
        hdus = open_fits(file)
        for hdu in (hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)):
            header, names = hdu.header, hdu.columns.names
            within(path, header["NAXIS2"], MAX_ROWS, "rows")
            within(path, hdu.size, MAX_BYTES, "bytes")
            notes = {
                name: " ".join(str(header.get(f"{k}{n}", "")) for k in ("TUCD", "TCOMM", "RADE"))
                + f" {header.comments[f'TTYPE{n}']} equinox {header.get(f'EQUI{n}', '')}"
                for n, name in enumerate(names, 1)
            }
            comments = "\n".join(header.get("COMMENT", ())).replace("\\\n", "")
            said, *yaml = re.split("--(?:BEGIN|END)-ASTROPY-SERIALIZED-COLUMNS--", comments)
            notes |= astropy_header(path, yaml[0].split("\n"))[0].notes if yaml else {}
            wanted = (
                *_FRAME_KEYS,
                *_FREQUENCY_KEYS,
                "QUERY_STATUS",
                "SURVEY",
                "CATALOG",
                "EXTNAME",
            )
            keys = {k: h[k] for h in (hdus[0].header, header) for k in wanted if k in h}
            said += "".join(f"\n{key}: {value}" for key, value in keys.items())
            table = Table(
                path, {}, (), {n: hdu.columns[n].unit or "" for n in plain(hdu)}, notes, said
            )
            yield table, header["NAXIS2"], partial(records, hdu)


def vo_tables(path: Path, data: bytes) -> Iterator[Stored]:
    from astropy.io import votable

    if re.search(rb"STREAM\s[^<>]*href", data):  # which astropy would fetch
        raise SlowglowError(f"{path}: it only links to its rows; export it with the rows inside")
    within(path, data.count(b"<TR>"), MAX_ROWS, "rows")
    with _parsing(path, "VOTable"):
        document = votable.parse(io.BytesIO(data), verify="ignore")
        frames = {c.ID: f"frame {c.system} equinox {c.equinox}" for c in document.iter_coosys()}
        for table in document.iter_tables():
            units = {one.name: str(one.unit or "") for one in table.fields}
            rows = dict(zip(units, (table.array[k] for k in table.array.dtype.names), strict=True))
            notes = {f.name: f"{f.ucd} {f.description} {frames.get(f.ref)}" for f in table.fields}
            params = [
                *document.params,
                *(p for r in document.resources for p in r.params),
                *table.params,
            ]
            keys = [
                f"{one.name}: {one.value} {one.unit or ''}"
                for one in (*params, *document.iter_info())
            ]
            said = "\n".join([*frames.values(), *keys, table.description or ""])
            yield Table(path, {}, (), units, notes, said), len(table.array), partial(_part, rows)


def fixed_tables(path: Path, data: bytes, kind: str) -> Iterator[Stored]:
    """A journal's machine-readable table ("cds"), or IPAC's."""
    from astropy.io import ascii

    with _parsing(path, kind.upper()):
        table = ascii.read(data.decode().split("\n"), format=kind, guess=False)
        units = {name: str(table[name].unit or "") for name in table.colnames}
        notes = {name: table[name].description or "" for name in table.colnames}
        yield (
            Table(path, {}, (), units, notes, str(dict(table.meta))),
            len(table),
            partial(_part, dict(table.columns)),
        )


def _part(columns: Mapping[str, Any], rows: slice) -> dict[str, Any]:
    return {name: column[rows] for name, column in columns.items()}


def sliced(stored: Stored, start: int, size: int) -> Table:
    table, length, read = stored
    with _parsing(table.path, "table"):
        records = read(slice(start, stop := min(start + size, length)))

    def column(name: str) -> Column:
        with _parsing(table.path, "table"):
            if (values := records[name]).dtype.kind == "f" and values.ndim == 1:
                return np.asarray(np.ma.filled(values.astype(float), np.nan))
            cells = (x.decode(errors="replace") if type(x) is bytes else x for x in values.tolist())
            return ["" if cell is None else str(cell).strip() for cell in cells]

    columns = {name: partial(column, name) for name in table.units}
    return replace(table, columns=columns, lines=range(start + 1, stop + 1))
