import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.readers import blocks
from slowglow.pipeline.readers.ring_axes import ring_grid
from slowglow.schemas.grid import Beam, RingGrid
from slowglow.stages.sky.sub_bands import sub_band_maps


def assert_holds(day, expected):
    np.testing.assert_allclose(day.flux_mjy, expected[0], rtol=1e-13)
    np.testing.assert_allclose(day.weight, expected[1], rtol=1e-13)


def bits(day):
    return day.flux_mjy.tobytes(), day.weight.tobytes()


def spoil(ring):
    for ra, value in enumerate([np.nan, np.inf, -np.inf, np.float32(-1.6375e30)]):
        ring["map"][0, 0, 1, ra, 2] = value
    for ra, value in enumerate([np.nan, np.inf, -5.0, 0.0]):
        ring["weight"][3, 2, ra, 4] = value
    ring["weight"][:, :, 9] = 0
    ring["map"][0, 0, :, 9] = np.nan


def test_unusable_samples_are_left_out_of_the_mean(ring, load):
    spoil(ring)
    day = load(ring.save())
    assert_holds(day, ring.expected())
    assert np.isnan(day.flux_mjy).sum() == 6


@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("old.h5", {"order": ("freq", "pol", "ra", "beam", "el")}),
        ("odd.h5", {"order": ("el", "beam", "ra", "freq", "pol"), "chunks": {"pol": 4, "freq": 3}}),
        ("two.zarr", {"chunks": {"freq": 5, "el": 6}}),
        ("three.zarr", {"zarr_format": 3, "chunks": {"ra": 16, "el": 6}}),
        ("two.zarr.zip", {"chunks": {"ra": 16, "el": 6}}),
    ],
)
def test_format_axis_order_and_chunks_do_not_change_a_bit(ring, load, name, options):
    spoil(ring)
    assert bits(load(ring.save(name, **options))) == bits(load(ring.save()))


def test_an_archive_of_the_folder_itself_is_read(ring, load, tmp_path):
    folder = ring.save("day.zarr", chunks={"ra": 16, "el": 6})
    shutil.make_archive(folder, "zip", tmp_path, "day.zarr")
    assert_holds(load(tmp_path / "day.zarr.zip"), ring.expected())


def test_blocks_on_workers_equal_one_pass(ring, load, refusal, dask_cluster, monkeypatch, tmp_path):
    spoil(ring)
    whole = load(path := ring.save())
    for name, value in (("LOCAL_VALUES", 0), ("_BLOCK_VALUES", 1), ("_BATCH_VALUES", 400)):
        monkeypatch.setattr(blocks, name, value)
    assert bits(load(path)) == bits(whole)
    dask_cluster.map(abs, [0])  # the workers must start elsewhere than the relative path does
    monkeypatch.chdir(tmp_path)
    assert bits(load(path.relative_to(tmp_path), cluster=dask_cluster)) == bits(whole)
    folder = ring.save("cut.zarr")
    (folder / "map" / "0.3.1.1.0").unlink()
    assert "missing" in refusal(folder, cluster=dask_cluster)


def test_a_small_map_does_not_touch_the_cluster(ring, load):
    class Unreachable(Cluster):
        def imap(self, function, items):
            raise AssertionError("the cluster was used")

    assert_holds(load(ring.save(), cluster=Unreachable()), ring.expected())


def test_only_the_chosen_band_and_polarisations_are_read(ring, load, refusal):
    folder = ring.save("day.zarr", chunks={"ra": 16, "el": 6})
    for chunk in (folder / "map").glob("[01].*"):
        if chunk.name not in ("0.0.0.0.0", "0.0.1.0.0", "0.3.0.0.0", "0.3.1.0.0"):
            chunk.write_bytes(b"unreadable")
    assert_holds(load(folder, freq_range_mhz=(550, 700)), ring.expected(slice(1, 3)))
    assert "--freq-range-mhz" in refusal(folder, freq_range_mhz=(100, 200))


def test_channels_need_not_be_in_order(ring, load):
    ring.index["freq"] = np.array([500.0, 800, 450, 700, 400])
    assert_holds(load(ring.save(), freq_range_mhz=(400, 500)), ring.expected([0, 2, 4]))


