"""From a folder of CHIME's maps and a catalogue to alerts, variables and a forecast."""

import numpy as np
import pytest
from astropy.table import Table

from slowglow import Survey
from slowglow.pipeline.cli import main
from slowglow.stages.search.scoring import true_source
from slowglow.stages.sky.astrometry import unit_vectors

SKY = "--telescope chime --sky lively --grid ring:128x16 --days 50 --seed 7"
AFTERGLOWS = "--afterglows 2 --change-mjy 100 400"


def run(line):
    with pytest.raises(SystemExit) as exit_info:
        main(line.split())
    assert not exit_info.value.code


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chime")
    run(f"simulate {folder}/maps {SKY} {AFTERGLOWS} --tree")
    maps = folder / "maps"
    run(f"ingest {folder}/survey {maps}/daily --catalog {maps}/catalog.csv --workers 0")
    return folder


def told(folder, name="survey"):
    truth = Table.read(folder / "maps/truth.ecsv")
    found = [one for one in Survey(folder / name).candidates() if one.n_alerts]
    return found, truth[true_source(found, unit_vectors(truth["ra"], truth["dec"]))]


def test_each_afterglow_gives_one_alerted_candidate_with_its_place_flux_and_spectrum(folder):
    found, truth = told(folder)
    assert len(found) == len(set(truth["id"])) == 2
    for one, true in zip(found, truth, strict=True):
        assert one.state == "active"
        assert (one.ra, one.dec) == pytest.approx((true["ra"], true["dec"]), abs=0.02)
        assert one.peak_flux_mjy == pytest.approx(true["change_mjy"], rel=0.15)
    alerts = Survey(folder / "survey").alerts()
    assert {alert.id for alert in alerts} == {one.id for one in found}
    measured = [one for one in found if one.spectral_index_error]
    assert measured
    for one in measured:
        assert abs(one.spectral_index + 0.58) < 3 * one.spectral_index_error


def test_the_batch_search_finds_what_the_stream_holds(folder):
    survey = Survey(folder / "survey")
    batch = {one.pixel: one.ln_lambda for one in survey.search() if not one.vetoes}
    assert batch == pytest.approx({one.pixel: one.ln_lambda for one in told(folder)[0]}, rel=1e-3)


def test_variables_are_listed_by_name_with_light_curves_of_their_own(folder, cli):
    listed = cli("variables", folder / "survey", "--json").json
    true = {row["name"]: row for row in Table.read(folder / "maps/sources.csv")}
    assert listed
    for one in listed:
        assert one["flux_mjy"] == pytest.approx(true[one["name"]]["flux_mjy"], rel=0.5)
    top = listed[0]
    assert true[top["name"]]["modulation"] > 0.03
    (alone,) = cli("variables", folder / "survey", "--name", top["name"], "--json").json
    scatter = np.std(alone["curve_mjy"]) / np.mean(alone["curve_mjy"])
    assert scatter == pytest.approx(top["modulation"], rel=0.25)
    assert top["name"] in cli("variables", folder / "survey").out
    assert "no variable 'nobody'" in cli("variables", folder / "survey", "--name", "nobody").err


def test_the_forecast_at_this_depth_is_far_below_the_papers(folder, cli):
    forecast = cli("rate", "--survey", folder / "survey", "--samples", 2000, "--json").json
    print(forecast)
    assert 0
