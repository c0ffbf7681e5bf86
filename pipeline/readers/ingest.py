"""Adding the new maps among some files and folders to a survey."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...schemas.catalog import Source
from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.inputs import InputSettings
from ...schemas.survey import DayResult, IngestReport
from ...stages.sky.time import mjd_to_datetime
from ..process.progress import track
from ..store.ledger import KnownFile
from ..survey.stacking import Stack, current_day, file_of
from ..survey.writer import DAMAGED, Writer
from .dates import date_text
from .discovery import discover, signature
from .maps import MapHeader, inspect, read
from .names import revision_in
from .order import by_day, in_order
from .remembered import Refusals

log = logging.getLogger("slowglow")


def _is_done(
    writer: Writer, known: KnownFile | None, file: KnownFile, named: bool, replace: bool
) -> bool:
    """Whether a file can be skipped unread, because it is as it was when it was ingested."""
    if known is None or known.signature != file.signature:
        return False
    day = writer.state.days[known.slot]
    if day.exposures:
        if named and replace:  # its noise map may have changed
            return False
        latest = current_day(writer.state, day.day) or day
        day = latest if Path(os.fsdecode(file.path)) in map(file_of, latest.exposures) else day
    if day.current and day.set_aside == DAMAGED:
        return False
    if known.options != file.options and (named or replace):
        return False
    return not (named and replace) or (day.current and not day.sub_bands_dropped)


def _settings(writer: Writer) -> InputSettings:
    """Those given, with what the survey's first map has decided."""
    given = writer.input
    product = given.product or (writer.state.product if writer.exists else None)
    return given.model_copy(update={"product": product, "sub_bands": writer.sub_bands})


def _options(settings: InputSettings, kind: str = "image") -> str:
    """The flags with which a file of this kind is read."""
    unused = {"product", "sub_bands"} | (set() if kind == "image" else {"beam_deg"})
    return settings.model_dump_json(exclude=unused, exclude_defaults=True)


def _revision(writer: Writer, known: Mapping[bytes, KnownFile]) -> str | None:
    """A survey of format 1 did not note its revision, but the paths of its files tell."""
    if writer.exists and writer.state.revision:
        return writer.state.revision
    revisions = Counter(filter(None, (revision_in(Path(os.fsdecode(path))) for path in known)))
    return max(revisions, key=revisions.__getitem__, default=None)


@dataclass
class _Run:
    """Reads and adds the files of one run, and counts what becomes of each."""

    writer: Writer
    refusals: Refusals
    replace: bool
    catalog: Iterable[Source] | None
    counts: Counter[str] = field(default_factory=Counter)

    def add_map(self, header: MapHeader) -> None:
        try:
            day, file = self._read(header)
            result = self.writer.add(day, replace_day=self.replace, file=file, catalog=self.catalog)
        except MapError as error:
            self.refusals.add(header.path, error, header.mjd)
        else:
            self._report([header], [result.outcome], result)

    def add_images(self, headers: Sequence[MapHeader]) -> None:
        """Those of one date take one slot and one search."""
        stack, taken = Stack(self.writer, self.replace, self._reread), []
        for header in headers:
            try:
                day, file = self._read(header)
                stack.take(self.writer.admitted(day, self.catalog), file)
                taken.append(header)
                del day  # it may be gigabytes, and the stack has what it needs of it
            except MapError as error:
                self.refusals.add(header.path, error, header.mjd)
        if not taken:
            return
        try:
            result = self.writer.add_stack(stack)
        except MapError as error:
            # The day could not be made again. The images that did not call for that can be added.
            pairs = zip(taken, stack.outcomes, strict=True)
            stopped = [header for header, outcome in pairs if outcome == "replaced"] or taken
            for header in stopped:
                self.refusals.report(f"{header.path}: {error}")
            self.add_images([header for header in taken if header not in stopped])
        else:
            mended = "added" not in stack.outcomes and result.outcome == "restored"
            self._report(taken, ["restored"] * len(taken) if mended else stack.outcomes, result)

    def _read(self, header: MapHeader) -> tuple[DayMap, KnownFile]:
        settings, path = _settings(self.writer), os.fsencode(header.path.resolve())
        file = KnownFile(path, header.signature, _options(settings, header.grid.kind), -1)
        return read(header, settings, self.writer.cluster), file

    def _reread(self, path: Path, mjd: float) -> DayMap:
        """An image as it was read before: with the same flags, and so the same date."""
        settings, known = _settings(self.writer), self.writer.ledger.known_files()
        if (file := known.get(os.fsencode(path))) and file.signature == signature(path):
            settings = InputSettings.model_validate_json(file.options)
        day = read(inspect(path, settings, f"{mjd:.10f}"), settings, self.writer.cluster)
        return self.writer.admitted(day)

    def _report(
        self, headers: Sequence[MapHeader], outcomes: Sequence[str], result: DayResult
    ) -> None:
        day, n, others = result.day, len(result.alerts), len(headers) - 1
        self.counts.update(outcomes, alerts=n)
        name = headers[0].path.name + f" and {others} more" * bool(others)
        mean = f", the mean of {len(day.exposures)} images" * (len(day.exposures) > 1)
        alerts = f", {n} alert{'s' * (n != 1)}" if result.outcome != "unchanged" else ""
        date = f"{mjd_to_datetime(day.mjd):%Y-%m-%d}"
        log.info("%s: day %d (%s) %s%s%s", name, day.day, date, result.outcome, mean, alerts)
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
    options = _options(settings)
    known = writer.ledger.known_files() if writer.exists else {}
    if writer.exists and catalog is not None:
        writer.set_catalog(catalog)
    found = discover(paths, settings, _revision(writer, known))
    refusals = Refusals(writer, f"{options} {day_given} {replace}")
    run = _Run(writer, refusals, replace, catalog)
    for error in found.refused:
        refusals.report(error)

    named, headers = {path.absolute() for path in paths}, []
    for path in found.maps:
        try:
            file = KnownFile(os.fsencode(path.resolve()), signature(path), options, -1)
            if not day_given and _is_done(
                writer, known.get(file.path), file, path.absolute() in named, replace
            ):
                run.counts["unchanged"] += 1
            elif not refusals.repeat(path):
                headers.append(inspect(path, settings, day_given))
        except MapError as error:
            refusals.add(path, error)

    counts = run.counts
    for group in track(in_order(writer, headers), "Ingesting", len(by_day(headers))):
        if group[0].grid.kind == "image":
            run.add_images(group)
        else:
            run.add_map(group[0])
    refusals.save()
    return IngestReport(
        added=counts["added"],
        replaced=counts["replaced"] + counts["restored"],
        unchanged=counts["unchanged"],
        alerts=counts["alerts"],
        alerts_held=writer.state.n_held if writer.exists else 0,
        refused=refusals.lines,
    )