def test_polarisations_are_chosen_by_name(ring, load, refusal):
    ring.index["pol"] = np.array([b"YY", b"imXY", b"reXY", b"XX"])
    assert_holds(load(ring.save()), ring.expected())
    ring.index["pol"] = np.array([b"reXY", b"imXY", b"XY", b"YX"])
    assert "no XX, YY or I" in refusal(ring.save())


@pytest.mark.parametrize(("name", "power"), [("rms", -0.5), ("weight", 1)])
def test_noise_without_an_el_axis_applies_to_every_row(ring, load, name, power):
    ring["weight"][:] = ring["weight"][..., :1]
    noise = ring["weight"][..., 0] ** power
    noise[:, 1, 3] = ring["weight"][:, 1, 3] = 0
    expected = ring.expected()
    del ring.data["weight"]
    ring.data[name] = (("pol", "freq", "ra"), noise)
    assert_holds(load(ring.save()), expected)


def test_a_map_without_noise_needs_sigma(ring, load, refusal):
    ring["weight"][:] = 1
    ring["map"][0, 0, :, 0, 0] = np.nan
    flux, _ = ring.expected()
    del ring.data["weight"]
    assert "--sigma-mjy" in refusal(ring.save())
    assert_holds(load(ring.save(), sigma_mjy=0.5), (flux, [2] + [4] * 95))


def test_a_stated_unit_beats_the_flag_which_beats_the_convention(ring, load):
    flux, weight = ring.expected()
    assert_holds(load(ring.save(), unit="K"), (flux * 0.276, weight / 0.276**2))
    ring.attrs["units"] = "mJy/beam"
    assert_holds(load(ring.save(), unit="K"), (flux / 1e3, weight * 1e6))


def test_part_of_the_circle_with_rows_reversed_lands_on_the_whole_grid(ring, load):
    flux, weight = (values.reshape(6, 16) for values in ring.expected())
    flux[:, 3:13], weight[:, 3:13] = np.nan, 0
    kept = [13, 14, 15, 0, 1, 2]
    ring.data = {k: (axes, v[..., kept, ::-1]) for k, (axes, v) in ring.data.items()}
    ring.index |= {"ra": ring.index["ra"][kept], "el": ring.index["el"][::-1]}
    day = load(ring.save())
    assert day.grid == RingGrid.regular(16, 6)
    assert_holds(day, (flux.ravel(), weight.ravel()))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    n_ra=st.sampled_from([64, 1409, 4096]),
    phase=st.sampled_from([0, 0.5]),
    first=st.integers(0, 4095),
    share=st.floats(0.05, 1),
    dtype=st.sampled_from(["f4", "f8"]),
    arrange=st.sampled_from([lambda c: c, np.flip, lambda c: np.roll(c, 2)]),
    wrap=st.sampled_from([lambda ra: ra, lambda ra: ra % 360, lambda ra: (ra + 180) % 360 - 180]),
)
def test_every_cut_of_one_telescope_gives_one_grid(n_ra, phase, first, share, dtype, arrange, wrap):
    columns = arrange(first % n_ra + np.arange(int(share * n_ra)))
    axes = wrap((columns + phase) * 360 / n_ra), np.linspace(-1, 1, 511)
    grid, found, _ = ring_grid(*(a.astype(dtype).astype("f8") for a in axes), patch=False)
    expected = RingGrid.regular(n_ra, 511)
    assert grid == expected.model_copy(update={"ra_start_deg": phase * expected.ra_step_deg})
    assert np.array_equal(found, columns % n_ra)


@pytest.mark.parametrize(("step", "attrs"), [(0.7, {}), (0.25, {"slowglow_patch": True})])
def test_a_patch_keeps_its_own_range(ring, load, step, attrs):
    ring.index["ra"] = (358 + step * np.arange(16)) % 360
    ring.attrs |= attrs
    day = load(ring.save())
    assert (day.grid.n_ra, day.grid.ra_start_deg, day.grid.wraps) == (16, 358, False)
    assert day.grid.ra_step_deg == pytest.approx(step)
    assert_holds(day, ring.expected())


@pytest.mark.parametrize(
    ("axis", "values", "cause"),
    [
        ("ra", np.arange(16) ** 1.3, "evenly spaced"),
        ("ra", np.full(16, np.nan), "evenly spaced"),
        ("ra", np.linspace(0, 360, 16), "more than the circle"),
        ("ra", np.arange(15.0), "does not fit"),
        ("el", np.linspace(0, 90, 6), "sine of the zenith angle"),
        ("el", np.zeros(6), "repeats"),
    ],
)
def test_unusable_axes_are_refused(ring, refusal, axis, values, cause):
    ring.index[axis] = values
    assert cause in refusal(ring.save())


