"""The static site. It reads the survey without its lock, so it may run during an ingest."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ...schemas.curve import Outlook
from ...schemas.errors import SlowglowError
from ...stages.followup.angles import decimals_for
from ...stages.followup.chart import bounds_deg, galactic_plane_deg, outline_deg
from ..store import verdicts
from ..store.ledger import Ledger
from ..store.lock import locked
from ..store.site_folder import SiteFolder
from ..survey.context import Context
from ..survey.snapshot import Snapshot
from ..survey.survey import read_survey
from ..tables.catalog import read_monitored
from .atom import AtomFeed
from .candidate_pages import CandidatePages, is_live
from .export import COLUMNS, rows_of, to_csv
from .feeds import write_feed
from .files import holds, replace_file
from .freshness import PACKAGE, design, stamp
from .health import write_health
from .jsonfeed import JsonFeed
from .memory import Memory
from .monitor import measure
from .monitor_pages import write_monitored
from .output import FOLDERS, Output
from .variables_page import write_variables
from .wording import band, map_noun

_LISTED = (
    *("id", "ra", "dec", "galactic_b_deg", "state", "vetoes", "snr", "ln_lambda", "max_ln_lambda"),
    *("trend", "flux_now_mjy", "flux_in_30_days_mjy", "trigger_mjd", "known_source", "verdict"),
)


@dataclass(frozen=True)
class SiteReport:
    index: str
    candidates: int
    written: int
    """Files that were new or had changed."""


def _claim(site: SiteFolder) -> None:
    """Stale pages are deleted, so a folder of someone's own files must not pass for a site."""
    if site.notes.is_relative_to(site.pages) and not site.notes.exists():
        taken = [name for name in ("index.html", *FOLDERS) if (site.pages / name).exists()]
        if taken and not (site.pages / "static/draw.js").exists():
            raise SlowglowError(
                f"{site.pages}: the site would overwrite its {taken[0]}; name a new folder"
            )
    site.notes.mkdir(parents=True, exist_ok=True)


def write_site(root: Path, monitor: Path | None = None, out: Path | None = None) -> SiteReport:
    """Bring ``root/site``, or ``out``, up to date. ``monitor`` stands in for the survey's list."""
    root = root.absolute()
    Ledger(root).require()
    _claim(site := SiteFolder.of(root, out))
    # Waiting here, before the survey is read, keeps an older view from overwriting a newer one.
    with locked(site.lock):
        listed = str(monitor or Ledger(root).load()[1].config.followup.monitor or "")
        before = stamp(root, listed)
        report, problem = read_survey(root, lambda snapshot: _write(snapshot, site, listed))
        if problem:
            site.stamp.unlink(missing_ok=True)
            raise SlowglowError(f"{problem} (the rest of the site is up to date)")
        if not holds(site.stamp, before):
            replace_file(site.stamp, before)
    return report


def _write(
    snapshot: Snapshot, site: SiteFolder, monitor: str
) -> tuple[SiteReport, SlowglowError | None]:
    """Pages are written before those that link to them."""
    root, state = snapshot.folder.root, snapshot.state
    ledger, base, name = Ledger(root), state.config.followup.site_base, root.resolve().name
    name = name.encode(errors="replace").decode()
    grid, beam_deg = snapshot.folder.grid, (state.config.beam.ew_deg, state.config.beam.ns_deg)
    decimals = decimals_for(*beam_deg)
    survey = {
        "map": map_noun(grid),
        "beam_deg": max(beam_deg),
        "decimals": decimals,
        "name": name,
        "instrument": state.config.followup.instrument,
        "band": band(Context(snapshot.folder, state).band_mhz),
        "simulated": any(day.simulated for day in state.days),
        "plain": state.config.plain,
        "threshold": snapshot.window.threshold,
        "window_days": state.config.search.window_days,
        "disabled_vetoes": state.config.vetoes.disabled,
        "has_catalog": state.catalog is not None,
    }
    output = Output(site.pages, survey=survey)
    memory = Memory.load(site.memory, f"{design()} {base} {survey} {state.bank} {state.catalog}")
    for path in sorted((PACKAGE / "static").iterdir()):
        output.write(f"static/{path.name}", path.read_bytes())

    memory.recall_alerts(ledger, state.n_alerts)
    outlooks = CandidatePages(output, snapshot, memory).write()
    title = f"slowglow alerts: {name}"
    for feed in (JsonFeed(title, base), AtomFeed(title, base, ledger.identity())):
        starts = memory.pages.get(feed.suffix, [])
        memory.pages[feed.suffix] = write_feed(output, ledger, state.n_alerts, feed, starts)
    sky: dict[str, object] = {
        "bounds_deg": bounds_deg(grid),
        "outline_deg": outline_deg(grid).round(7).tolist(),
        "plane_deg": galactic_plane_deg(grid).tolist(),
    }
    depth = write_health(output, snapshot, sky)
    write_variables(output, snapshot)
    problem = None
    try:
        sources = read_monitored(Path(monitor)) if monitor else None
    except SlowglowError as error:
        problem = error
    else:
        write_monitored(output, measure(snapshot, sources) if sources else [], decimals)
    _write_index(output, snapshot, outlooks, sky, depth, decimals)
    output.prune("candidates", {candidate.id for candidate in state.candidates})
    memory.save(site.memory)
    index = str(output.root / "index.html")
    return SiteReport(index, len(state.candidates), output.written), problem


def _write_index(
    output: Output,
    snapshot: Snapshot,
    outlooks: dict[str, Outlook | None],
    sky: dict[str, object],
    depth: float | None,
    decimals: int,
) -> None:
    state = snapshot.state
    ordered = sorted(state.candidates, key=lambda one: (one.id not in outlooks, -one.ln_lambda))
    rows = rows_of(ordered, outlooks, verdicts.latest(snapshot.folder.root))
    for candidate, row in zip(ordered, rows, strict=True):
        if not is_live(snapshot.window, candidate):
            row["ln_lambda"] = row["snr"] = None
    output.write("candidates.csv", to_csv(COLUMNS, rows))
    cells = [
        [round(v, decimals) if isinstance(v := row[name], float) else v for name in _LISTED]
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
        data={"columns": _LISTED, "rows": cells, "sky": sky, "decimals": decimals},
    )
