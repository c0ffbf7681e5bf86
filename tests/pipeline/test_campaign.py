import csv
import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from scipy.special import ndtr
from skies import SIGMA, afterglow, beam_image, noise, patch, scratch, stream

from slowglow import RingGrid, SlowglowError, Survey
from slowglow.pipeline.campaign import run
from slowglow.pipeline.campaign.table import read_sources
from slowglow.schemas.campaign import CampaignSettings
from slowglow.schemas.config import Config
from slowglow.stages.afterglow.model import T_DAYS, LightCurves
from slowglow.stages.afterglow.population import draw_jets
from slowglow.stages.campaign.sources import population
from slowglow.stages.campaign.summary import fraction, half_point, merger_rate, single_day_hits
from slowglow.stages.campaign.synthetic import GaussianStrips

JETS = (
    "name,e_iso_erg,density_cm3,jet_angle_deg,view_angle_deg,distance_mpc\n=1+1,1e51,0.1,10,5,100\n"
)


@pytest.fixture
def campaign(cli, tmp_path):
    def start(*flags):
        return cli(
            "campaign",
            tmp_path / "out",
            "--workers",
            0,
            "--cache",
            tmp_path / "cache",
            "--json",
            *flags,
        )

    return start


def rows(folder):
    with (folder / "injections.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_intervals_match_the_tables():
    assert merger_rate(0, 2.0, 0.9).upper == pytest.approx(2.3026 / 2, rel=1e-4)
    three = merger_rate(3, 1.0, 0.9)  # Gehrels (1986), one-sided 95%
    assert (three.lower, three.upper) == pytest.approx((0.818, 7.754), abs=1e-3)
    assert fraction(np.ones(10, bool)).interval == pytest.approx((0.05**0.1, 1))


def test_the_half_point_of_a_known_curve():
    rng = np.random.default_rng(0)
    snr = np.exp(rng.uniform(1, 3.4, 5000))
    assert half_point(snr, rng.random(5000) < ndtr(snr - 6.18)) == pytest.approx(6.18, abs=0.2)
    assert half_point(snr, snr > 10) == pytest.approx(10, abs=0.05)
    assert half_point(snr, snr > 0) is None


def test_one_day_must_stand_seven_sigma_above_the_days_before():
    flux = np.full((5, 2), 100.0)
    flux[4] += np.array([6.9, 7.1]) * 1.25**0.5
    assert single_day_hits(flux, np.ones((5, 2))).tolist() == [False, True]


def test_population_weights_add_up_to_the_volume_and_time_surveyed():
    rng = np.random.default_rng(1)
    always_seen = LightCurves(np.tile(1e6 * T_DAYS, (20, 1)))
    columns = population(rng, 50_000, 365, SIGMA, draw_jets(rng, 20), always_seen).columns
    near = columns["weight_gpc3_yr"][columns["distance_mpc"] < 1000].sum()
    assert near == pytest.approx(4 / 3 * np.pi * (1825 + 364) / 365.25, rel=0.03)


def test_a_population_gives_a_volume_and_a_merger_rate(cli, campaign, tmp_path):
    result = campaign("--injections", 250, "--days", 20).json
    assert result["recovered"] == sum(int(row["recovered"]) for row in rows(tmp_path / "out"))
    assert 5 < result["snr_50"] < 7
    assert 0.8 < result["ellipse_coverage"]["value"] < 0.97
    volume = result["volume"]
    assert volume["sensitive_volume_gpc3"] == pytest.approx(
        volume["offline_off_centre_gpc3"], abs=3 * volume["error_gpc3"]
    )
    limit = cli("merger-rate", tmp_path / "out", "--detections", 0, "--json").json["upper"]
    assert limit == pytest.approx(2.3026 / volume["exposure_gpc3_yr"], rel=1e-4)
    assert (tmp_path / "out" / "campaign.png").exists()


def test_workers_and_interruptions_change_nothing(tmp_path, dask_cluster, monkeypatch):
    monkeypatch.setattr(GaussianStrips, "batch_size", 10)
    shapes = ("gw170817", "top_hat", "fast_rise")
    settings = CampaignSettings(
        sources="ladder", shapes=shapes, injections=30, days=12, search=Config(plain=True)
    )
    whole = run.run_campaign(tmp_path / "dask", settings, dask_cluster)
    inline, ran = run.Cluster(workers=0), []
    assert run.run_campaign(tmp_path / "inline", settings, inline) == whole
    (tmp_path / "inline" / "batches" / "1.npz").write_bytes(b"cut short")
    run_batch = run.run_batch
    monkeypatch.setattr(run, "run_batch", lambda batch: ran.append(batch) or run_batch(batch))
    assert run.run_campaign(tmp_path / "inline", settings, inline) == whole
    assert (len(ran), whole.recovered > 10) == (1, True)
    assert rows(tmp_path / "inline") == rows(tmp_path / "dask")
    with pytest.raises(SlowglowError, match="different 'seed'"):
        run.run_campaign(tmp_path / "inline", settings.model_copy(update={"seed": 1}), inline)


def test_a_survey_is_left_byte_for_byte_and_its_own_source_earns_no_credit(campaign, tmp_path):
    grid, survey = patch(96, 40), tmp_path / "survey"
    flux = noise(np.random.default_rng(0), grid, 16)
    flux += afterglow(np.arange(16), 11, 5)[:, None, None] * beam_image(grid, 108, 45)
    with closing(scratch(survey)) as writer:
        own = stream(writer, grid, flux)[0]
    before = {path: path.is_file() and path.read_bytes() for path in survey.rglob("*")}
    places = {"on": (own.ra, own.dec), "off": (104, 43), "outside": (200, 0)}
    lines = [
        f"{n},{age},{age / 5},{ra},{dec},8" for n, (ra, dec) in places.items() for age in (0, 20)
    ]
    (tmp_path / "mine.csv").write_text(
        "\n".join(["name,age_days,flux_mjy,ra,dec,merger_day", *lines])
    )
    result = campaign("--survey", survey, "--table", tmp_path / "mine.csv").json
    assert {path: path.is_file() and path.read_bytes() for path in survey.rglob("*")} == before
    story = [
        (row["name"], row["recovered"], row["confused"], row["masked"])
        for row in rows(tmp_path / "out")
    ]
    assert story == [("on", "0", "1", "0"), ("off", "1", "0", "0"), ("outside", "0", "0", "1")]
    assert result["background"]["false_candidates"] == 1


def test_a_table_of_jets_is_injected_and_its_names_stay_text(campaign, tmp_path):
    (tmp_path / "jets.csv").write_text(JETS)
    assert campaign("--table", tmp_path / "jets.csv", "--days", 12).json["recovered"] == 1
    assert rows(tmp_path / "out")[0]["name"] == "'=1+1"
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["volume"] is None


def test_a_realistic_sky_gets_the_calibrated_search(campaign):
    flags = ("--shapes", "gw170817", "--snr", 200, 400, "--injections", 20, "--days", 24)
    result = campaign("--faults", "gains,row_offsets,spikes", *flags).json
    assert (result["recovered"] >= 16, result["background"]["false_candidates"]) == (True, 0)


@pytest.mark.parametrize("suffix", [".ecsv", ".fits"])
def test_astropys_tables_are_read_in_their_own_units(tmp_path, suffix):
    Table({"time": [48, 24] * units.h, "flux": [2, 1] * units.uJy}).write(
        path := tmp_path / f"t{suffix}"
    )
    assert np.ravel(read_sources(path).curves) == pytest.approx([1, 2, 1e-3, 2e-3])


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ("b,1e51,much,10,5,100", "density_cm3"),
        ("b,51,0.1,10,5,100", "e_iso_erg"),
        ("b,1e51,1,10,,9", "view_angle_deg"),
    ],
)
def test_a_bad_row_is_reported_by_line_and_column(campaign, tmp_path, row, named):
    (tmp_path / "jets.csv").write_text(JETS + row)
    outcome = campaign("--table", tmp_path / "jets.csv")
    assert (outcome.status, f"jets.csv: line 3, column '{named}'" in outcome.err) == (1, True)


