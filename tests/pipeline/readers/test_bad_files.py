import errno
import gzip
import shutil
import zipfile

import h5py
import numpy as np
import pytest
from astropy.io import fits

from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.readers import inspect, read
from slowglow.schemas.errors import MapError
from slowglow.schemas.inputs import InputSettings

WIDE = {"ra": 16, "el": 6}


@pytest.mark.parametrize("name", ["day.h5", "day.zarr.zip", "day.fits", "day.fits.gz"])
def test_a_file_is_refused_until_it_is_all_there(ring, healpix_fits, load, refusal, name):
    path = healpix_fits(name=name) if "fits" in name else ring.save(name, chunks=WIDE)
    content = path.read_bytes()
    end = 2 * 2880 + 48 * 16 if name == "day.fits" else len(content)  # padding holds nothing
    for size in (*range(0, end, end // 11), 2880 % end, end - 1):
        path.write_bytes(content[:size])
        assert "again" in refusal(path)
    path.write_bytes(content[:end])
    assert np.isfinite(load(path).flux_mjy).all()


def test_foreign_files_are_refused(tmp_path, refusal):
    (tmp_path / "page.h5").write_text("<html>404</html>")
    (tmp_path / "text.fits.gz").write_bytes(gzip.compress(b"some words"))
    (tmp_path / "empty.zarr").mkdir()
    fits.writeto(tmp_path / "image.fits", np.ones((4, 4)))
    with h5py.File(tmp_path / "vis.h5", "w") as file:
        file["vis"] = np.ones(3)
    with zipfile.ZipFile(tmp_path / "letters.zarr.zip", "w") as archive:
        archive.writestr("letter.txt", "Dear")
    for path in tmp_path.iterdir():
        assert "not " in refusal(path)
    assert "no such file" in refusal(tmp_path / "gone.h5")


def test_a_corrupt_hdf5_chunk_is_a_map_error(ring, refusal):
    path = ring.save()
    with h5py.File(path, "r+") as file:
        file["map"].id.write_direct_chunk(origin := (0, 3, 2, 8, 0), _scrambled(file, origin))
    assert "damaged" in refusal(path)


def _scrambled(file, origin):
    packed = file["map"].id.read_direct_chunk(origin)[1]
    return packed[:16] + b"\xff" * (len(packed) - 16)


def test_a_changed_fits_table_fails_its_checksum(healpix_fits, refusal):
    path = healpix_fits()
    content = path.read_bytes()
    path.write_bytes(content[:6000].ljust(len(content), b"\0"))
    assert "DATASUM" in refusal(path)


@pytest.mark.parametrize(
    "lost",
    [
        "map/0.3.1.0.0",
        "map/0.[03].1.0.0",
        "map/0.*",
        "map/.zarray",
        "weight/3.2.0.0",
        "weight/3.*",
        "weight/[0-3].*",
        "weight/.zarray",
        "index_map/ra/0",
        "index_map/pol/0",
        ".zgroup",
    ],
)
def test_a_zarr_folder_with_parts_missing_is_refused(ring, refusal, lost):
    folder = ring.save("day.zarr", chunks=WIDE)
    for part in folder.glob(lost):
        part.unlink()
    assert "still being copied" in refusal(folder, sigma_mjy=1)


@pytest.mark.parametrize("chunk", ["map/0.3.1.0.0", "weight/0.0.0.0", "index_map/el/0"])
@pytest.mark.parametrize("kept", [0, -9])
def test_a_cut_zarr_chunk_is_refused(ring, refusal, chunk, kept):
    folder = ring.save("day.zarr", chunks=WIDE)
    (folder / chunk).write_bytes((folder / chunk).read_bytes()[:kept])
    assert "truncated" in refusal(folder)


@pytest.mark.parametrize(
    ("name", "pols", "beneath"),
    [("a.zarr", [0], 0), ("a.zarr", [0], np.nan), ("a.zarr", [0, 3], 7), ("a.zarr.zip", [0], 7)],
)
def test_chunks_left_out_for_being_flagged_are_not_damage(ring, load, name, pols, beneath):
    ring["weight"][pols, 2:4] = 0
    ring["map"][0, pols, 2:4] = beneath
    path = ring.save(name, chunks=WIDE)
    assert not (path / "weight/0.1.0.0").exists()
    np.testing.assert_allclose(load(path).flux_mjy, ring.expected()[0])


def test_the_rms_tells_lost_weights_from_flagged_ones(ring, load, refusal):
    ring["weight"][0, 2:4] = 0
    ring.data["rms"] = (("pol", "freq", "ra"), (ring["weight"][..., 0] > 0) * 0.01)
    folder = ring.save("day.zarr", chunks=WIDE)
    np.testing.assert_allclose(load(folder).flux_mjy, ring.expected()[0])
    for pol in (0, 3):
        (folder / f"weight/{pol}.0.0.0").unlink()
    assert "weights are missing" in refusal(folder)


def test_a_lost_map_chunk_is_not_hidden_by_zipping(ring, refusal, tmp_path):
    folder = ring.save("day.zarr", chunks=WIDE)
    (folder / "map/0.0.1.0.0").unlink()
    shutil.make_archive(folder, "zip", folder)
    assert "missing" in refusal(tmp_path / "day.zarr.zip")


@pytest.mark.parametrize("name", ["map", "weight"])
def test_an_hdf5_file_whose_writer_stopped_is_refused(ring, refusal, name):
    with h5py.File(path := ring.save(), "r+") as file:
        shape, chunks, axes = file[name].shape, file[name].chunks, file[name].attrs["axis"]
        del file[name]
        file.create_dataset(name, shape, "f8", chunks=chunks).attrs["axis"] = axes
        if name == "map":
            file[name][0, 0] = 1
    assert "missing" in refusal(path)


@pytest.mark.parametrize(
    ("shape", "chunks", "cause"),
    [
        ((1, 4, 5, 10**9, 10**6), (1, 1, 1, 64, 64), "limit"),
        ((1, 4, 10**7, 16, 6), (1, 1, 1, 16, 6), "limit"),
        ((1, 4, 16384, 4096, 512), (1, 1, 32, 512, 512), "limit"),
        ((1, 4, 1024, 4096, 512), (1, 1, 1, 1, 1), "limit"),
        ((1, 4, 1024, 4096, 512), (1, 1, 128, 4096, 512), "limit"),
        ((1, 4, 1024, 4096, 512), (1, 1, 32, 512, 512), "holds no data"),
    ],
)
def test_a_small_file_that_declares_much_is_refused_on_inspection(tmp_path, shape, chunks, cause):
    with h5py.File(tmp_path / "vast.h5", "w") as file:
        file.create_dataset("map", shape, "f8", chunks=chunks)
        file["map"].attrs["axis"] = ["beam", "pol", "freq", "ra", "el"]
    with pytest.raises(MapError, match=cause):
        inspect(tmp_path / "vast.h5", InputSettings())


def test_a_fits_table_that_declares_much_is_refused(healpix_fits, refusal):
    path = healpix_fits()
    rows = (str(fits.Card("NAXIS2", count))[:30].encode() for count in (48, 10**14))
    path.write_bytes(path.read_bytes().replace(*rows))
    assert "limit" in refusal(path)


def test_a_file_replaced_after_inspection_does_not_get_the_old_date(healpix_fits):
    header = inspect(healpix_fits(), InputSettings())
    healpix_fits(**{"MJD-OBS": 60000.0}, **{f"EXTRA{n}": n for n in range(40)})
    with pytest.raises(MapError, match="changed while being read"):
        read(header, InputSettings(), Cluster(workers=0))


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_a_file_system_without_locks_is_no_damage(ring, load, refusal, monkeypatch, number):
    path, real, forced = ring.save(), h5py.File, False

    def without_locks(*arguments, locking=None, **options):
        if locking is None or forced:
            raise OSError(number, f"Unable to open file (unable to lock file, errno = {number})")
        return real(*arguments, locking=locking, **options)

    monkeypatch.setattr(h5py, "File", without_locks)
    np.testing.assert_allclose(load(path).flux_mjy, ring.expected()[0])
    forced = True
    assert "no locks" in refusal(path) and "damaged" not in refusal(path)
