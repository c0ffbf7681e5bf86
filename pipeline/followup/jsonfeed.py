"""The alerts as JSON Feed 1.1.

``feed.json`` holds the newest 100 to 199. Older ones lie in pages of 100 that never change, so a
reader who follows ``next_url`` while the site is refreshed misses none.
"""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import Any

from pydantic_core import from_json, to_json

from ...stages.sky.time import datetime_to_mjd
from ..store.files import digest
from ..store.ledger import Ledger
from .memory import Memory, Told
from .output import Output, candidate_page, figure

PAGE = 100


def _page_name(page: int) -> str:
    return f"feed-{page}.json"


def _summary(alert: dict[str, Any]) -> str:
    parts = [
        f"RA {alert['ra']:.3f}°, dec {alert['dec']:+.3f}°",
        f"S/N {alert['snr']:.1f}",
        f"peak {figure(alert['peak_flux_mjy'])} mJy",
        alert["outlook"] and alert["outlook"]["trend"],
        alert["vetoes"] and f"vetoed by {', '.join(alert['vetoes'])}",
        alert["known_source"] and f"matches {alert['known_source']}",
    ]
    return "; ".join(filter(None, parts)) + "."


def _item(line: str, base: str) -> bytes:
    alert = from_json(line)
    kind, tense = alert["alert_type"], alert["alert_tense"]
    item = {
        "id": str(alert["sequence"]),
        "url": base + candidate_page(alert["id"]),
        "title": f"{'[test] ' * (tense == 'test')}{alert['id']}: {kind} ({alert['reason']})",
        "content_text": _summary(alert),
        "date_published": alert["alert_datetime"],
        "tags": [kind, tense, alert["state"]],
    }
    return b'%s,"_slowglow":%s}' % (to_json(item)[:-1], line.encode())


def _document(lines: Iterator[str], older_page: int, title: str, base: str) -> bytes:
    head = {"version": "https://jsonfeed.org/version/1.1", "title": title, "language": "en"}
    if base:
        head |= {"home_page_url": f"{base}index.html", "feed_url": f"{base}feed.json"}
    if older_page:
        head["next_url"] = base + _page_name(older_page)
    items = b",\n".join([_item(line, base) for line in lines][::-1])
    return b'%s,"items":[\n%s\n]}\n' % (to_json(head)[:-1], items)


def recall_alerts(ledger: Ledger, memory: Memory, n_alerts: int) -> int:
    """Bring the memory's list of alerts up to date. Returns how many it already had."""
    last = next(ledger.alert_lines(len(memory.alerts) - 1), "") if memory.alerts else ""
    if digest([last.encode()]) != memory.last_alert or len(memory.alerts) > n_alerts:
        memory.alerts, last = [], ""
    known = len(memory.alerts)
    for line in islice(ledger.alert_lines(known), n_alerts - known):
        alert, last = from_json(line), line
        issued = alert["alert_datetime"][:16].replace("T", " ")
        observed = datetime_to_mjd(datetime.fromisoformat(alert["observation_stop"]))
        what = (alert[key] for key in ("alert_type", "reason", "ln_lambda"))
        memory.alerts.append(Told(alert["sequence"], alert["id"], issued, observed, *what))
    memory.last_alert = digest([last.encode()])
    return known


def write_feed(
    output: Output, ledger: Ledger, n_alerts: int, n_known: int, title: str, site_url: str | None
) -> None:
    """The pages that an earlier refresh wrote, of its ``n_known`` alerts, are left alone."""
    base = site_url.removesuffix("index.html").rstrip("/") + "/" if site_url else ""
    full = max(n_alerts // PAGE - 1, 0)
    for page in range(1, full + 1):
        if page >= n_known // PAGE or not (output.root / _page_name(page)).is_file():
            lines = islice(ledger.alert_lines((page - 1) * PAGE), PAGE)
            output.write(_page_name(page), _document(lines, page - 1, title, base))
    lines = islice(ledger.alert_lines(full * PAGE), n_alerts - full * PAGE)
    output.write("feed.json", _document(lines, full, title, base))
    for path in set(output.root.glob("feed-*.json")):
        if (number := path.stem.removeprefix("feed-")).isdigit() and int(number) > full:
            path.unlink()
