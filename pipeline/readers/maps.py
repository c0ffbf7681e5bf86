"""Inspecting and reading one daily map, whatever its format."""

from dataclasses import dataclass
from pathlib import Path

from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.grid import Beam, Grid, RingGrid
from ...schemas.inputs import InputSettings
from ...stages.sky.time import mjd_to_datetime
from ..cluster import Cluster
from ..progress import log
from .dates import GIVE_DATE, When, date_in_name, one_date, parse_date
from .discovery import signature
from .formats import format_of
from .names import product_of
from .refusal import Unusable, refusing
from .stated import OpenedMap


@dataclass(frozen=True)
class MapHeader:
    """All that is known of a map short of its pixels. The fields are those of ``DayMap``."""

    path: Path
    grid: Grid
    mjd: float
    product: str | None
    simulated: bool
    beam: Beam | None
    signature: str
    """The file's signature when it was inspected."""


def inspect(path: Path, settings: InputSettings, date: str | None = None) -> MapHeader:
    """Read a map's headers, or raise MapError. ``date`` is for a file that states none."""
    stamp = signature(path)
    with refusing(path):
        opened = _open(path, settings)
        mjd = _mjd(path, opened, date)
    for doubt in opened.doubts:
        log.warning("%s: %s", path, doubt)
    return MapHeader(path, opened.grid, mjd, product_of(path), opened.simulated, opened.beam, stamp)


def read(header: MapHeader, settings: InputSettings, cluster: Cluster) -> DayMap:
    """The band-averaged map, or MapError. Only a large file is read on the cluster."""
    with refusing(header.path):
        opened = _open(header.path, settings)
    # Outside the net: a failure of the cluster is no fault of the file.
    flux_mjy, weight = opened.pixels(cluster)
    if signature(header.path) != header.signature:
        raise MapError(f"{header.path}: it changed while being read; run again when it is complete")
    return DayMap(
        opened.grid,
        header.mjd,
        flux_mjy,
        weight,
        source=str(header.path),
        product=header.product,
        simulated=header.simulated,
        beam=header.beam,
    )


def _open(path: Path, settings: InputSettings) -> OpenedMap:
    if format_of(path) in ("fits", "gzip"):
        from .healpix_fits import open_fits

        return open_fits(path, settings)
    from .draco import open_draco

    return open_draco(path, settings)


def _mjd(path: Path, opened: OpenedMap, date: str | None) -> float:
    ring = isinstance(opened.grid, RingGrid)

    def start(when: When) -> float:
        return when.sidereal_day_mjd() if ring else when.mjd

    given = None if date is None else parse_date(date)
    try:
        stated = one_date([parse_date(text) for text in opened.dates], "it states")
    except Unusable:
        if given is None:
            raise
        log.warning("%s: the date it states is not usable: taking --date %s", path, date)
        stated = None
    if stated and given and (start(stated) != start(given) if ring else _apart(stated, given)):
        time = f"{mjd_to_datetime(start(stated)):%Y-%m-%dT%H:%M:%S}"
        log.warning("%s: it is dated %s, so --date %s is not used", path, time, date)
    when = stated or given or date_in_name(path.name)
    if when is None:
        raise Unusable(f"neither it nor its name states a date; {GIVE_DATE}")
    return start(when)


def _apart(stated: When, given: When) -> bool:
    if given.kind == "date":
        return not 0 <= stated.mjd - given.mjd < 1
    return abs(stated.mjd - given.mjd) > 1 / 24