def test_streamed_noise_raises_as_many_false_candidates_as_predicted(tmp_path):
    grid = RingGrid.regular(180, 90, (-0.7, 0.1))
    flux = noise(np.random.default_rng(2), grid, 90)
    with closing(
        scratch(tmp_path, plain=True, search={"window_days": 12, "ln_lambda_threshold": 8.5})
    ) as writer:
        stream(writer, grid, flux, order=range(24))
        first = len(writer.state.candidates)
        stream(writer, grid, flux, order=range(24, 90))
        counted = len(writer.state.candidates) - first
    predicted = Survey(tmp_path).status().false_alarms_per_year * 66 / 365.25
    assert counted > 100
    assert counted == pytest.approx(predicted, rel=0.3)


def test_chimes_patches_and_a_chime_surveys_own_maps_give_up_bright_afterglows(
    cli, campaign, tmp_path
):
    sky = ("--telescope", "chime", "--channels", 4, "--days", 20)
    ladder = ("--shapes", "fast_rise", "--change-mjy", 50, 100, "--injections", 2)
    small = ("--grid", "ring:96x12", "--afterglows", 0, "--survey", "--workers", 0)
    assert cli("simulate", tmp_path / "survey", *sky, *small).status == 0
    for flags in (("--survey", tmp_path / "survey"), (*sky, "--dec", 50, "--faults", "weights")):
        assert campaign(*ladder, *flags).json["recovered"] == 2
        for row in rows(tmp_path / "out"):
            assert 50 <= float(row["change_mjy"]) <= 100 and float(row["error_arcmin"]) < 2
        shutil.rmtree(tmp_path / "out")
