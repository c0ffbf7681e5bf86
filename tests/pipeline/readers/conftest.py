"""Small map files of every kind, and a plain reference for their band average."""

import json
import shutil
from dataclasses import dataclass, field

import h5py
import hdf5plugin
import numpy as np
import pytest
import zarr
from astropy.io import fits
from numcodecs import Blosc

from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.readers import inspect, read
from slowglow.schemas.errors import MapError
from slowglow.schemas.inputs import InputSettings

AXES = ("beam", "pol", "freq", "ra", "el")


@dataclass
class RingMap:
    """Datasets as (axes, values), which a test may change before saving them."""

    folder: object
    data: dict
    index: dict
    attrs: dict = field(default_factory=lambda: {"lsd": 3000})

    def __getitem__(self, name):
        return self.data[name][1]

    def expected(self, channels=slice(None)):
        flux, weight = self["map"][0, [0, 3]][:, channels], self["weight"][[0, 3]][:, channels]
        good = np.isfinite(flux) & (flux > -1e30) & np.isfinite(weight) & (weight > 0)
        flux, weight = np.where(good, flux, 0), np.where(good, weight, 0)
        with np.errstate(invalid="ignore"):
            mean = (flux * weight).sum((0, 1)) / weight.sum((0, 1))
        return 1e3 * mean.T.ravel(), 1e-6 * weight.sum((0, 1)).T.ravel()

    def save(self, name="ringmap.h5", order=AXES, chunks=None, zarr_format=2):
        sizes = {"beam": 1, "pol": 1, "freq": 2, "ra": 8, "el": 3} | (chunks or {})
        arrays = {}
        for key, (axes, values) in self.data.items():
            wanted = [axis for axis in order if axis in axes]
            values = values.transpose([axes.index(axis) for axis in wanted])
            chunk = tuple(min(sizes[a], n) for a, n in zip(wanted, values.shape, strict=True))
            arrays[key] = (wanted, values, chunk)
        path = self.folder / name.removesuffix(".zip")
        if ".zarr" not in name:
            self._save_hdf5(path, arrays)
            return path
        self._save_zarr(path, arrays, zarr_format)
        if name.endswith(".zip"):
            shutil.make_archive(path, "zip", path)
            shutil.rmtree(path)
        return self.folder / name

    def _save_hdf5(self, path, arrays):
        with h5py.File(path, "w") as file:
            file.attrs.update(self.attrs)
            for key, values in self.index.items():
                file[f"index_map/{key}"] = values
            for key, (axes, values, chunk) in arrays.items():
                file.create_dataset(key, data=values, chunks=chunk, **hdf5plugin.Bitshuffle())
                file[key].attrs["axis"] = axes

    def _save_zarr(self, path, arrays, zarr_format):
        root = zarr.create_group(path, zarr_format=zarr_format, attributes=self.attrs)
        for key, values in self.index.items():
            root.create_array(f"index_map/{key}", data=values)
        packing = Blosc("lz4") if zarr_format == 2 else "auto"
        for key, (axes, values, chunk) in arrays.items():
            array = root.create_array(key, data=values, chunks=chunk, compressors=packing)
            array.attrs["axis"] = "!!_memh5_json:" + json.dumps(axes)


@pytest.fixture
def ring(tmp_path):
    rng = np.random.default_rng(1)
    shape = (4, 5, 16, 6)
    return RingMap(
        tmp_path,
        {
            "map": (AXES, rng.normal(3, 1, (2, *shape))),
            "weight": (AXES[1:], rng.uniform(1e3, 1e5, shape)),
        },
        {
            "pol": np.array([b"XX", b"reXY", b"imXY", b"YY"]),
            "freq": np.array([800.0, 700, 600, 500, 400]),
            "ra": np.arange(16) * 22.5,
            "el": np.linspace(-1, 1, 6),
        },
    )


@pytest.fixture
def healpix_fits(tmp_path):
    """Columns are (name, unit, values). A card given as None is left out."""

    def save(*columns, name="sky.fits", primary=(), **cards):
        columns = columns or [("FLUX", "mJy", np.arange(48.0)), ("SIGMA", "mJy", np.full(48, 0.5))]
        kinds = {"i": "J", "f": "D"}
        table = fits.BinTableHDU.from_columns(
            [
                fits.Column(
                    title, f"{values[0].size}{kinds[values.dtype.kind]}", unit, array=values
                )
                for title, unit, values in columns
            ]
        )
        usual = {"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": 2, "COORDSYS": "C"}
        cards = usual | {"MJD-OBS": 59603.25} | cards
        table.header.update({key: value for key, value in cards.items() if value is not None})
        first = fits.PrimaryHDU(header=fits.Header(primary))
        fits.HDUList([first, table]).writeto(tmp_path / name, overwrite=True, checksum=True)
        return tmp_path / name

    return save


@pytest.fixture
def load():
    def run(path, date=None, cluster=None, **flags):
        settings = InputSettings(**flags)
        return read(inspect(path, settings, date), settings, cluster or Cluster(workers=0))

    return run


@pytest.fixture
def refusal(load):
    """The cause and the way out, after checking that they follow the path on one line."""

    def run(path, *arguments, **flags):
        with pytest.raises(MapError) as caught:
            load(path, *arguments, **flags)
        message = str(caught.value)
        assert message.startswith(f"{path}: ") and "; " in message and "\n" not in message
        return message.removeprefix(f"{path}: ")

    return run
