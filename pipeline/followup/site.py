"""The static site. It reads the survey without its lock, so it may run during an ingest."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import filelock

from ...schemas.curve import Outlook
from ...schemas.errors import SlowglowError
from ...stages.followup.chart import bounds_deg, galactic_plane_deg
from ..store.ledger import Ledger
from ..survey.snapshot import Snapshot
from ..survey.survey import read_survey
from .candidate_pages import CandidatePages, is_live
from .catalog import read_monitored
from .export import COLUMNS, rows_of, to_csv
from .files import holds, replace_file
from .freshness import PACKAGE, SITE, STAMP, design, stamp
from .health import write_health
from .jsonfeed import recall_alerts, write_feed
from .memory import Memory
from .monitor import measure
from .monitor_pages import write_monitored
from .output import Output

_LISTED = (
    *("id", "ra", "dec", "galactic_b_deg", "state", "vetoes", "ln_lambda", "max_ln_lambda"),
    *("trend", "flux_now_mjy", "flux_in_30_days_mjy", "trigger_mjd", "known_source"),
)


@dataclass(frozen=True)
class SiteReport:
    index: str
    candidates: int
    written: int
    """Files that were new or had changed."""


def write_site(root: Path, monitor: Path | None = None) -> SiteReport:
    """Bring ``root/site`` up to date. ``monitor`` stands in for the list in the settings."""
    root = root.absolute()
    Ledger(root).require()
    (root / STAMP).parent.mkdir(exist_ok=True)
    # Waiting here, before the survey is read, keeps an older view from overwriting a newer one.
    with filelock.FileLock(root / "cache/site.lock"):
        listed = str(monitor or Ledger(root).load()[1].config.followup.monitor or "")
        before = stamp(root, listed)
        report, problem = read_survey(root, lambda snapshot: _write(snapshot, listed))
        if problem:
            (root / STAMP).unlink(missing_ok=True)
            raise SlowglowError(f"{problem} (the rest of the site is up to date)")
        if not holds(root / STAMP, before):
            replace_file(root / STAMP, before)
    return report


def _write(snapshot: Snapshot, monitor: str) -> tuple[SiteReport, SlowglowError | None]:
    """Pages are written before those that link to them."""
    root, state = snapshot.folder.root, snapshot.state
    ledger, site_url, name = Ledger(root), state.config.followup.site_url, root.resolve().name
    name = name.encode(errors="replace").decode()
    survey = {
        "name": name,
        "simulated": any(day.simulated for day in state.days),
        "plain": state.config.plain,
        "threshold": snapshot.window.threshold,
        "window_days": state.config.search.window_days,
        "disabled_vetoes": state.config.vetoes.disabled,
        "has_catalog": state.catalog is not None,
    }
    output = Output(root / SITE, survey=survey)
    memory = Memory.load(root, f"{design()} {site_url} {survey} {state.bank}")
    for path in sorted((PACKAGE / "static").iterdir()):
        output.write(f"static/{path.name}", path.read_bytes())

    n_known = recall_alerts(ledger, memory, state.n_alerts)
    outlooks = CandidatePages(output, snapshot, memory).write()
    write_feed(output, ledger, state.n_alerts, n_known, f"slowglow alerts: {name}", site_url)
    sky: dict[str, object] = {
        "bounds_deg": bounds_deg(snapshot.folder.grid),
        "plane_deg": galactic_plane_deg().tolist(),
    }
    depth = write_health(output, snapshot, sky)
    problem = None
    try:
        sources = read_monitored(Path(monitor)) if monitor else None
    except SlowglowError as error:
        problem = error
    else:
        write_monitored(output, measure(snapshot, sources) if sources else [])
    _write_index(output, snapshot, outlooks, sky, depth)
    output.prune("candidates", {candidate.id for candidate in state.candidates})
    memory.save(root)
    index = str(output.root / "index.html")
    return SiteReport(index, len(state.candidates), output.written), problem


def _write_index(
    output: Output,
    snapshot: Snapshot,
    outlooks: dict[str, Outlook | None],
    sky: dict[str, object],
    depth: float | None,
) -> None:
    state = snapshot.state
    ordered = sorted(state.candidates, key=lambda one: (one.id not in outlooks, -one.ln_lambda))
    rows = rows_of(ordered, outlooks)
    for candidate, row in zip(ordered, rows, strict=True):
        if not is_live(snapshot.window, candidate):
            row["ln_lambda"] = None
    output.write("candidates.csv", to_csv(COLUMNS, rows))
    cells = [
        [round(row[name], 4) if isinstance(row[name], float) else row[name] for name in _LISTED]
        for row in rows
    ]
    searched = snapshot.window.days
    output.render(
        "index.html",
        "index.html",
        counts=Counter(candidate.state for candidate in ordered),
        rising=sum(row["state"] == "active" and row["trend"] == "rising" for row in rows),
        last_mjd=searched[-1].mjd if searched else None,
        warmup_days_left=snapshot.warmup_days_left,
        n_held=state.n_held,
        depth=depth,
        data={"columns": _LISTED, "rows": cells, "sky": sky},
    )
