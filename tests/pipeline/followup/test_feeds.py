import json
import re
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import feedparser
import jsonschema
import pytest
import voeventparse
from astropy.io.votable.ucd import check_ucd

from slowglow import Survey
from slowglow.pipeline.followup.site import write_site
from slowglow.pipeline.store.ledger import Ledger
from slowglow.schemas import tables
from slowglow.schemas.alert import EventMatch, NearbySource
from slowglow.schemas.curve import FittedCurve

DOCS = Path(__file__).parents[3] / "docs"
MANUAL = (DOCS / "alerts.md").read_text(encoding="utf-8")
SCHEMA = json.loads((DOCS / "alert.schema.json").read_text(encoding="utf-8"))
HOSTILE = '</summary><script>alert("η")</script> & ]]>\x07'
AS_TEXT = HOSTILE.replace("\x07", "\ufffd")


def grow_feed(folder, total, **change):
    """Repeat the first alert until there are this many, and refresh the site."""
    ledger, alert = Ledger(folder), next(Survey(folder).alerts())
    state, alert = ledger.load()[1], alert.model_copy(update=change)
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


def test_no_page_reaches_a_megabyte_with_a_years_light_curves(own_story):
    year = dict.fromkeys(("mjd", "flux_mjy", "sigma_mjy", "model_mjy"), [2760.1234567890123] * 365)
    site = own_story.folder / "site"
    for total in (50, 67, 68, 130):
        grow_feed(own_story.folder, total, light_curve=FittedCurve(**year))
        assert 0.5e6 < max(file.stat().st_size for file in site.glob("feed*")) < 1e6
        found = [item["id"] for page in pages(own_story.folder) for item in page["items"]]
        assert found == [str(n) for n in range(total, 0, -1)]
    before = {file: file.read_bytes() for file in site.glob("feed*")}
    (site / "feed-2.json").unlink()
    write_site(own_story.folder)
    assert {file: file.read_bytes() for file in site.glob("feed*")} == before


def test_feedparser_reads_every_page_of_the_atom_feed(own_story):
    grow_feed(own_story.folder, 230, known_source=HOSTILE)
    site, name, entries = own_story.folder / "site", "feed.atom", []
    while name:
        feed = feedparser.parse((site / name).read_bytes())
        assert (feed.version, feed.bozo) == ("atom10", False)
        entries += feed.entries
        name = next((link.href for link in feed.feed.links if link.rel == "next"), None)
    alerts = list(Survey(own_story.folder).alerts())[::-1]
    assert len({entry.id for entry in entries}) == 230
    for entry, alert in zip(entries, alerts, strict=True):
        assert entry.title == f"[test] {alert.id}: {alert.alert_type} ({alert.reason})"
        assert entry.updated_parsed[:6] == alert.alert_datetime.timetuple()[:6]
        assert (site / unquote(entry.link)).is_file()
    assert AS_TEXT in entries[0].summary and entries[0].summary_detail.type == "text/plain"


def test_an_atom_feeds_id_is_its_surveys_own_for_good(ingest, tmp_path):
    def identity(folder):
        write_site(folder)
        return feedparser.parse(folder / "site/feed.atom").feed.id

    ingest()
    first, moved = identity(tmp_path / "s"), (tmp_path / "s").rename(tmp_path / "moved")
    ingest()
    assert identity(moved) == first != identity(tmp_path / "s")


def test_every_ucd_is_valid():
    ucds = {ucd for _, ucd in (*tables._BY_NAME.values(), *tables._BY_WORD.values()) if ucd}
    assert [ucd for ucd in ucds if not check_ucd(ucd, check_controlled_vocabulary=True)] == []


def test_voevents_are_valid_and_cite_what_they_replace(cli, own_story, tmp_path):
    last = Survey(own_story.folder).status().alerts
    near = {"name": HOSTILE, "ra": 1, "dec": 2, "flux_mjy": None, "freq_mhz": 1400}
    near = NearbySource(**near, separation_deg=0.1, chance_probability=0.5)
    event = EventMatch(event="S1", event_mjd=None, credible_level=0.2, start_allows_event=True)
    change = {"id": "SGJ1", "alert_tense": "current", "nearby_sources": (near,), "events": (event,)}
    grow_feed(own_story.folder, last + 1, spectral_band=(400, 800), **change)
    assert (
        cli("alerts", own_story.folder, "--format", "voevent", "--out", tmp_path / "v").status == 0
    )
    files, earlier = sorted((tmp_path / "v").iterdir()), defaultdict(list)
    for file, alert in zip(files, Survey(own_story.folder).alerts(), strict=True):
        packet = voeventparse.loads(file.read_bytes())
        voeventparse.assert_valid_as_v2_0(packet)
        assert voeventparse.get_event_position(packet)[:3] == (
            alert.ra,
            alert.dec,
            alert.ra_dec_error[0],
        )
        assert packet.findtext(".//ISOTime") == alert.trigger_time.replace(tzinfo=None).isoformat()
        assert packet.get("role") == ("observation" if alert.id == "SGJ1" else "test")
        assert len(packet.findall(".//TR")) == len(alert.light_curve.mjd)
        expected = {
            "initial": [],
            "update": [("supersedes", ivorn) for ivorn in earlier[alert.id][-1:]],
            "retraction": [("retraction", ivorn) for ivorn in earlier[alert.id]],
        }
        cited = [(one.get("cite"), one.text) for one in packet.findall("Citations/EventIVORN")]
        assert cited == expected[alert.alert_type]
        earlier[alert.id].append(packet.get("ivorn"))
    assert len({ivorn for own in earlier.values() for ivorn in own}) == last + 1
    values = {one.get("name"): one.attrib for one in packet.iterfind(".//Param")}
    assert values["name"]["value"] == AS_TEXT and values["start_allows_event"]["value"] == "true"
    assert (values["spectral_band_max"]["unit"], values["peak_flux_mjy"]["unit"]) == ("MHz", "mJy")
    assert cli("alerts", own_story.folder, "--format", "voevent").status == 2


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
