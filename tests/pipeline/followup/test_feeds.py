import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest

from slowglow import Survey
from slowglow.pipeline.followup.site import write_site
from slowglow.pipeline.store.ledger import Ledger

DOCS = Path(__file__).parents[3] / "docs"
MANUAL = (DOCS / "alerts.md").read_text(encoding="utf-8")
SCHEMA = json.loads((DOCS / "alert.schema.json").read_text(encoding="utf-8"))


def grow_feed(folder, total):
    """Repeat the first alert until there are this many, and refresh the site."""
    ledger, alert = Ledger(folder), next(Survey(folder).alerts())
    state = ledger.load()[1]
    more = [alert.model_copy(update={"sequence": n + 1}) for n in range(state.n_alerts, total)]
    ledger.commit(state, replace(state, n_alerts=total), more)
    write_site(folder)


def pages(folder):
    name = "feed.json"
    while name:
        yield (page := json.loads((folder / "site" / name).read_bytes()))
        name = page.get("next_url")


def test_the_published_schema_is_current(cli):
    assert cli("schema").json == SCHEMA, "run: slowglow schema > docs/alert.schema.json"


def test_alerts_of_every_type_satisfy_the_schema(cli, story):
    validator = jsonschema.Draft202012Validator(SCHEMA)
    validator.check_schema(SCHEMA)
    alerts = cli("alerts", story.folder, "--json").json
    assert {alert["alert_type"] for alert in alerts} == {"initial", "update", "retraction"}
    for alert in alerts:
        validator.validate(alert)
    assert not validator.is_valid(alerts[0] | {"far": None})
    (feed,) = pages(story.folder)
    assert feed["version"] == "https://jsonfeed.org/version/1.1"
    assert [item["_slowglow"] for item in feed["items"]] == alerts[::-1]


def test_the_manual_names_every_field_and_reason():
    names = [*SCHEMA["properties"], *SCHEMA["properties"]["reason"]["enum"]]
    names += [name for part in SCHEMA["$defs"].values() for name in part["properties"]]
    assert [name for name in names if not re.search(rf"[`.]{name}[`.]", MANUAL)] == []


def test_the_feed_is_paged_with_no_gap_and_old_pages_stay(own_story):
    for total, sizes in [(200, [200]), (201, [101, 100]), (420, [120, 100, 100, 100])]:
        first = own_story.folder / "site/feed-1.json"
        before = first.exists() and first.stat().st_mtime_ns
        grow_feed(own_story.folder, total)
        items = [page["items"] for page in pages(own_story.folder)]
        assert [len(page) for page in items] == sizes
        assert [i["id"] for page in items for i in page] == [str(n) for n in range(total, 0, -1)]
    assert first.stat().st_mtime_ns == before


def test_the_manuals_consumer_resumes_where_it_stopped(own_story, tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    assert len(code.splitlines()) == 10

    def consume():
        command = [sys.executable, "-c", code, (own_story.folder / "site/feed.json").as_uri()]
        printed = subprocess.check_output(command, cwd=tmp_path, text=True)
        return [int(line.split()[0]) for line in printed.splitlines()]

    seen = consume()
    assert seen and consume() == []
    grow_feed(own_story.folder, 330)
    assert seen + consume() == list(range(1, 331))


@pytest.mark.parametrize("address", ["https://example.org/a", "https://example.org/a/index.html"])
def test_a_site_address_makes_links_absolute(ingest, tmp_path, address):
    (tmp_path / "c.toml").write_text(f'[followup]\nsite = true\nsite_url = "{address}"')
    ingest("--config", tmp_path / "c.toml")
    (feed,) = pages(tmp_path / "s")
    assert feed["feed_url"] == "https://example.org/a/feed.json"
    assert feed["items"][0]["url"].startswith("https://example.org/a/candidates/SGJ")
