"""What a file's name, and its place in CHIME's folders, say about its kind.

CHIME keeps each finished day in ``daily/rev_NN/<day>/``, and the others in ``working/<day>/`` or
``crashed/<day>/`` of the same revision.
"""

import os
import re
from pathlib import Path

PRODUCTS = ("ringmap", "ringmap_intercyl")

_MAP_LIKE = re.compile(r"\.(h5|hdf5?|zarr|fits?|fts)(\.(gz|zip|bz2|xz|fz|zst))?$", re.I)
_TEMPORARY = re.compile(
    r"^[.~#]|^(__MACOSX|lost\+found)$|\.(te?mp|part|partial|filepart|(cr)?download)(\.|$)", re.I
)
_DRACO_FILE = re.compile(r"\.(h5|hdf5?|zarr)", re.I)
_CHIME_NAME = re.compile(r"ring_?map|(?<![a-z])[lc]sd[_-]?\d", re.I)
_NOT_FLUX = re.compile(
    r"(^|_)(chisq|hpf|var)[_.]|^([st]stream|delayspectrum|sensitivity|sourceflux)[_.]"
    r"|^(rfi|bad_baseline|decorrelated_[a-z]+)_?mask[_.]",
    re.I,
)
_DAILY_MAP = re.compile(r"ring_?map(_intercyl)?(_[lc]sd)?(_?\d+)?\.[a-z\d]+(\.zip)?", re.I)
_REVISION = re.compile(r"rev_?(\d{1,6})", re.I)
_DAY = re.compile(r"\d{3,5}")
_UNFINISHED = ("working", "crashed")


def product_of(path: Path) -> str | None:
    """Which of CHIME's ring maps the name claims to be, if any."""
    name = path.name.lower()
    if not re.search(r"ring_?map", name):
        return None
    return "ringmap_intercyl" if "intercyl" in name else "ringmap"


def is_map_like(name: str) -> bool:
    return bool(_MAP_LIKE.search(name))


def is_temporary(name: str) -> bool:
    return bool(_TEMPORARY.search(name))


def is_by_product(name: str) -> bool:
    """Whether this is one of the products of CHIME's pipeline that are not flux maps."""
    return all(pattern.search(name) for pattern in (_DRACO_FILE, _CHIME_NAME, _NOT_FLUX))


def is_daily_map(name: str) -> bool:
    """Whether the name is just that of one of CHIME's two flux maps, with nothing added."""
    return bool(_DAILY_MAP.fullmatch(name)) and is_map_like(name)


def chime_day(name: str) -> int | None:
    """The day in a name as CHIME's pipeline writes them, ``<product>_lsd_<day>.h5``."""
    match = re.search(r"_lsd_(\d{1,9})(_\w+)?\.(h5|zarr)", name)
    return int(match[1]) if match else None


def revision_of(path: Path) -> str | None:
    """The revision of a map, or of the map that it links to."""
    return revision_in(Path(os.path.realpath(path))) or revision_in(path)


def revision_in(path: Path) -> str | None:
    """The revision whose folder holds a map, directly or in a day's folder."""
    return _revision_among(_lineage(path)[-3:-1])


def is_day_folder(folder: Path) -> bool:
    """Whether this is ``rev_NN/<day>``."""
    parts = _lineage(folder, real=True)
    return bool(_revision_among(parts[-2:-1]) and _DAY.fullmatch(parts[-1]))


def is_unfinished(path: Path) -> bool:
    """Whether a file or folder is part of a day whose job is still running, or has failed.

    A revision's folder may be mounted under any name, so the day's number is a sign too.
    """
    parts = _lineage(path)
    return any(
        name in _UNFINISHED
        and (
            _revision_among(parts[at - 1 : at])
            or parts[at + 1 : at + 2] == (str(chime_day(parts[-1])),)
        )
        for at, name in enumerate(parts)
    )


def is_workshop(folder: Path) -> bool:
    """Whether a folder holds a revision's software or settings."""
    *_, parent, name = "", *_lineage(folder)
    if name in ("venv", "config") and _REVISION.fullmatch(parent):
        return True
    return name == "venv" and (folder / "pyvenv.cfg").exists()


def _lineage(path: Path, *, real: bool = False) -> tuple[str, ...]:
    return Path((os.path.realpath if real else os.path.abspath)(path)).parts


def _revision_among(names: tuple[str, ...]) -> str | None:
    found = next(filter(None, map(_REVISION.fullmatch, reversed(names))), None)
    return f"rev_{int(found[1]):02d}" if found else None
