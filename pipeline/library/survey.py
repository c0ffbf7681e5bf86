"""`Survey`: the library's front door."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from ...schemas.alert import Alert
from ...schemas.base import plain
from ...schemas.candidate import Candidate, Detection, Verdict
from ...schemas.catalog import Catalog, Source
from ...schemas.config import Config
from ...schemas.curve import LightCurve
from ...schemas.day import DayMap
from ...schemas.judgement import Judgement
from ...schemas.survey import DayRecord, DayResult, IngestReport, Status
from ...schemas.tables import Results, Stream
from ...stages.search.timeline import numbered
from ..cluster import Cluster
from ..readers.ingest import ingest
from ..store.ledger import Ledger
from ..survey import judging, space
from ..survey.writer import Writer
from .flux_scale import check_flux_scale

if TYPE_CHECKING:
    from ..survey.snapshot import Snapshot

_T = TypeVar("_T")


def _status(snapshot: "Snapshot") -> Status:
    state = snapshot.state
    stored = {"disk": space.use_of(snapshot.folder, state), "format_version": state.format_version}
    return snapshot.status().model_copy(update=stored)


class Survey:
    """A survey folder, which is created with the first map that is added to it.

    Settings in ``config`` that were given explicitly must agree with those that the survey
    remembers. Without a ``cluster``, all work is done in the calling process. The first change
    takes the survey's lock, which is held until `close` or the end of a ``with`` block; reading
    needs no lock.
    """

    def __init__(
        self, folder: Path | str, config: Config | None = None, cluster: Cluster | None = None
    ) -> None:
        self.folder = Path(folder).absolute()
        self._config = config or Config()
        self._cluster = cluster or Cluster(workers=0)
        self._writer: Writer | None = None

    def _writing(self) -> Writer:
        if self._writer is None:
            self._writer = Writer(self.folder, self._config, self._cluster)
        return self._writer

    def _read(self, query: "Callable[[Snapshot], _T]") -> _T:
        from ..survey.survey import read_survey  # brings in SciPy, which an idle ingest never needs

        return read_survey(self.folder, query)

    def add(self, day: DayMap, *, replace: bool = False) -> DayResult:
        """Store one day and search. Different data for a known day needs ``replace``."""
        return self._writing().add(day, replace_day=replace)

    def ingest(
        self,
        paths: Iterable[Path | str] | Path | str,
        *,
        date: object = None,
        replace: bool = False,
        catalog: Iterable[Source] | Path | str | None = None,
    ) -> IngestReport:
        """`add` the new maps in files and folders. Bad files are reported, not raised."""
        listed = [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]
        if isinstance(catalog, Path | str):
            from ..tables.catalog import read_catalog  # brings in astropy

            catalog = read_catalog(Path(catalog))
        known = None if catalog is None else Catalog.of(catalog)
        report = ingest(
            writer := self._writing(), listed, date=date, replace=replace, catalog=known
        )
        if writer.exists:
            check_flux_scale(writer.folder, writer.state)
        return report

    def status(self) -> Status:
        return self._read(_status)

    def days(self) -> Results[DayRecord]:
        """The current map of each day, in order of time."""
        return Results(DayRecord, numbered(self._read(lambda now: now.state.days))[0])

    def candidates(
        self,
        *,
        near: tuple[float, float] | None = None,
        radius_deg: float | None = None,
        skymap: Path | str | None = None,
        credible: float = 0.9,
    ) -> Results[Candidate]:
        """Every candidate so far, strongest first; or those in a cone, a sky map or a MOC."""
        from . import places

        return self._read(places.selection(near, radius_deg, skymap, credible))

    def judge(self, id: str, verdict: Verdict, note: str = "") -> Judgement:
        """Record what a candidate turned out to be. ``artefact`` retracts it."""
        return judging.judge(self.folder, id, verdict, note, self._writer)

    def alerts(self, since: int = 0) -> Stream[Alert]:
        """The feed after a sequence number."""
        return Stream(Alert, map(Alert.model_validate_json, Ledger(self.folder).alert_lines(since)))

    def search(self) -> Results[Detection]:
        """Search the current window straight from the cube. Vetoed sources are included."""
        return Results(Detection, self._read(lambda s: s.search(self._cluster)))

    def light_curve(self, ra: float, dec: float, *, lower_transit: bool = False) -> LightCurve:
        """Forced photometry in the pixel nearest to an ICRS position (degrees, or angles)."""
        ra, dec = float(plain(ra, "deg")), float(plain(dec, "deg"))
        return self._read(lambda s: s.light_curve(ra, dec, lower_transit=lower_transit))

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
