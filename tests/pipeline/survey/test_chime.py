"""The tutorial, run as it is written: from CHIME's maps and a catalogue to a judged candidate."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from slowglow import Survey
from slowglow.pipeline.survey import detections
from slowglow.stages.search.scoring import true_source
from slowglow.stages.sky.astrometry import unit_vectors

TUTORIAL = Path(__file__).parents[3] / "docs/tutorial.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    script = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.S))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)
    return folder


def test_each_afterglow_gives_one_candidate_with_its_place_flux_and_spectrum(folder):
    survey, truth = Survey(folder / "survey"), Table.read(folder / "maps/truth.ecsv")
    found = [one for one in survey.candidates() if one.n_alerts]
    sources = true_source(found, unit_vectors(truth["ra"], truth["dec"]))
    assert sorted(sources) == [0, 1]
    for one, true in zip(found, truth[sources], strict=True):
        assert one.state == "active"
        assert (one.ra, one.dec) == pytest.approx((true["ra"], true["dec"]), abs=0.02)
        assert one.peak_flux_mjy == pytest.approx(true["change_mjy"], rel=0.15)
        assert abs(one.spectral_index - true["spectral_index"]) < 3 * one.spectral_index_error
    assert found[0].verdict == "transient"


def test_a_flare_on_top_of_a_catalogued_source_is_alerted_with_its_name(folder):
    # The second afterglow happens to lie 9″ from S8285, and to outshine it several times.
    assert "S8285" in {alert.known_source for alert in Survey(folder / "survey").alerts()}


def test_the_batch_search_finds_what_the_stream_holds(folder):
    survey = Survey(folder / "survey")
    batch = {one.pixel: one.ln_lambda for one in survey.search() if not one.vetoes}
    active = {one.pixel: one.ln_lambda for one in survey.candidates() if one.state == "active"}
    assert batch == pytest.approx(active, rel=1e-3)


def test_many_small_tasks_find_the_same_sources_and_no_ghost(folder, monkeypatch):
    together = Survey(folder / "survey").search()
    monkeypatch.setattr(detections, "_FEW_PEAKS", 0)
    monkeypatch.setattr("slowglow.pipeline.survey.filtered.Filtered.peaks_per_task", 2)
    apart = Survey(folder / "survey").search()
    assert [(one.pixel, one.vetoes) for one in apart] == [(o.pixel, o.vetoes) for o in together]
    assert [one.dec for one in apart] == pytest.approx([one.dec for one in together], abs=1e-3)


def test_variables_are_listed_by_name_with_light_curves_of_their_own(folder, cli):
    listed = cli("variables", folder / "survey", "--json").json
    true = {row["name"]: row for row in Table.read(folder / "maps/sources.csv")}
    ratios = [one["flux_mjy"] / true[one["name"]]["flux_mjy"] for one in listed]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    top = listed[0]
    assert true[top["name"]]["modulation"] > 0.05
    (alone,) = cli("variables", folder / "survey", "--name", top["name"], "--json").json
    scatter = np.std(alone["curve_mjy"]) / np.mean(alone["curve_mjy"])
    assert scatter == pytest.approx(top["modulation"], rel=0.25)
    assert top["name"] in cli("variables", folder / "survey").out
    assert "no variable 'nobody'" in cli("variables", folder / "survey", "--name", "nobody").err


def test_the_forecast_is_for_the_surveys_own_sky_and_depth(folder, cli, tmp_path):
    few = ("--workers", 0, "--cache", tmp_path, "--curves", 32)
    assert "covers 23 square degrees" in cli("rate", *few, "--survey", folder / "survey").out

    def rate(*flags):
        return cli("rate", *few, "--json", *flags).json["models"]["A"]["rate_per_year"]

    # 128 × 16 pixels of 0.050° × 0.226° are 23 square degrees.
    thermal = rate("--sigma-mjy", 0.15, "--sky-fraction", 23 / 41253)
    assert thermal / 3000 < rate("--survey", folder / "survey") < thermal / 10
