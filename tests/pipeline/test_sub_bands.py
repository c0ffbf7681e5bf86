"""Sub-bands in the cube: stored, read, checked, and dropped when the operator asks."""

import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import xarray
from crashes import BAND, FLUX, GRID, banded, contents, drop_sub_bands, ingest_chime, simulate_chime
from skies import ring_day, scratch

from slowglow import DamageError, DayMap, MapError, RingGrid, SlowglowError, Survey, load_config
from slowglow.pipeline.store import cube
from slowglow.pipeline.store.ledger import Ledger

INLINE = ("--workers", "0")


def day(number):
    return banded(ring_day(GRID, number, FLUX[number]))


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sub-bands")
    with Survey(folder, load_config(plain=True, search={"window_days": 4})) as survey:
        for number in (6, 0, 1, 2, 3, 4, 5):
            survey.add(day(number))
    return folder


@pytest.fixture
def survey(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "survey")


def test_xarray_and_slowglow_read_what_was_delivered_across_uneven_tiles(tmp_path):
    grid, rng = RingGrid.regular(1024, 31), np.random.default_rng(0)
    flux = rng.normal(100, 1, (3, *grid.shape)).astype("f4")
    weight = rng.uniform(1, 2, (3, 1, 1024)).astype("f4").repeat(31, axis=1)
    weight[1, :, :7], flux[2, 30, 5] = 0, np.inf
    with closing(scratch(tmp_path, plain=True)) as writer:
        average = (flux[0], weight[0])
        writer.add(DayMap(grid, 6e4, *average, band=BAND, sub_flux_mjy=flux, sub_weight=weight))
    folder, weight = Ledger(tmp_path).load()[0], weight * np.isfinite(flux)
    assert (len(folder.tiles), folder.n_sub_bands) == (2, 3)

    opened = xarray.open_zarr(tmp_path / "cube.zarr", chunks=None)
    assert (opened.sub_flux.dims, opened.sub_flux.dtype) == (("slot", "sub_band", "el", "ra"), "f4")
    assert (opened.flux.dims, opened.flux.dtype) == (("slot", "el", "ra"), "f8")
    assert opened.sub_flux.freq_mhz.values.tolist() == [450, 600, 750]
    np.testing.assert_array_equal(opened.sub_flux[0], np.where(weight > 0, flux, np.nan))
    np.testing.assert_array_equal(opened.sub_weight[0], weight)

    pixels = np.array([grid.n_pixels - 1, 3, 20_000, 3, 30 * 1024 + 5])
    for i in range(3):
        expected = np.array([np.where(weight[i] > 0, flux[i], 0).ravel(), weight[i].ravel()])
        np.testing.assert_array_equal(cube.read_sub_band(folder, 0, i), expected)
        np.testing.assert_array_equal(cube.read_sub_band(folder, 0, i, pixels), expected[:, pixels])
    stored = sum(path.stat().st_size for path in tmp_path.glob("cube.zarr/sub_weight/c.*"))
    assert stored < 0.1 * weight.nbytes


def test_a_single_sub_band_is_the_band_average_and_stores_nothing_more(tmp_path):
    with closing(scratch(tmp_path, plain=True, input={"sub_bands": 1})) as writer:
        assert writer.add(day(0)).day.sub_digest is None
        assert writer.add(day(0)).outcome == "unchanged"
    assert (writer.state.band.n_sub_bands, writer.state.band.range_mhz) == (1, BAND.range_mhz)
    assert "sub_flux" not in xarray.open_zarr(tmp_path / "cube.zarr")
    assert (cube.read_sub_band(writer.folder, 0, 0)[0] == FLUX[0].ravel()).all()


def test_other_sub_bands_under_the_same_average_are_different_data(survey):
    with Survey(survey) as opened:
        assert opened.add(day(3)).outcome == "unchanged"
        with pytest.raises(MapError, match="--replace"):
            opened.add(replace(day(3), sub_flux_mjy=day(3).sub_flux_mjy[::-1]))


def test_the_number_of_sub_bands_cannot_be_changed(cli, survey, tmp_path):
    with pytest.raises(SlowglowError, match="sub_bands is 3 in the survey, not 2"):
        Survey(survey, load_config(input={"sub_bands": 2})).add(day(3))
    (tmp_path / "two.toml").write_text("[input]\nsub_bands = 2")
    assert cli("reprocess", survey, "--config", tmp_path / "two.toml", *INLINE).status == 1
    assert cli("reprocess", survey, "--config", survey / "settings.toml", *INLINE).status == 0