@pytest.mark.parametrize("name", ["day.h5", "day.zarr"])
def test_simulated_files_are_marked_and_state_their_beam(ring, load, name):
    ring.attrs |= {"slowglow_simulated": True, "slowglow_beam_deg": [1.0, 2.0, 3.0]}
    day = load(ring.save(name, chunks={"ra": 16, "el": 6}))
    assert (day.simulated, day.beam) == (True, Beam(ew_deg=1, ns_deg=2, max_ns_deg=3))


@pytest.mark.parametrize("dtype", [">f8", "<f4", ">f4"])
def test_any_float_type_is_summed_in_double_precision(ring, load, dtype):
    ring.data = {k: (axes, v.astype("f4").astype("f8")) for k, (axes, v) in ring.data.items()}
    double = load(ring.save())
    ring.data = {k: (axes, v.astype(dtype)) for k, (axes, v) in ring.data.items()}
    assert bits(load(ring.save())) == bits(double)


def test_a_wholly_flagged_day_is_all_missing_with_a_warning(ring, load, caplog):
    ring["weight"][:], ring["map"][:] = 0, np.nan
    assert np.isnan(load(ring.save("day.zarr", chunks={"ra": 16, "el": 6})).flux_mjy).all()
    assert "every pixel is flagged" in caplog.text


@pytest.mark.parametrize("mhz", [[800.0, 700, 600, 500, 400], [500.0, 800, 450, 700, 400]])
def test_sub_bands_are_delivered_beside_the_same_band_average(ring, load, monkeypatch, mhz):
    ring["weight"][:, :, :8] = ring["weight"][:, :, :8, :1]
    spoil(ring)
    ring.index |= {"freq": np.array(mhz), "el": np.roll(ring.index["el"], 2)}
    day, whole = load(ring.save(), sub_bands=2), load(ring.save(), sub_bands=1)
    assert bits(day) == bits(whole) and whole.sub_flux_mjy is whole.sub_weight is None
    assert (day.telescope, day.band.sub_band) == ("chime", (0, 0, 0, 1, 1))
    assert day.band.channel_mhz == whole.band.channel_mhz == tuple(sorted(mhz))
    flux, weight = (
        np.roll(values[[0, 3]][:, np.argsort(mhz)], -2, axis=-1).swapaxes(-1, -2)
        for values in (ring["map"][0], ring["weight"])
    )
    flux, weight = (values.reshape(2, -1) for values in sub_band_maps(day.band, flux, weight))
    assert day.sub_flux_mjy.dtype == day.sub_weight.dtype == np.float32
    np.testing.assert_allclose(day.sub_flux_mjy, flux * 1e3, rtol=1e-6)
    np.testing.assert_allclose(day.sub_weight, weight / 1e6, rtol=1e-6)
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 1)
    cut = load(ring.save(order=("el", "beam", "ra", "freq", "pol")), sub_bands=2)
    assert cut.sub_flux_mjy.tobytes() == day.sub_flux_mjy.tobytes()


def test_the_band_holds_the_chosen_channels_and_polarisations(ring, load, tmp_path):
    ring.index["pol"] = np.array([b"a", b"b", b"c", b"YY"])
    ring["weight"][3, 1] = 0
    (tmp_path / "rev_07" / "3000").mkdir(parents=True)
    day = load(ring.save("rev_07/3000/ringmap.h5"), freq_range_mhz=(550, 700))
    assert (day.band.channel_mhz, day.band.polarisations) == ((600, 700), ("YY",))
    assert day.revision == "rev_07" and not day.sub_weight[1].any()
    np.testing.assert_allclose(day.sub_flux_mjy[0], 1e3 * ring["map"][0, 3, 2].T.ravel(), 1e-6)


def test_a_map_without_frequencies_has_no_band(ring, load, refusal, caplog):
    del ring.index["freq"]
    day = load(ring.save())
    assert day.band is day.telescope is None and "no frequencies" in caplog.text
    assert_holds(day, ring.expected())
    assert "--freq-range-mhz" in refusal(ring.save(), freq_range_mhz=(400, 500))
