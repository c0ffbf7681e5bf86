"""Inspecting and reading one daily map, whatever its format."""

import math
from dataclasses import dataclass
from pathlib import Path

from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.grid import Beam, Grid, RingGrid
from ...schemas.inputs import InputSettings
from ...stages.sky.time import mjd_to_datetime
from ..cluster import Cluster
from ..process.progress import log
from .dates import DATE_FLAG, When, date_in_name, one_date, parse_date
from .discovery import signature
from .formats import format_of
from .names import product_of, revision_of
from .refusal import Unusable, refusing
from .stated import Gaps, OpenedMap


@dataclass(frozen=True)
class MapHeader:
    """All that is known of a map short of its pixels, as in ``DayMap``."""

    path: Path
    grid: Grid
    mjd: float
    product: str | None
    simulated: bool
    beam: Beam | None
    range_mhz: tuple[float, float] | None
    signature: str
    """The file's signature when it was inspected."""


def inspect(path: Path, settings: InputSettings, date: str | None = None) -> MapHeader:
    """Read a map's headers, or raise MapError. ``date`` is for a file that states none."""
    stamp = signature(path)
    with refusing(path):
        opened = _open(path, gaps := Gaps(settings))
        mjd = _mjd(path, opened, date, gaps)
        gaps.close()
    for doubt in gaps.doubts:
        log.warning("%s: %s", path, doubt)
    band = opened.band.range_mhz if opened.band else None
    return MapHeader(
        path, opened.grid, mjd, product_of(path), opened.simulated, opened.beam, band, stamp
    )


def read(header: MapHeader, settings: InputSettings, cluster: Cluster) -> DayMap:
    """The band-averaged map, or MapError. Only a large file is read on the cluster."""
    with refusing(header.path):
        opened = _open(header.path, gaps := Gaps(settings))
        gaps.close()
    # Outside the net: a failure of the cluster is no fault of the file.
    planes = opened.pixels(cluster)
    if signature(header.path) != header.signature:
        raise MapError(f"{header.path}: it changed while being read; run again when it is complete")
    if not planes.weight.any():
        log.warning("%s: every pixel is flagged or blank", header.path)
    return DayMap(
        opened.grid,
        header.mjd,
        source=str(header.path),
        product=header.product,
        simulated=header.simulated,
        beam=header.beam,
        band=opened.band,
        telescope=opened.telescope,
        revision=revision_of(header.path),
        **planes._asdict(),
    )


def _open(path: Path, gaps: Gaps) -> OpenedMap:
    if format_of(path) in ("fits", "gzip"):
        from .image_hdus import find_image

        if image := find_image(path):
            from .images import open_image

            return open_image(image, gaps)
        from .healpix_fits import open_fits

        return open_fits(path, gaps)
    from .draco import open_draco

    return open_draco(path, gaps)


def _mjd(path: Path, opened: OpenedMap, date: str | None, gaps: Gaps) -> float:
    ring = isinstance(opened.grid, RingGrid)

    def start(when: When) -> float:
        return when.sidereal_day_mjd() if ring else when.mjd

    given = None if date is None else parse_date(date)
    try:
        stated = one_date([parse_date(text) for text in opened.dates], "it states")
    except Unusable:
        if given is None:
            raise
        gaps.doubts.append(f"the date it states is not usable: taking --date {date}")
        stated = None
    named = _quietly(path.name) if stated else None
    instead = given or named
    if stated and stated.is_placeholder and not (instead and instead.agrees_with(stated)):
        gaps.doubts.append(
            f"its date, {stated}, looks like a placeholder"
            + (f": taking {instead}" if instead else "; if so, give --date")
        )
        stated = instead or stated
    elif stated and given and (start(stated) != start(given) if ring else _apart(stated, given)):
        time = f"{mjd_to_datetime(start(stated)):%Y-%m-%dT%H:%M:%S}"
        gaps.doubts.append(f"it is dated {time}, so --date {date} is not used")
    elif stated and named and not given and not stated.agrees_with(named):
        gaps.doubts.append(f"it is dated {stated}, so {named} in its name is not used")
    when = stated or given or date_in_name(path.name)
    if when is None:
        gaps.need("no date is stated in it or its name", DATE_FLAG)
        return math.nan
    return start(when)


def _quietly(name: str) -> When | None:
    """The date in the name of a file that does not need it."""
    try:
        return date_in_name(name)
    except Unusable:
        return None


def _apart(stated: When, given: When) -> bool:
    if given.kind == "date":
        return not 0 <= stated.mjd - given.mjd < 1
    return abs(stated.mjd - given.mjd) > 1 / 24
