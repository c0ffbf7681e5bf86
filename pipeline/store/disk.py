"""How much of the disk a survey takes, and how fast that grows."""

import contextlib
import os
import shutil
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from ...schemas.survey import DiskUse
from . import cube
from .folder import CACHE, PLANES, SOLUTIONS, Folder
from .ledger import State

_RECENT_DAYS = 30


def _size(file: os.DirEntry[str] | Path) -> int:
    try:
        return file.stat().st_size
    except OSError:  # a writer has just retired it
        return 0


def _files(home: Path | str) -> Iterator[os.DirEntry[str]]:
    with contextlib.suppress(OSError), os.scandir(home) as entries:
        for entry in entries:
            yield from _files(entry.path) if entry.is_dir(follow_symlinks=False) else [entry]


def _bytes_under(home: Path) -> int:
    """A link at the top is followed, because the cube or the cache may lie on another disk."""
    return sum(map(_size, _files(home))) if home.is_dir() else _size(home)


def _by_slot(folder: Folder, arrays: tuple[str, str]) -> Counter[int]:
    sizes = Counter[int]()
    for slot, chunk in cube.chunks(folder, arrays):
        sizes[slot] += _size(chunk)
    return sizes


def disk_use(folder: Folder, state: State, droppable: Collection[int]) -> DiskUse:
    """``droppable`` lists the slots whose sub-bands are no longer needed."""
    parts = {path.name: _bytes_under(path) for path in folder.root.iterdir()}
    average, sub_bands = _by_slot(folder, cube.AVERAGE), _by_slot(folder, cube.SUB_BANDS)
    recent = [day for day in state.days if not day.sub_bands_dropped][-_RECENT_DAYS:]
    grown = sum(average[day.slot] + sub_bands[day.slot] for day in recent)
    for day in recent:
        kept = {SOLUTIONS: day.solution, PLANES: day.plane}
        grown += sum(_size(folder.root / kind / name) for kind, name in kept.items() if name)
    return DiskUse(
        total_bytes=sum(parts.values()),
        sub_band_bytes=sub_bands.total(),
        cache_bytes=parts.get(CACHE, 0),
        droppable_bytes=sum(sub_bands[slot] for slot in droppable),
        growth_bytes_per_day=grown // max(len(recent), 1),
    )


def free_bytes(root: Path) -> int:
    return shutil.disk_usage(root).free
