"""The days of each whole bin, stored pixel by pixel beside its sums.

The cube is laid out by day, so one pixel's year is 730 scattered reads. Here it is 45.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.base import Floats, Ints
from .files import pack

_HEADER_BYTES = 64
_FEW = 64
"""Up to this many pixels are read one by one, which spares the disk a mapping's read-ahead."""


def _layout(n_days: int) -> np.dtype[Any]:
    return np.dtype([("flux", "<f8", (n_days,)), ("weight", "<f4", (n_days,)), ("check", "<u4")])


def _checks(records: Any) -> Ints:
    """A file's own checksum is of no use to a reader of a few pixels, so each has one too."""
    words = records.view("<u4").reshape(len(records), records.itemsize // 4)[:, :-1]
    return np.asarray(~np.einsum("pw->p", words))


def encode(days: list[tuple[Floats, Floats]]) -> list[Any]:
    """The file for the (flux, weight) of a bin's days."""
    records = np.empty(len(days[0][0]), _layout(len(days)))
    records["flux"], records["weight"] = (np.array(values).T for values in zip(*days, strict=True))
    records["check"] = _checks(records)
    return pack({"records": records.view(np.uint8)})


def read(path: Path, n_days: int, where: Ints) -> tuple[Floats, Floats] | None:
    """Flux and weight, shape (days, pixels); None if the file is absent or damaged."""
    layout = _layout(n_days)
    size = layout.itemsize
    try:
        with path.open("rb", buffering=0) as file:
            if len(where) <= _FEW:
                starts = (_HEADER_BYTES + size * where).tolist()
                data = b"".join([os.pread(file.fileno(), size, start) for start in starts])
                records = np.frombuffer(data, layout, len(where))
            else:
                mapped = np.memmap(file, f"V{size}", "r", _HEADER_BYTES, int(where.max()) + 1)
                records = np.array(mapped[where]).view(layout)
    except (FileNotFoundError, ValueError):
        return None
    if (_checks(records) != records["check"]).any():
        return None
    return records["flux"].T, records["weight"].T
