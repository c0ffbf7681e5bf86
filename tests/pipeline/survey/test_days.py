"""Days that come late, twice, changed or wrong; and the commands on CHIME's own files."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from skies import (
    SIGMA,
    afterglow,
    beam_image,
    noise,
    paper_ln_lambda,
    patch,
    ring_day,
    scratch,
    stream,
)

from slowglow import Config, DayMap, HealpixGrid, MapError, SlowglowError, Survey, load_config
from slowglow.pipeline.bank.files import load_bank
from slowglow.pipeline.survey import revise
from slowglow.stages.search.vetoes import VETOES
from slowglow.stages.sky.time import datetime_to_mjd

SAMPLES = Path(__file__).parents[2] / "data" / "samples"
GRID = patch()
INLINE = ("--workers", "0")


def truth(name, day=3002):
    pixels = json.loads((SAMPLES / "truth.json").read_text())["ringmaps"]
    return next(
        p for p in pixels[f"ringmap_h5/ringmap_lsd_{day}.h5"]["pixels"] if p["name"] == name
    )


@pytest.fixture
def sampled(cli, tmp_path):
    assert cli("ingest", tmp_path / "s", SAMPLES / "ringmap_h5", "--plain", *INLINE).status == 0
    return tmp_path / "s"


def test_the_sample_maps_raise_the_brightening_source_alone(cli, sampled):
    (found,) = cli("candidates", sampled, "--json").json
    source = truth("brightening")
    assert (found["ra"], found["dec"]) == pytest.approx(
        (source["ra_icrs_deg"], source["dec_icrs_deg"]), abs=1e-3
    )
    assert (found["state"], found["vetoes"], found["known_source"]) == ("active", [], None)
    (batch,) = cli("search", sampled, "--json", *INLINE).json
    assert batch["ln_lambda"] == pytest.approx(found["ln_lambda"])
    status = cli("status", sampled, "--json").json
    assert (status["days"], status["first_mjd"]) == (3, pytest.approx(59602.9906004, abs=1e-5))
    assert found["id"] in cli("candidates", sampled).out


@pytest.mark.parametrize(
    ("name", "flags"), [("const_a", []), ("const_c_beyond_pole", ["--lower-transit"])]
)
def test_light_curves_give_the_samples_values_and_times(cli, sampled, name, flags):
    rows = [truth(name, day) for day in (3000, 3001, 3002)]
    where = ("--ra", rows[0]["ra_icrs_deg"], "--dec", rows[0]["dec_icrs_deg"], *flags)
    curve = cli("lightcurve", sampled, *where, "--json", "--plot", sampled / "curve.png").json
    assert curve["mjd"] == pytest.approx([row["time"]["mjd"] for row in rows], abs=1e-5)
    assert curve["raw_flux_mjy"] == pytest.approx([1e3 * row["joint"]["flux_jy"] for row in rows])
    assert curve["sigma_mjy"] == pytest.approx(
        [1e3 * row["joint"]["var_jy2"] ** 0.5 for row in rows]
    )
    assert (sampled / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_flagged_pixel_has_an_empty_light_curve_and_the_far_south_none(cli, sampled):
    flagged = truth("flagged_ra")
    where = ("--ra", flagged["ra_icrs_deg"], "--dec", flagged["dec_icrs_deg"])
    assert cli("lightcurve", sampled, *where, "--json").json["mjd"] == []
    outcome = cli("lightcurve", sampled, "--ra", 10, "--dec", -80)
    assert (outcome.status, "outside" in outcome.err) == (1, True)


def test_an_alerts_light_curve_gives_its_ln_lambda(cli, sampled):
    lines = cli("alerts", sampled).out
    assert lines == (sampled / "alerts.jsonl").read_text()
    assert cli("alerts", sampled, "--since", 1).out.splitlines() == lines.splitlines()[1:]
    for sequence, alert in enumerate(map(json.loads, lines.splitlines()), start=1):
        curve = {name: np.array(values) for name, values in alert["light_curve"].items()}
        again = paper_ln_lambda(
            curve["flux_mjy"], curve["sigma_mjy"] ** -2, curve["model_mjy"][None]
        )
        assert again == pytest.approx(alert["ln_lambda"], rel=1e-6)
        assert (alert["sequence"], alert["alert_tense"]) == (sequence, "archival")
        assert alert["trigger_time"].startswith("2022-01-25T10:55")


def test_bad_files_are_named_and_the_good_ones_still_ingested(cli, tmp_path):
    maps, survey = tmp_path / "maps", tmp_path / "survey"
    shutil.copytree(SAMPLES / "ringmap_h5", maps, copy_function=shutil.copyfile)
    whole = (maps / "ringmap_lsd_3001.h5").read_bytes()
    (maps / "ringmap_lsd_3001.h5").write_bytes(whole[:20_000])
    (maps / "ringmap_lsd_3003.h5").touch()
    shutil.copyfile(SAMPLES / "healpix" / "ring_equatorial_mjy.fits", maps / "other.fits")
    outcome = cli("ingest", survey, maps, "--plain", "--json", *INLINE)
    assert (outcome.status, outcome.json["added"]) == (1, 2)
    errors = [line for line in outcome.err.splitlines() if "error:" in line]
    for name in ("3001.h5", "3003.h5", "other.fits"):
        assert sum(name in line for line in errors) == 1

    (maps / "ringmap_lsd_3001.h5").write_bytes(whole)
    (maps / "ringmap_lsd_3003.h5").unlink()
    (maps / "other.fits").unlink()
    outcome = cli("ingest", survey, maps, "--json", *INLINE)
    assert (outcome.status, outcome.json["added"], outcome.json["unchanged"]) == (0, 1, 2)
    assert len(cli("candidates", survey, "--json").json) == 1


def test_a_repeated_day_changes_nothing_and_a_changed_one_needs_replace(tmp_path):
    flux = noise(np.random.default_rng(0), GRID, 6)
    spoilt = flux[4] + beam_image(GRID, 103, 45)
    with Survey(tmp_path, Config(plain=True)) as survey:
        for day in (2, 3, 0):
            survey.add(ring_day(GRID, day, flux[day]))
        (alert,) = survey.add(ring_day(GRID, 4, spoilt)).alerts
        assert survey.add(ring_day(GRID, 4, spoilt.copy())).outcome == "unchanged"
        with pytest.raises(MapError, match=r"day 4.*--replace"):
            survey.add(ring_day(GRID, 4, flux[4]))
        (retraction,) = survey.add(ring_day(GRID, 4, flux[4]), replace=True).alerts
        assert (retraction.alert_type, retraction.id) == ("retraction", alert.id)
        assert (survey.status().days, survey.status().missing_days) == (4, 1)
        curve = survey.light_curve(alert.ra, alert.dec)
        assert curve.raw_flux_mjy == flux.reshape(6, -1)[[0, 2, 3, 4], curve.pixel].tolist()


def test_junk_pixels_are_missing_data(tmp_path):
    flux, weight = noise(np.random.default_rng(1), GRID, 5), np.full((5, *GRID.shape), SIGMA**-2)
    flux[3, 0, :4] = [np.nan, np.inf, -1.6375e30, 1e300]
    flux[3, 5, :3], weight[3, 5, :3] = 1e6, [-1, np.nan, np.inf]
    with closing(scratch(tmp_path, plain=True)) as writer:
        assert stream(writer, GRID, flux, weight) == []
        assert writer.state.days[3].quality.coverage == 1 - 7 / GRID.n_pixels


def test_a_position_may_be_sexagesimal(cli, sampled):
    source = truth("brightening")
    place = SkyCoord(source["ra_icrs_deg"], source["dec_icrs_deg"], unit="deg")
    pixels = {
        cli("lightcurve", sampled, "--ra", ra, "--dec", dec, "--json").json["pixel"]
        for ra, dec in (
            (place.ra.deg, place.dec.deg),
            place.to_string("hmsdms").split(),
            place.to_string("hmsdms", sep=":").split(),
            place.to_string("dms").split(),
        )
    }
    assert len(pixels) == 1
    for ra in ("25:00:00", "nan", "north"):
        assert cli("lightcurve", sampled, "--ra", ra, "--dec", 50).status == 2


def test_swapped_arguments_leave_nothing_among_the_maps(cli, tmp_path):
    assert cli("ingest", tmp_path, tmp_path / "survey", *INLINE).status == 1
    assert list(tmp_path.iterdir()) == []


def test_the_depth_is_the_change_that_the_median_template_needs_on_the_days_seen(tmp_path):
    with closing(scratch(tmp_path, plain=True)) as writer:
        stream(writer, GRID, noise(np.random.default_rng(0), GRID, 40))
    shapes = load_bank(None).templates[:, -40:]
    shapes = shapes[np.ptp(shapes, axis=1) > 0]
    needed = np.sqrt(2 * 19.1) * SIGMA * np.ptp(shapes, axis=1) / (shapes.std(axis=1) * 40**0.5)
    depth = Survey(tmp_path).status().afterglow_limit_mjy
    assert depth == pytest.approx(np.median(needed), rel=0.01)


def test_a_transposed_array_is_refused(tmp_path):
    with Survey(tmp_path) as survey, pytest.raises(MapError, match=r"shape \(48, 24\)"):
        survey.add(ring_day(GRID, 0, np.zeros(GRID.shape).T))


def test_two_sidereal_days_on_one_utc_date_are_two_days(tmp_path):
    grid, rng = HealpixGrid(nside=2), np.random.default_rng(2)
    times = 60000.007 + 0.9972696 * np.arange(6)
    assert len(set(times.astype(int))) == 5
    with closing(scratch(tmp_path, plain=True)) as writer:
        for mjd in rng.permutation(times):
            writer.add(DayMap(grid, mjd, rng.normal(size=48), np.ones(48)))
        with pytest.raises(MapError, match="--replace"):
            writer.add(DayMap(grid, 60001.5, rng.normal(size=48), np.ones(48)))
    assert (Survey(tmp_path).status().days, Survey(tmp_path).status().missing_days) == (6, 0)


@pytest.mark.parametrize(
    ("age", "simulated", "tense"),
    [(0, False, "current"), (9, False, "archival"), (0, True, "test")],
)
def test_tense_follows_the_datas_age_and_origin(tmp_path, age, simulated, tense):
    grid, today = HealpixGrid(nside=2), datetime_to_mjd(datetime.now(UTC))
    with closing(scratch(tmp_path, plain=True)) as writer:
        for day in (0, 1):
            flux = 50.0 * day * (np.arange(48) == 20)
            result = writer.add(
                DayMap(grid, today - age - 1 + day, flux, np.ones(48), simulated=simulated)
            )
    assert [alert.alert_tense for alert in result.alerts] == [tense]


def test_a_false_alarm_rate_sets_the_threshold_and_each_alert_has_its_own(tmp_path):
    flux = noise(np.random.default_rng(3), GRID, 12)
    flux += 0.2 * beam_image(GRID, 103, 45) * afterglow(np.arange(12), 3, 9)[:, None, None]
    with closing(scratch(tmp_path, plain=True, search={"false_alarms_per_year": 1e-4})) as writer:
        alerts = stream(writer, GRID, flux)
    status = Survey(tmp_path).status()
    assert status.false_alarms_per_year == pytest.approx(1e-4, rel=1e-3)
    assert 21 < status.ln_lambda_threshold <= alerts[0].ln_lambda
    assert 0 < alerts[-1].far < alerts[0].far < 1e-4 / 3.15e7


def test_the_outlook_follows_a_known_afterglow(tmp_path):
    curve = afterglow(np.arange(100), 30, 120)
    flux = noise(np.random.default_rng(4), GRID, 70) + curve[:70, None, None] * beam_image(
        GRID, 103.3, 45
    )
    with closing(scratch(tmp_path, plain=True)) as writer:
        alert = stream(writer, GRID, flux)[-1]
    today, outlook = len(alert.light_curve.mjd) - 1, alert.outlook
    assert outlook.trend == "rising"
    assert outlook.merger_mjd_range[0] < alert.light_curve.mjd[30] < outlook.merger_mjd_range[1]
    low, high = outlook.flux_in_30_days_range_mjy
    assert low < 1.35 * ((today + 30 - 30) / 120) ** 0.8 < high


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[search]\nwindow = 30", "search.window: unknown key"),
        ("treshold = 3", "treshold: unknown key"),
        ("[search]\nln_lambda_threshold = nan", "ln_lambda_threshold"),
        ("[vetoes]\ndisabled = ['spike']", "no veto is called 'spike'"),
        ("plain = yes", "line 1"),
        pytest.param("beam = " + "[" * 5000 + "]" * 5000, "nested too deeply", id="arrays"),
        pytest.param("beam = " + "{a=" * 5000 + "1" + "}" * 5000, "too deeply", id="tables"),
        pytest.param("a." * 50_000 + "a = 1", "nested too deeply", id="dotted key"),
        pytest.param("plain = " + "9" * 5000, "not valid TOML", id="digits"),
        pytest.param("#" * 2**21, "larger than 1 MiB", id="size"),
    ],
)
def test_a_bad_configuration_names_the_file_and_the_key(tmp_path, text, named):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(SlowglowError, match=f"my.toml.*{named}"):
        load_config(tmp_path / "my.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1253", "gbk"])
def test_a_configuration_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "my.toml").write_bytes(
        "# ln Λ\r\n[search]\r\nwindow_days = 30\r\n".encode(encoding)
    )
    assert load_config(tmp_path / "my.toml").search.window_days == 30


def test_a_pasted_configuration_is_read_and_a_value_in_a_code_page_is_refused(tmp_path):
    (path := tmp_path / "my.toml").write_text('[input]\n\xa0product\xa0=\xa0"a\xa0b"', "utf-8")
    assert load_config(path).input.product == "a\xa0b"
    path.write_text('# é\n[input]\nproduct = "é"', "cp1252")
    with pytest.raises(SlowglowError, match="line 3 is not UTF-8"):
        load_config(path)


def test_the_demo_finds_its_bright_afterglows(cli, tmp_path):
    result = cli("demo", tmp_path, "--days", 20, "--sky", "paper", "--json", *INLINE).json
    assert all(row["id"] for row in result["afterglows"] if row["ideal_snr"] > 10)
    assert (result["injected"], result["false"]) == (20, 0)
    assert Path(result["picture"]).stat().st_size > 10_000


def test_output_survives_an_ascii_locale(sampled):
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "slowglow", "status", sampled]
    assert "ln Λ" in subprocess.check_output(command, env=os.environ | ascii_only).decode()


def test_a_flood_is_blamed_on_the_days_that_caused_it_not_on_the_last_to_arrive(cli, tmp_path):
    flux = noise(np.random.default_rng(5), GRID, 12)
    flux[9:11] += sum(beam_image(GRID, ra, 44 + ra % 3) for ra in (101.5, 103.5, 105.5))
    settings = {"calibration": {"warmup_days": 4}, "vetoes": {"disabled": list(VETOES)}}
    with closing(scratch(tmp_path, alerts={"max_new_per_day": 1}, **settings)) as writer:
        stream(writer, GRID, flux, order=range(1, 11))
        revise.set_aside(writer, slots := revise.slots_of(writer, ["3009", "3010"]), "suspect")
        stream(writer, GRID, flux, order=[0])
        assert writer.state.n_held == 0
        revise.restore(writer, slots)
        assert writer.state.n_held == 3
    assert cli("release", tmp_path, "--set-aside", *INLINE).status == 0
    assert [day.day for day in Survey(tmp_path).days() if day.set_aside] == [3009, 3010]


def test_an_unknown_response_creates_no_survey(tmp_path):
    with (
        Survey(tmp_path, Config(response="vla")) as survey,
        pytest.raises(SlowglowError, match="no response is called 'vla'"),
    ):
        survey.add(ring_day(GRID, 0, np.ones(GRID.shape)))
    assert list(tmp_path.iterdir()) == []
