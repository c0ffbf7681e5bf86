import csv
import io

import pytest
from astropy.coordinates import SkyCoord
from astropy.io import votable
from astropy.table import Table

from slowglow import Survey
from slowglow.pipeline.followup.export import COLUMNS, candidate_rows
from slowglow.pipeline.followup.table_files import encode
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.tables import table_of

FORMATS = {"csv": "ascii.csv", "ecsv": "ascii.ecsv", "votable": "votable", "fits": "fits"}


@pytest.mark.parametrize("kind", FORMATS)
def test_astropy_reads_back_each_format(cli, story, tmp_path, kind):
    file = tmp_path / f"out.{kind}"
    assert cli("export", story.folder, file).status == 0
    table, candidates = Table.read(file, format=FORMATS[kind]), Survey(story.folder).candidates()
    assert table.colnames == list(COLUMNS) and list(table["id"]) == [c.id for c in candidates]
    assert list(table["ln_lambda"]) == pytest.approx([c.ln_lambda for c in candidates])
    galactic = SkyCoord(list(table["ra"]), list(table["dec"]), unit="deg").galactic
    assert list(table["galactic_b_deg"]) == pytest.approx(galactic.b.deg, abs=1e-4)
    assert kind == "csv" or table["flux_now_mjy"].unit == "mJy"
    by_id = {row["id"]: row for row in table}
    rising, fading, gone = (by_id[story.named(n).id] for n in ("rising", "fading", "gone"))
    assert (rising["trend"], fading["trend"]) == ("rising", "fading")
    assert rising["flux_in_30_days_mjy"] > rising["flux_now_mjy"]
    assert rising["merger_mjd_min"] - 2 < story.sky.mjd[60] < rising["merger_mjd_max"] + 2
    assert table["flux_now_mjy"].mask[gone.index]
    assert fading["known_source"] == ("'=1+1" if kind == "csv" else "=1+1")


@pytest.mark.parametrize("kind", FORMATS)
def test_any_name_or_no_candidates_can_be_exported(story, tmp_path, kind):
    row = candidate_rows(Snapshot.of(story.folder))[0] | {"known_source": 'η "Car", <b>'}
    for rows in ([], [row]):
        (tmp_path / "out").write_bytes(encode(table_of(COLUMNS, rows), kind))
        table = Table.read(tmp_path / "out", format=FORMATS[kind])
        assert len(table) == len(rows)
    assert table["known_source"][0] == ("\\u03b7" if kind == "fits" else "η") + ' "Car", <b>'


def test_no_cell_of_a_csv_is_a_formula(cli, story):
    for text in (
        cli("export", story.folder).out,
        (story.folder / "site/candidates.csv").read_text(),
    ):
        names = {row["known_source"] for row in csv.DictReader(io.StringIO(text))}
        assert names == {"'=1+1", "</script><script>alert(1)</script>", ""}


def test_an_unknown_extension_is_a_usage_error(cli, story, tmp_path):
    assert cli("export", story.folder, tmp_path / "out.xlsx").status == 2
    assert "no/out.csv" in cli("export", story.folder, tmp_path / "no/out.csv").err


def test_a_votable_states_its_frames_and_what_its_columns_mean(cli, story, tmp_path):
    cli("export", story.folder, file := tmp_path / "out.vot")
    document = votable.parse(file, verify="exception")  # which also checks each UCD's words
    fields = {field.name: field for field in document.get_first_table().fields}
    assert [name for name, field in fields.items() if not field.ucd] == []
    assert document.get_coosys_by_id(fields["dec"].ref).system == "ICRS"
    scale = document.get_timesys_by_id(fields["trigger_mjd"].ref)
    assert (scale.timescale, scale.timeorigin) == ("UTC", "MJD-origin")
