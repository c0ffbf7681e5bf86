"""Coverage maps (the IVOA's MOCs) in FITS, ASCII and JSON.

This is not left to mocpy, which takes some JSON for an empty sky, accepts cells that are off the
sky, and reads neither gzip nor the first standard's commas. The tests hold this reader to mocpy's.
"""

import json
import re
from typing import Any

import numpy as np

from ...schemas.base import Ints
from ...stages.followup.regions import FINEST_ORDER, SPHERE, Region, covering, uniq_ranges

NO_MAP = "it is neither a FITS sky map nor a MOC in FITS, ASCII or JSON"
_NOT_OF_SPACE = "it is a MOC in {}; give a MOC of the sky alone"
_AXES = {"t": "time", "f": "frequency"}
_RANGE_ORDERS = {2: 5, 4: 13, 8: FINEST_ORDER}
"""By the bytes in an integer: the order of the cells that it counts."""
_WORD = re.compile(r"(?:(\d\d?)/)?(?:(\d{1,19})(?:([-+])(\d{1,19}))?)?")


def require_space(header: dict[str, Any]) -> None:
    """Refuse a MOC of time or frequency, by the keywords of any version of the standard."""
    said = [header[key].upper() for key in ("MOCDIM", "MOC") if isinstance(header.get(key), str)]
    others = re.findall("TIME|FREQUENCY", " ".join(said))
    others += [axis for key, axis in _AXES.items() if f"MOCORD_{key.upper()}" in header]
    if "TORDER" in header or ({"TIMESYS", "MOCORDER"} <= set(header) and "COORDSYS" not in header):
        others.append("time")
    if others := others or list({str(header.get("MOCDIM", "SPACE")).upper()} - {"SPACE"}):
        raise ValueError(_NOT_OF_SPACE.format(min(others).lower()))


def coverage(starts: Ints, stops: Ints) -> Region:
    if ((starts < 0) | (stops <= starts) | (stops > SPHERE)).any():
        raise ValueError("it lists cells that are not on the sky")
    edges, values = covering(starts, stops, np.ones(len(starts)))
    return Region.of_coverage(edges, values > 0)


def _unpadded(column: Any) -> Ints:
    """Some writers count the zeros that fill the file's last block as rows."""
    if column.dtype.kind not in "iu":
        raise ValueError("its HEALPix cells are not whole numbers")
    return np.asarray(np.trim_zeros(column, "b"), np.int64)


def uniq_cells(column: Any) -> tuple[Ints, Ints]:
    """The finest pixels from and to, of a column of NUNIQ numbers."""
    uniq = _unpadded(column)
    if ((uniq < 4) | (uniq >= 16 << 2 * FINEST_ORDER)).any():
        raise ValueError("its UNIQ column holds numbers that are no HEALPix cells")
    return uniq_ranges(uniq)


def from_ranges(column: Any) -> Region:
    ends = _unpadded(column)
    if len(ends) % 2 or (order := _RANGE_ORDERS.get(column.dtype.itemsize)) is None:
        raise ValueError("its ranges must be pairs of integers of 16, 32 or 64 bits")
    return coverage(*(ends << 2 * (FINEST_ORDER - order)).reshape(-1, 2).T)


def _as_ascii(document: Any) -> str:
    if isinstance(document, list):
        return " ".join(map(_as_ascii, document))
    return " ".join(
        key + _as_ascii(cells) if key in ("s", *_AXES) else f"{key}/{' '.join(map(str, cells))}"
        for key, cells in document.items()
    )


def from_text(text: str) -> Region:
    """A MOC as ``3/1-4 7 4/92`` or ``{"3": [1, 2, 3, 4, 7], "4": [92]}``, perhaps marked ``s``."""
    text = re.sub(r"(?m)^\s*#.*", "", text).strip()
    if text.startswith(("{", "[")):
        try:
            text = _as_ascii(json.loads(text))
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise ValueError(NO_MAP) from None
    if other := re.search(r"(?<!\S)([tf]) ?\d+/", text):
        raise ValueError(_NOT_OF_SPACE.format(_AXES[other[1]]))
    order, ranges = None, []
    for word in re.sub(r"(?<!\S)s|,", " ", text).split() or [""]:
        if not (match := _WORD.fullmatch(word)):
            raise ValueError(NO_MAP)
        if (order := int(match[1]) if match[1] else order) is None or order > FINEST_ORDER:
            raise ValueError(NO_MAP)
        if match[2]:
            first = int(match[2])
            last = int(match[4] or first) + first * (match[3] == "+")  # 7+2 is 7 and two more
            shift = 2 * (FINEST_ORDER - order)
            ranges.append([min(end << shift, SPHERE + 1) for end in (first, last + 1)])
    return coverage(*np.array(ranges, np.int64).reshape(-1, 2).T)
