"""What a file's name says about its kind."""

import re
from pathlib import Path

PRODUCTS = ("ringmap", "ringmap_intercyl")

_MAP_LIKE = re.compile(r"\.(h5|hdf5?|zarr|fits?|fts)(\.(gz|zip|bz2|xz|fz|zst))?$", re.I)
_TEMPORARY = re.compile(
    r"^[.~#]|^(__MACOSX|lost\+found)$|\.(te?mp|part|partial|filepart|(cr)?download)(\.|$)", re.I
)
_CHIME_FILE = re.compile(r"(ring_?map|(?<![a-z])[lc]sd[_-]?\d).*\.(h5|hdf5?|zarr)", re.I)
_NOT_FLUX = re.compile(
    r"_(chisq|hpf|var)[_.]|^(sstream|delayspectrum|sensitivity|sourceflux|rfi_?mask)[_.]", re.I
)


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
    return bool(_CHIME_FILE.search(name) and _NOT_FLUX.search(name))


def chime_day(name: str) -> int | None:
    """The day in a name as CHIME's pipeline writes them, ``<product>_lsd_<day>.h5``."""
    match = re.search(r"_lsd_(\d+)\.(h5|zarr)", name)
    return int(match[1]) if match else None
