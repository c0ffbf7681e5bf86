"""Files written by draco and healpy, against the values that their writers recorded."""

import json
from pathlib import Path

import numpy as np
import pytest

from slowglow.stages.sky.astrometry import unit_vectors
from slowglow.stages.sky.pixels import delay_days, directions, pixel_at, to_icrs

SAMPLES = Path(__file__).parents[2] / "data" / "samples"
TRUTH = json.loads((SAMPLES / "truth.json").read_text())
ARCSEC = np.radians(1 / 3600)


@pytest.mark.parametrize("name", TRUTH["ringmaps"])
def test_ring_maps_give_the_true_values_times_and_positions(load, name):
    day = load(SAMPLES / name)
    assert (day.product, day.simulated, day.grid.shape) == ("ringmap", False, (32, 64))
    for true in TRUTH["ringmaps"][name]["pixels"]:
        pixel = np.array(true["iel"] * 64 + true["ira"])
        if true["joint"]["flux_jy"] is None:
            assert np.isnan(day.flux_mjy[pixel]) and day.weight[pixel] == 0
        else:
            assert day.flux_mjy[pixel] == pytest.approx(1e3 * true["joint"]["flux_jy"], rel=1e-12)
            assert 1 / day.weight[pixel] == pytest.approx(1e6 * true["joint"]["var_jy2"], rel=1e-12)
        mjd = day.mjd + delay_days(day.grid, pixel)
        assert mjd == pytest.approx(true["time"]["mjd"], abs=1 / 86400, rel=0)
        found = to_icrs(day.grid, directions(day.grid, pixel), mjd)
        expected = unit_vectors(true["ra_icrs_deg"], true["dec_icrs_deg"])
        assert np.linalg.norm(found - expected) < ARCSEC


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_zarr_equals_hdf5_to_the_bit(load, suffix):
    hdf5 = load(SAMPLES / "ringmap_h5/ringmap_lsd_3000.h5")
    zarr = load(SAMPLES / f"ringmap_zarr/ringmap_lsd_3000.{suffix}")
    assert (zarr.grid, zarr.mjd) == (hdf5.grid, hdf5.mjd)
    assert zarr.flux_mjy.tobytes() == hdf5.flux_mjy.tobytes()
    assert zarr.weight.tobytes() == hdf5.weight.tobytes()


@pytest.mark.parametrize("name", TRUTH["fits"])
def test_fits_maps_give_the_true_values_at_the_true_positions(load, name):
    truth = TRUTH["fits"][name]
    # Only the bare file may take these flags: the others state something else.
    date, frame = (None, "ecliptic") if truth["dates"] else ("59000", "equatorial")
    day = load(SAMPLES / name, date, unit="uJy", sigma_mjy=2, frame=frame)
    mjy = {"Jy": 1e3, "mJy": 1, None: 1e-3}[truth["unit"]]
    assert day.mjd == pytest.approx(59602.990600428 if truth["dates"] else 59000, abs=1e-7, rel=0)
    assert np.isfinite(day.flux_mjy).sum() == np.count_nonzero(day.weight) == truth["n_valid"]
    for true in truth["pixels"]:
        pixel = pixel_at(day.grid, unit_vectors(true["ra_deg"], true["dec_deg"]))
        if true["value"] is None:
            assert np.isnan(day.flux_mjy[pixel])
            continue
        assert day.flux_mjy[pixel] == pytest.approx(mjy * true["value"], rel=1e-12)
        variance = mjy**2 * true["variance"] if true["variance"] else 4
        assert 1 / day.weight[pixel] == pytest.approx(variance, rel=1e-12)


def test_draco_healpix_map_is_the_band_mean_of_stokes_i(load):
    day = load(SAMPLES / "healpix/draco_map.h5", "2022-01-24", unit="K", sigma_mjy=0.5)
    assert (day.mjd, day.grid.frame, set(day.weight)) == (59603, "equatorial", {4})
    for true in TRUTH["draco_map"]["healpix/draco_map.h5"]["pixels"]:
        assert pixel_at(day.grid, unit_vectors(true["ra_deg"], true["dec_deg"])) == true["pixel"]
        assert day.flux_mjy[true["pixel"]] == pytest.approx(276 * true["band_mean"], rel=1e-12)


def test_draco_healpix_map_needs_what_it_does_not_state(refusal):
    path = SAMPLES / "healpix/draco_map.h5"
    assert "--unit" in refusal(path, "59000", sigma_mjy=1)
    assert "--sigma-mjy" in refusal(path, "59000", unit="K")
    assert "--date" in refusal(path, unit="K", sigma_mjy=1)


def test_one_refusal_names_every_flag_that_is_needed(refusal):
    message = refusal(SAMPLES / "healpix/bare_defaults.fits")
    assert all(flag in message for flag in ("--date", "--unit", "--frame", "--sigma-mjy"))
