"""The sky maps that a survey watches: a file each, so a change needs no lock on the survey."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...schemas.errors import DamageError
from ...stages.followup.regions import Region, SkyMap
from .files import digest, pack, unpack, write_whole
from .lock import locked
from .ownership import hand_over

WATCHED = "watched"


def _path(root: Path, name: str) -> Path:
    return root / WATCHED / f"{digest([name.encode()])}.region"


@contextmanager
def held(root: Path) -> Iterator[None]:
    """Keeps two events that arrive at once from taking one name."""
    with locked(lock := root / WATCHED / ".lock"):
        hand_over(root, lock.parent)
        hand_over(root, lock)
        yield


def keep(root: Path, sky_map: SkyMap) -> None:
    """It replaces any map of the same name."""
    (path := _path(root, sky_map.name)).parent.mkdir(exist_ok=True)
    label = np.frombuffer(json.dumps([sky_map.name, sky_map.mjd]).encode(), np.uint8)
    write_whole(path, pack({"label": label, **vars(sky_map.region)}), path.parent, durable=True)
    hand_over(root, path)


def drop(root: Path, name: str) -> bool:
    """Whether there was such a map."""
    found = _path(root, name).exists()
    _path(root, name).unlink(missing_ok=True)
    return found


def load(root: Path) -> tuple[list[SkyMap], list[Path]]:
    """The maps by name, and the files that are damaged."""
    maps, damaged = [], []
    for path in (root / WATCHED).glob("*.region"):
        try:
            arrays = {name: values.copy() for name, values in unpack(path).items()}
        except DamageError:
            damaged += [path] * path.exists()  # else it was dropped just now
            continue
        name, mjd = json.loads(arrays.pop("label").tobytes())
        maps.append(SkyMap(name, mjd, Region(**arrays)))
    return sorted(maps, key=lambda one: one.name), damaged
