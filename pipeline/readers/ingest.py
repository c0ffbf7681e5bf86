"""Adding the new maps among some files and folders to a survey."""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...schemas.catalog import Source
from ...schemas.errors import MapError
from ...schemas.inputs import InputSettings
from ...schemas.survey import DayResult, IngestReport
from ...stages.sky.pixels import same_grid
from ...stages.sky.time import mjd_to_datetime
from ..process.progress import track
from ..store.ledger import KnownFile
from ..survey.writer import DAMAGED, Writer
from .dates import date_text
from .discovery import discover, signature
from .maps import MapHeader, inspect, read

log = logging.getLogger("slowglow")


def _is_done(
    writer: Writer, known: KnownFile | None, file: KnownFile, named: bool, replace: bool
) -> bool:
    """Whether a file can be skipped unread, because it is as it was when it was ingested."""
    if known is None or known.signature != file.signature:
        return False
    day = writer.state.days[known.slot]
    if day.current and day.set_aside == DAMAGED:
        return False
    if known.options != file.options and (named or replace):
        return False
    return day.current or not (named and replace)


def _commonest_grid_first(headers: list[MapHeader]) -> list[MapHeader]:
    """So that one stray map among many does not decide a new survey's grid."""
    if not headers:
        return headers
    grid = Counter(header.grid for header in headers).most_common(1)[0][0]
    return sorted(headers, key=lambda header: not same_grid(header.grid, grid))


def _report(path: Path, result: DayResult) -> None:
    day, n = result.day, len(result.alerts)
    alerts = f", {n} alert{'s' * (n != 1)}" if result.outcome != "unchanged" else ""
    date = f"{mjd_to_datetime(day.mjd):%Y-%m-%d}"
    log.info("%s: day %d (%s) %s%s", path.name, day.day, date, result.outcome, alerts)
    if not day.quality.coverage:
        log.warning("%s: every pixel is missing", day.source)


def ingest(
    writer: Writer,
    paths: Sequence[Path],
    *,
    date: object = None,
    replace: bool = False,
    catalog: Sequence[Source] | None = None,
) -> IngestReport:
    """Add the new days in date order, searching after each. A bad file stops no other."""
    settings: InputSettings = writer.config.input
    date = None if date is None else date_text(date)
    options = settings.model_dump_json(exclude={"product", "sub_bands"}, exclude_defaults=True)
    known = writer.ledger.known_files() if writer.exists else {}
    if writer.exists and catalog is not None:
        writer.set_catalog(catalog)
    if writer.exists and settings.product is None:
        settings = settings.model_copy(update={"product": writer.state.product})
    found, counts, refused = discover(paths, settings), Counter[str](), []

    def refuse(error: MapError) -> None:
        log.error("%s", error)
        refused.append(str(error))

    for error in found.refused:
        refuse(error)
    named, files, headers = {path.absolute() for path in paths}, {}, []
    for path in found.maps:
        try:
            file = KnownFile(os.fsencode(path.resolve()), signature(path), options, -1)
            if not date and _is_done(
                writer, known.get(file.path), file, path.absolute() in named, replace
            ):
                counts["unchanged"] += 1
            else:
                headers.append(inspect(path, settings, date))
                files[headers[-1].path] = file
        except MapError as error:
            refuse(error)
    headers.sort(key=lambda header: header.mjd)

    for header in track(
        headers if writer.exists else _commonest_grid_first(headers), "Ingesting", len(headers)
    ):
        try:
            day, file = read(header, settings, writer.cluster), files[header.path]
            if signature(header.path) != file.signature:
                raise MapError(
                    f"{header.path}: it changed while being read; run again once it is complete"
                )
            result = writer.add(day, replace_day=replace, file=file, catalog=catalog)
        except MapError as error:
            refuse(error)
            continue
        _report(header.path, result)
        counts[result.outcome] += 1
        counts["alerts"] += len(result.alerts)
    return IngestReport(
        added=counts["added"],
        replaced=counts["replaced"] + counts["restored"],
        unchanged=counts["unchanged"],
        alerts=counts["alerts"],
        alerts_held=writer.state.n_held if writer.exists else 0,
        refused=refused,
    )
