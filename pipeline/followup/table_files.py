"""Tables in the formats that astronomers' tools read."""

import io
from pathlib import Path
from typing import Any

from ...schemas.text import legible
from .export import to_csv
from .files import replace_file


def _votable(table: Any) -> bytes:
    """Positions refer to a COOSYS and dates to a TIMESYS, so that a reader need not guess."""
    from astropy.io.votable import from_table, tree

    from ...schemas.tables import unit_and_ucd

    document = from_table(table)
    resource, own = document.resources[0], document.get_first_table()
    resource.coordinate_systems.append(tree.CooSys(ID="icrs", system="ICRS"))
    scale = ("MJD-origin", "UTC", "TOPOCENTER")
    resource.time_systems.append(tree.TimeSys("utc", *scale, config={"version_1_4_or_later": True}))
    for name, value in table.meta.items():
        unit, ucd = unit_and_ucd(name)
        kind = "double" if isinstance(value, float) else "long"
        own.params.append(
            tree.Param(document, name=name, value=value, datatype=kind, unit=unit, ucd=ucd)
        )
    for field in own.iter_fields_and_params():
        if str(field.ucd).startswith("pos.eq."):
            field.ref = "icrs"
        elif field.ucd == "time.epoch" and field.unit == "d":
            field.ref = "utc"
    document.to_xml(data := io.BytesIO())
    return data.getvalue()


def encode(table: Any, kind: str) -> bytes:
    """An astropy table as csv, ecsv, votable or fits."""
    if kind == "csv":
        rows = zip(*(table[name].tolist() for name in table.colnames), strict=True)
        named = (dict(zip(table.colnames, row, strict=True)) for row in rows)
        return to_csv(table.colnames, named).encode()
    table = table.copy()
    for name, column in list(table.columns.items()):
        if column.dtype.kind == "U" and len(column):
            # ECSV would take a second line that begins with # for a comment. FITS holds only ASCII.
            cells = [" ".join(legible(cell).splitlines()) for cell in column]
            if kind == "fits":
                cells = [cell.encode("unicode_escape").decode() for cell in cells]
            table[name] = table.Column(cells, description=column.description, meta=column.meta)
    if kind == "votable":
        return _votable(table)
    if kind == "ecsv":
        table.write(text := io.StringIO(), format="ascii.ecsv")
        return text.getvalue().encode()
    table.meta = {f"HIERARCH {k}" if len(k) > 8 else k: value for k, value in table.meta.items()}
    table.write(data := io.BytesIO(), format="fits")
    return data.getvalue()


def save(content: bytes, path: Path) -> None:
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(content)
    else:
        replace_file(path.resolve(), content)
