import csv
import io
import json

import pytest
from astropy.table import Table

from slowglow import SlowglowError, Survey
from slowglow.pipeline.followup.site import write_site

NOTE = '=HYPERLINK("x") <b>η</b> &\n# a second line'


def told(story, since):
    return [(a.id, a.alert_type, a.reason) for a in Survey(story.folder).alerts(since)]


@pytest.fixture
def last(own_story):
    return Survey(own_story.folder).status().alerts


def test_a_verdict_has_a_history_and_shows_everywhere(cli, own_story, last, tmp_path):
    folder, name = own_story.folder, own_story.named("rising").id
    cli("judge", folder, name, "unsure")
    assert cli("judge", folder, name, "transient", "--note", NOTE).status == 0
    first, second = cli("judge", folder, name, "--json").json
    assert (first["verdict"], second["note"]) == ("unsure", NOTE) and first["time"] < second["time"]
    listed = {one["id"]: one["verdict"] for one in cli("candidates", folder, "--json").json}
    assert listed.pop(name) == "transient" and set(listed.values()) == {None}
    assert told(own_story, last) == []

    write_site(folder)
    page = (folder / f"site/candidates/{name}.html").read_text()
    assert "&lt;b&gt;η&lt;/b&gt;" in page and "<b>η" not in page and "unsure" in page
    for text in (cli("export", folder).out, (folder / "site/candidates.csv").read_text()):
        (row,) = (row for row in csv.DictReader(io.StringIO(text)) if row["verdict"])
        assert (row["id"], row["verdict"], row["verdict_note"]) == (name, "transient", f"'{NOTE}")
    for file in (tmp_path / "t.ecsv", tmp_path / "t.vot"):
        cli("export", folder, file)
        assert set(Table.read(file)["verdict_note"].tolist()) - {"", None} == {
            " ".join(NOTE.split())
        }


def test_an_artefact_is_retracted_once_and_returns_when_cleared(cli, own_story, last):
    folder, name = own_story.folder, own_story.named("rising").id
    for _ in range(2):
        cli("judge", folder, name, "artefact", "--note", "a satellite")
    own_story.add(70)
    assert [one for one in told(own_story, last) if one[0] == name] == [
        (name, "retraction", "vetoed")
    ]
    alert = json.loads((folder / "alerts.jsonl").read_text().splitlines()[last])
    assert (alert["verdict_note"], alert["vetoes"]) == ("a satellite", ["judged_artefact"])
    assert own_story.named("rising").state == "vetoed"
    cli("judge", folder, name, "transient")
    assert told(own_story, last)[-1] == (name, "update", "returned")
    assert (own_story.named("rising").state, own_story.named("rising").vetoes) == ("active", ())


def test_a_long_faded_source_can_be_retracted_and_cleared(cli, own_story, last):
    name = own_story.named("gone").id
    for verdict in ("artefact", "variable"):
        cli("judge", own_story.folder, name, verdict)
    assert told(own_story, last) == [(name, "retraction", "vetoed"), (name, "update", "faded")]


def test_a_verdict_given_during_an_ingest_goes_out_with_its_next_day(cli, own_story, last):
    name = own_story.named("fading").id
    with Survey(own_story.folder) as survey:
        survey.add(own_story.sky.day(70))
        assert cli("judge", own_story.folder, name, "artefact").status == 0
        assert own_story.named("fading").verdict == "artefact"
        assert (name, "retraction", "vetoed") not in told(own_story, last)
        survey.add(own_story.sky.day(71))
    assert (name, "retraction", "vetoed") in told(own_story, last)


def test_a_verdict_given_after_the_last_day_goes_out_as_the_ingest_ends(
    cli, ingest, tmp_path, monkeypatch
):
    run, survey = Survey.ingest, Survey(tmp_path / "s")

    def then_judged(self, *arguments, **options):
        report = run(self, *arguments, **options)
        survey.judge(next(survey.alerts()).id, "artefact")
        assert len(list(survey.alerts())) == report.alerts
        return report

    monkeypatch.setattr(Survey, "ingest", then_judged)
    assert ingest().status == 0
    first, *_, retraction = survey.alerts()
    assert (retraction.id, retraction.alert_type) == (first.id, "retraction")


def test_verdicts_survive_reprocessing(cli, ingest, tmp_path):
    ingest()
    survey = Survey(tmp_path / "s")
    verdicts = dict(
        zip([c.id for c in survey.candidates()], ["artefact", "variable"], strict=False)
    )
    for name, verdict in verdicts.items():
        survey.judge(name, verdict)
    (tmp_path / "c.toml").write_text("[search]\nln_lambda_threshold = 25\n")
    last = survey.status().alerts
    assert (
        cli("reprocess", survey.folder, "--config", tmp_path / "c.toml", "--workers", 0).status == 0
    )
    assert {c.id: c.verdict for c in survey.candidates() if c.verdict} == verdicts
    assert [c.state for c in survey.candidates() if c.verdict == "artefact"] == ["vetoed"]
    assert not [alert for alert in survey.alerts(last) if alert.id in verdicts]


def test_a_mistake_records_nothing(cli, own_story):
    folder, name = own_story.folder, own_story.named("rising").id
    outcome = cli("judge", folder, name[:-1], "transient")
    assert outcome.status == 1 and f"did you mean {name}?" in outcome.err
    assert cli("judge", folder, name, "real").status == 2
    assert cli("judge", folder, name, "unsure", "--note", "x" * 5000).status == 1
    with pytest.raises(SlowglowError, match="verdict"):
        Survey(folder).judge(name, "real")
    assert cli("judge", folder, name, "--json").json == []
