"""Damage is found, never searched as data, and mended; and stored surveys keep opening."""

import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray
from crashes import FLUX, GRID, banded, contents, deliver
from skies import lsd_mjd, ring_day

from slowglow import DamageError, DayMap, HealpixGrid, SlowglowError, Survey, load_config
from slowglow.pipeline.store.files import pack, unpack
from slowglow.pipeline.store.ledger import FORMAT_VERSION

INLINE = ("--workers", "0")
STORED = sorted((Path(__file__).parents[1] / "data").glob("surveys-format-*.tar.gz"))


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    deliver(folder := tmp_path_factory.mktemp("pristine"), plain=False)
    return folder


@pytest.fixture
def survey(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "survey")


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)


def miscount(path):
    arrays = {name: values.copy() for name, values in unpack(path).items()}
    arrays["flux"] += 1
    path.unlink()
    path.write_bytes(b"".join(pack(arrays)))


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        *[
            (p, harm)
            for p in ("cache/sums/*", "alerts.jsonl", "banks/*")
            for harm in (flip, Path.unlink)
        ],
        ("cache/sums/*", miscount),
        ("cache/curves/0", miscount),
        ("cube.zarr/mjd/c.0", flip),
        ("cube.zarr/ra/c.0", Path.unlink),
        ("cube.zarr/zarr.json", Path.unlink),
    ],
)
def test_derived_files_are_named_and_rebuilt(cli, survey, pristine, pattern, harm):
    assert cli("verify", survey, *INLINE).status == 0
    harm(path := min(survey.glob(pattern)))
    outcome = cli("verify", survey, *INLINE)
    assert (outcome.status, path.name in outcome.out) == (1, True)
    assert cli("verify", survey, "--repair", *INLINE).status == 0
    assert contents(survey) == contents(pristine)


@pytest.mark.parametrize("kind", ["planes", "products"])
def test_lost_calibration_is_redone_without_repeating_alerts(cli, survey, kind):
    shutil.rmtree(survey / "calibration" / kind)
    assert cli("verify", survey, *INLINE).status == 1
    assert cli("verify", survey, "--repair", *INLINE).status == 0
    assert [alert.alert_type for alert in Survey(survey).alerts()].count("initial") == 1
    assert len(Survey(survey).search()) == 1


@pytest.mark.parametrize("harm", [flip, Path.unlink, lambda path: path.write_bytes(b"short")])
def test_a_lost_chunk_never_passes_for_data_and_redelivery_restores_it(cli, survey, harm):
    found = Survey(survey).search()
    harm(survey / "cube.zarr" / "flux" / "c.2.0.0")
    assert Survey(survey).search() == found  # from the calibrated planes, which are whole
    with pytest.raises(DamageError, match=r"c\.2\.0\.0"):
        Survey(survey).light_curve(102, 45)
    outcome = cli("verify", survey, "--repair", "--json", *INLINE)
    assert (outcome.status, outcome.json["repaired"]) == (1, [])
    assert "day 3002 is set aside until" in outcome.json["damage"][0]
    assert len(Survey(survey).light_curve(101, 44.5).mjd) == 5
    with Survey(survey) as opened:
        assert opened.add(ring_day(GRID, 2, FLUX[2])).outcome == "restored"
    assert cli("verify", survey, *INLINE).status == 0
    assert len(Survey(survey).light_curve(101, 44.5).mjd) == 6


def test_a_backup_needs_no_cache(cli, survey, pristine):
    shutil.rmtree(survey / "cache")
    assert cli("verify", survey, *INLINE).status == 0
    assert contents(survey) == contents(pristine)
    with Survey(survey) as opened:
        assert opened.add(ring_day(GRID, 6, FLUX[6] + 1e-3)).outcome == "added"


