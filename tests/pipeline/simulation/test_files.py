import h5py
import hdf5plugin
import numpy as np
import pytest
from astropy.table import Table

from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.readers import discover, inspect, read
from slowglow.pipeline.simulation import formats
from slowglow.pipeline.simulation.files import write_sky
from slowglow.schemas.grid import HealpixGrid, RingGrid
from slowglow.schemas.inputs import InputSettings
from slowglow.schemas.simulation import AfterglowSettings, ChimeSettings, SkySettings, chime_patch
from slowglow.stages.simulation.chime_sky import ChimeSky
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.sky import Sky
from slowglow.stages.sky.pixels import same_grid

INLINE = Cluster(workers=0)
RING = RingGrid.regular(64, 16)
PATCH = RingGrid(n_ra=30, ra_start_deg=357, ra_step_deg=0.2, el=tuple(np.linspace(0, 0.04, 11)))


def small_sky(grid=RING, days=5):
    settings = SkySettings(grid=grid, days=days, sky="realistic", seed=4)
    return Sky(settings, draw_injections(settings, AfterglowSettings(count=3)))


@pytest.mark.parametrize(
    ("grid", "file_format"),
    [
        (RING, "h5"),
        (RING, "zarr"),
        (RING, "zarr.zip"),
        (PATCH, "h5"),
        (PATCH, "zarr"),
        (HealpixGrid(nside=4), "fits"),
        (HealpixGrid(nside=16, frame="galactic"), "fits"),
        (HealpixGrid(nside=16, frame="ecliptic"), "fits"),
    ],
)
def test_the_readers_get_back_what_was_simulated(tmp_path, grid, file_format, caplog):
    sky = small_sky(grid)
    paths = write_sky(tmp_path, sky, INLINE, file_format)
    days = [day for day in map(sky.day, range(5)) if day]
    assert sorted(tmp_path.iterdir()) == [*paths, tmp_path / "truth.ecsv"]
    assert sorted(discover([tmp_path], InputSettings()).maps) == paths
    for path, day in zip(paths, days, strict=True):
        found = read(inspect(path, InputSettings()), InputSettings(), INLINE)
        assert same_grid(found.grid, grid) and found.simulated and found.beam == sky.beam
        assert found.mjd == pytest.approx(day.mjd, abs=1e-8)
        seen = day.weight > 0
        np.testing.assert_allclose(found.weight.ravel(), day.weight)
        np.testing.assert_allclose(found.flux_mjy.ravel()[seen], day.flux_mjy[seen], 1e-12, 1e-9)
    assert not caplog.records


@pytest.mark.parametrize("file_format", ["h5", "zarr.zip"])
def test_chimes_files_read_back_as_the_streamed_day(tmp_path, file_format):
    chime = ChimeSettings(channels=40, product="ringmap_intercyl")
    faults = {"weights", "row_offsets", "gains"}
    sky = ChimeSky(SkySettings(chime=chime, grid=chime_patch(55, 9, 24, 6), days=1, faults=faults))
    (path,) = write_sky(tmp_path, sky, INLINE, file_format)
    found, day = read(inspect(path, InputSettings()), InputSettings(), INLINE), sky.day(0)
    for name in ("band", "product", "telescope", "beam", "simulated"):
        assert getattr(found, name) == getattr(day, name)
    for name in ("flux_mjy", "weight", "sub_flux_mjy", "sub_weight"):
        expected = np.ravel(getattr(day, name))
        np.testing.assert_allclose(np.ravel(getattr(found, name)), expected, 1e-5, 0.003)


def test_a_ring_map_is_packed_as_chimes_are_with_independent_polarisations(tmp_path):
    (path,) = write_sky(tmp_path, Sky(SkySettings(grid=RING, days=1)), INLINE)
    with h5py.File(path) as file:
        assert file["map"].filter_ids == (hdf5plugin.BSHUF_ID,)
        z = ((file["map"][0] - 2.76) * np.sqrt(file["weight"])).reshape(2, -1)
    np.testing.assert_allclose(np.cov(z), np.eye(2), atol=0.15)


def test_the_truth_table_is_exact(tmp_path):
    sky = small_sky()
    write_sky(tmp_path, sky, INLINE)
    truth = Table.read(tmp_path / "truth.ecsv")
    np.testing.assert_array_equal(truth["ra"], sky.injections.ra_deg)
    np.testing.assert_array_equal(truth["dec"], sky.injections.dec_deg)
    np.testing.assert_array_equal(truth["ideal_snr"], sky.ideal_snr())
    assert truth["peak_flux_mjy"].unit == "mJy" and truth.meta["seed"] == 4


@pytest.mark.parametrize("file_format", ["h5", "zarr.zip"])
def test_workers_write_the_same_bytes(tmp_path, dask_cluster, file_format):
    here = write_sky(tmp_path / "a", small_sky(days=10), INLINE, file_format)
    there = write_sky(tmp_path / "b", small_sky(days=10), dask_cluster, file_format)
    assert [path.read_bytes() for path in here] == [path.read_bytes() for path in there]


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    taken = tmp_path / "ringmap_lsd_2977.h5"
    (taken / "inside").mkdir(parents=True)
    with pytest.raises(OSError):
        formats.write_day(taken, small_sky().day(0), "h5", seed=0)
    assert list(tmp_path.iterdir()) == [taken]
