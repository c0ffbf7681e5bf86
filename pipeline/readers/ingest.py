"""Adding the new maps among some files and folders to a survey."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace as replace_fields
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
from .names import revision_in
from .remembered import Refusals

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
    return not (named and replace) or (day.current and not day.sub_bands_dropped)


def _settings(writer: Writer) -> InputSettings:
    """Those given, with what the survey's first map has decided."""
    given = writer.config.input
    product = given.product or (writer.state.product if writer.exists else None)
    return given.model_copy(update={"product": product, "sub_bands": writer.sub_bands})


def _revision(writer: Writer, known: Mapping[bytes, KnownFile]) -> str | None:
    """A survey of format 1 did not note its revision, but the paths of its files tell."""
    if writer.exists and writer.state.revision:
        return writer.state.revision
    revisions = Counter(filter(None, (revision_in(Path(os.fsdecode(path))) for path in known)))
    return max(revisions, key=revisions.__getitem__, default=None)


def _in_order(writer: Writer, headers: Sequence[MapHeader]) -> Iterator[MapHeader]:
    """By date, but so that one stray map among many does not decide what a new survey takes."""
    left = sorted(headers, key=lambda header: header.mjd)
    if left and not writer.exists:
        grid = Counter(header.grid for header in left).most_common(1)[0][0]
        fitting = [header for header in left if same_grid(header.grid, grid)]
        band = Counter(header.range_mhz for header in fitting).most_common(1)[0][0]
        for header in fitting:
            if header.range_mhz == band and not writer.exists:
                left.remove(header)
                yield header
    yield from left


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
    catalog: Iterable[Source] | None = None,
) -> IngestReport:
    """Add the new days in date order, searching after each. A bad file stops no other."""
    settings, day_given = _settings(writer), None if date is None else date_text(date)
    options = settings.model_dump_json(exclude={"product", "sub_bands"}, exclude_defaults=True)
    known = writer.ledger.known_files() if writer.exists else {}
    if writer.exists and catalog is not None:
        writer.set_catalog(catalog)
    found, counts = discover(paths, settings, _revision(writer, known)), Counter[str]()
    refusals = Refusals(writer, f"{options} {day_given} {replace}")
    for error in found.refused:
        refusals.report(error)

    named, files, headers = {path.absolute() for path in paths}, {}, []
    for path in found.maps:
        try:
            file = KnownFile(os.fsencode(path.resolve()), signature(path), options, -1)
            if not day_given and _is_done(
                writer, known.get(file.path), file, path.absolute() in named, replace
            ):
                counts["unchanged"] += 1
            elif not refusals.repeat(path):
                headers.append(inspect(path, settings, day_given))
                files[path] = replace_fields(file, signature=headers[-1].signature)
        except MapError as error:
            refusals.add(path, error)

    for header in track(_in_order(writer, headers), "Ingesting", len(headers)):
        try:
            day = read(header, _settings(writer), writer.cluster)
            result = writer.add(day, replace_day=replace, file=files[header.path], catalog=catalog)
        except MapError as error:
            refusals.add(header.path, error, header.mjd)
            continue
        _report(header.path, result)
        counts[result.outcome] += 1
        counts["alerts"] += len(result.alerts)
    refusals.save()
    return IngestReport(
        added=counts["added"],
        replaced=counts["replaced"] + counts["restored"],
        unchanged=counts["unchanged"],
        alerts=counts["alerts"],
        alerts_held=writer.state.n_held if writer.exists else 0,
        refused=refusals.lines,
    )