@pytest.mark.parametrize("array", cube.SUB_BANDS)
def test_a_damaged_sub_band_is_named_and_mended_by_its_map(cli, survey, pristine, array):
    (survey / "cube.zarr" / array / "c.2.1.0.0").write_bytes(b"not a chunk")
    with pytest.raises(DamageError, match=r"c\.2\.1\.0\.0"):
        cube.read_sub_band(Ledger(survey).load()[0], 2, 1)
    assert f"{array}/c.2.1.0.0" in cli("verify", survey, *INLINE).out
    with Survey(survey) as opened:
        assert opened.add(day(1)).outcome == "restored"
    assert contents(survey) == contents(pristine)


def test_status_shows_the_use_and_growth_of_the_disk(cli, pristine):
    def size(pattern):
        return sum(path.stat().st_size for path in pristine.glob(pattern) if path.is_file())

    disk = cli("status", pristine, "--json").json["disk"]
    assert disk == {
        "total_bytes": size("**/*"),
        "cache_bytes": size("cache/**/*"),
        "sub_band_bytes": size("cube.zarr/sub_*/c.*"),
        "droppable_bytes": size("cube.zarr/sub_*/c.[123].*"),
        "growth_bytes_per_day": (size("cube.zarr/*flux/c.*") + size("cube.zarr/*weight/c.*")) // 7,
    }
    assert "drop-sub-bands` would free" in cli("status", pristine).out


def test_only_days_before_the_window_lose_their_sub_bands_and_nothing_else(cli, survey, pristine):
    planned = cli("drop-sub-bands", survey, "--dry-run", "--json").json
    assert contents(survey) == contents(pristine)
    assert cli("drop-sub-bands", survey, "--json").json == planned | {"dry_run": False}
    assert (planned["days"], planned["freed_bytes"] > 0) == (3, True)
    assert cli("drop-sub-bands", survey, "--json").json["days"] == 0

    opened = xarray.open_zarr(survey / "cube.zarr", chunks=None).sortby("mjd")
    assert opened.has_sub_bands.values.tolist() == [False] * 3 + [True] * 4
    assert ((opened.sub_weight > 0) == opened.has_sub_bands).all()
    assert (opened.flux.values == FLUX).all()
    assert contents(survey)[2:] == contents(pristine)[2:]
    assert Survey(survey).light_curve(102, 45) == Survey(pristine).light_curve(102, 45)
    assert cli("verify", survey, *INLINE).status == 0

    with Survey(survey) as again:
        assert again.add(day(0)).outcome == "unchanged"
        assert [again.add(day(i), replace=True).outcome for i in range(3)] == ["restored"] * 3
    assert contents(survey) == contents(pristine)


@pytest.fixture(scope="module")
def chime(tmp_path_factory):
    home = tmp_path_factory.mktemp("chime")
    ingest_chime(simulate_chime(home / "maps"), home / "survey")
    return home


@pytest.fixture
def dropped(chime, tmp_path):
    drop_sub_bands(folder := shutil.copytree(chime / "survey", tmp_path / "survey"))
    return folder


def test_reprocessing_keeps_the_calibrated_days_that_have_no_sub_bands(cli, chime, dropped):
    best = Survey(dropped).candidates()[0]
    before = Survey(chime / "survey").light_curve(best.ra, best.dec)
    assert Survey(dropped).light_curve(best.ra, best.dec) == before
    old = [day for day in Survey(dropped).days() if day.sub_bands_dropped]
    assert cli("reprocess", dropped, *INLINE).status == 0
    assert (len(old), Survey(dropped).days()[:4]) == (4, old)
    after = Survey(dropped).light_curve(best.ra, best.dec)
    shift = (np.array(after.flux_mjy[:6]) - before.flux_mjy[:6]) / before.sigma_mjy[:6]
    assert np.ptp(shift) < 2  # no step where the new calibration begins
    assert cli("verify", dropped, *INLINE).status == 0


def test_a_day_with_neither_sub_bands_nor_a_plane_waits_for_its_map(cli, chime, dropped):
    lost = Survey(dropped).days()[1]
    (dropped / "calibration" / "planes" / lost.plane).unlink()
    assert cli("verify", dropped, *INLINE).status == 1
    assert cli("verify", dropped, "--repair", *INLINE).status == 0
    assert "until its sub-bands are ingested again" in Survey(dropped).days()[1].set_aside
    assert cli("ingest", dropped, lost.source, "--replace", "--json", *INLINE).json["replaced"] == 1
    again = Survey(dropped).days()[1]
    assert (again.sub_bands_dropped, again.plane is None) == (False, False)
    assert cli("verify", dropped, *INLINE).status == 0