def test_xarray_opens_the_cube_and_tells_current_slots_from_replaced_ones(pristine):
    cube = xarray.open_zarr(pristine / "cube.zarr")
    assert (cube.flux.dims, cube.flux.units, cube.ra.units) == (("slot", "el", "ra"), "mJy", "deg")
    assert cube.current.values.tolist() == [True] * 4 + [False, True, True]
    days = cube.isel(slot=cube.current.values).sortby("mjd")
    assert (days.flux.values == FLUX[[0, 1, 2, 3, 6, 5]]).all()
    assert days.mjd.values == pytest.approx(lsd_mjd(3000 + np.arange(6)), abs=1e-7)
    assert str(days.time.values[0]).startswith("2022-01-23T23:46:2")


def test_xarray_opens_a_healpix_cube_of_two_tiles(tmp_path):
    flux = np.arange(49152.0)
    with Survey(tmp_path) as survey:
        survey.add(DayMap(HealpixGrid(nside=64), 60000.0, flux, flux % 2))
    cube = xarray.open_zarr(tmp_path / "cube.zarr")
    np.testing.assert_array_equal(cube.flux.values[0], np.where(flux % 2, flux, np.nan))
    assert (cube.ra.values[0], cube.dec.values[0]) == pytest.approx((45, 89.269), abs=1e-3)


def test_a_newer_format_and_contradictory_settings_are_refused(cli, survey):
    with pytest.raises(SlowglowError, match=r"window_days is 365 in the survey, not 30.*reprocess"):
        Survey(survey, load_config(search={"window_days": 30})).add(ring_day(GRID, 0, FLUX[0]))
    with closing(sqlite3.connect(survey / "ledger.sqlite")) as ledger:
        ledger.execute("PRAGMA user_version = 99")
    outcome = cli("status", survey)
    assert (outcome.status, "format version 99" in outcome.err) == (1, True)


def test_every_format_has_its_stored_surveys():
    assert len(STORED) == FORMAT_VERSION


@pytest.mark.parametrize("archive", STORED, ids=lambda path: path.name)
@pytest.mark.parametrize("kind", ["plain", "calibrated"])
def test_a_stored_survey_opens_whole_and_can_be_extended(cli, tmp_path, archive, kind):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    folder = tmp_path / kind
    feed, (known,) = (folder / "alerts.jsonl").read_text(), Survey(folder).candidates()
    assert cli("verify", folder, *INLINE).status == 0
    assert cli("alerts", folder).out == feed != ""
    assert Survey(folder).search()[0].ln_lambda == pytest.approx(known.ln_lambda, rel=1e-5)
    with Survey(folder) as survey:
        brighter = 2760 + 4 * (FLUX[6] - 2760) * (FLUX[6] > 2760.1) + (FLUX[0] - FLUX[1]) / 2**0.5
        alerts = survey.add(ring_day(GRID, 6, brighter)).alerts
        # A jump may count as a spike until a second day shares it.
        alerts = alerts or survey.add(ring_day(GRID, 7, brighter + FLUX[0] - FLUX[1])).alerts
    assert [(a.id, a.sequence) for a in alerts] == [(known.id, feed.count("\n") + 1)]
    assert (folder / "alerts.jsonl").read_text().startswith(feed)


@pytest.mark.parametrize("archive", STORED[1:], ids=lambda path: path.name)
def test_stored_sub_bands_are_still_those_delivered(cli, tmp_path, archive):
    with tarfile.open(archive) as stored:
        stored.extractall(tmp_path, filter="data")
    assert cli("verify", tmp_path / "sub-bands", *INLINE).status == 0
    with Survey(tmp_path / "sub-bands") as survey:
        outcomes = [survey.add(banded(ring_day(GRID, day, FLUX[day]))).outcome for day in (2, 3)]
    assert outcomes == ["unchanged", "added"]


def test_the_lost_calibration_of_a_day_set_aside_is_mended_too(cli, survey):
    assert cli("set-aside", survey, 3001, *INLINE).status == 0
    (survey / "calibration" / "planes" / Survey(survey).days()[1].plane).unlink()
    assert cli("verify", survey, "--repair", *INLINE).status == 0
    assert Survey(survey).days()[1].set_aside == "by the operator"
