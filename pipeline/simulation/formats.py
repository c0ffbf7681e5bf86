"""Writing a simulated day as a CHIME ring map, a HEALPix FITS table or a FITS image."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...schemas.base import Floats
from ...schemas.day import DayMap
from ...schemas.grid import Beam, Grid, HealpixGrid, ImageGrid, RingGrid
from ...schemas.simulation import IMAGE_MHZ, FileFormat
from ...stages.simulation.chime_array import FEED_SPACING_M, FEEDS, channel_centres_mhz
from ...stages.simulation.chime_sky import Channels, ChimeSky
from ...stages.simulation.seeds import stream
from ...stages.sky.pixels import column_ra_deg
from ...stages.sky.time import mjd_to_datetime, mjd_to_lsd

_AXES = {"map": ["beam", "pol", "freq", "ra", "el"], "weight": ["pol", "freq", "ra", "el"]}
_BEAMFORMING = {
    "beamform_ns_weight": "natural",
    "beamform_ns_scaled": False,
    "beamform_ns_include_auto": False,
    "beamform_ns_nsmax": (FEEDS - 1) * FEED_SPACING_M,
}
_ROUNDING_IN_SIGMA = 0.02
_HEALPIX_BLANK = -1.6375e30
_COORDSYS = {"equatorial": "C", "galactic": "G", "ecliptic": "E"}


def file_name(grid: Grid, mjd: float, file_format: FileFormat, product: str = "ringmap") -> str:
    if isinstance(grid, RingGrid):
        return f"{product}_lsd_{round(mjd_to_lsd(mjd))}.{file_format}"
    return f"{grid.kind}_{mjd_to_datetime(mjd):%Y-%m-%d}.{file_format}"


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A place to write what then appears at ``path`` whole, or not at all."""
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
    try:
        yield scratch / ".new"
        (scratch / ".new").rename(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_day(path: Path, day: DayMap, file_format: FileFormat, seed: int) -> None:
    """Write a flat map of one channel, which states its Gaussian beam."""
    grid, beam = day.grid, day.beam or Beam()
    if isinstance(grid, HealpixGrid):
        with whole(path) as partial:
            _write_fits(partial, day, grid, beam)
        return
    if isinstance(grid, ImageGrid):
        with whole(path) as partial:
            _write_image(partial, day, grid, beam)
        return
    flux_mjy, weight = day.flux_mjy.reshape(grid.shape), day.weight.reshape(grid.shape)
    # Each polarisation has half the weight, and so twice the variance, of their mean.
    rng = stream(seed, "polarisations", round(mjd_to_lsd(day.mjd)))
    noise = rng.standard_normal(grid.shape[::-1]).T / np.sqrt(np.where(weight > 0, weight, np.inf))
    channel = Channels(np.array([[flux_mjy + noise, flux_mjy - noise]]), weight / 2)
    stated = {"slowglow_beam_deg": [beam.ew_deg, beam.ns_deg, beam.max_ns_deg]}
    _write_ring_map(path, file_format, grid, day.mjd, channel, stated)


def write_channels(path: Path, sky: ChimeSky, day: int, file_format: FileFormat) -> None:
    """Write a day as CHIME's map maker would: it states no beam, and is rounded to compress."""
    channels = sky.channels(day)
    step_mjy = 1e3 * 2.0 ** np.floor(np.log2(_ROUNDING_IN_SIGMA * sky.settings.sigma_mjy / 1e3))
    rounded = Channels(np.round(channels.flux_mjy / step_mjy) * step_mjy, channels.weight)
    stated = _BEAMFORMING | {"beamform_ns_freqmin": float(sky.mhz[0])}
    _write_ring_map(path, file_format, sky.grid, float(sky.mjd[day]), rounded, stated)


def _write_ring_map(
    path: Path,
    file_format: FileFormat,
    grid: RingGrid,
    mjd: float,
    channels: Channels,
    stated: dict[str, Any],
) -> None:
    """A draco ``RingMap``, in Jy/beam and with its frequencies descending."""
    lsd, shape = round(mjd_to_lsd(mjd)), channels.flux_mjy.shape
    flux_jy, weight = (
        np.broadcast_to(values, shape)[::-1].transpose(1, 0, 3, 2)
        for values in (channels.flux_mjy / 1e3, channels.weight * 1e6)
    )
    band = [(mhz, 400 / shape[0]) for mhz in channel_centres_mhz(shape[0])[::-1]]
    datasets = {
        "map": flux_jy[None],
        "weight": weight,
        "index_map/beam": np.arange(1),
        "index_map/pol": np.array([b"XX", b"YY"]),
        "index_map/freq": np.array(band, [("centre", "<f8"), ("width", "<f8")]),
        "index_map/ra": column_ra_deg(grid),
        "index_map/el": np.array(grid.el),
    }
    attributes = {
        "__memh5_subclass": "draco.core.containers.RingMap",
        "lsd": lsd,
        "tag": f"lsd_{lsd}",
        "slowglow_simulated": True,
        **stated,
        **({} if grid.wraps else {"slowglow_patch": True}),
    }
    write = {"h5": _write_hdf5, "zarr": _write_zarr, "zarr.zip": _write_zipped_zarr}[file_format]
    with whole(path) as partial:
        write(partial, datasets, attributes)


def _chunks(values: Floats) -> tuple[int, ...]:
    return (*[1] * (values.ndim - 2), *(min(n, 512) for n in values.shape[-2:]))


def _write_hdf5(path: Path, datasets: dict[str, Any], attributes: dict[str, Any]) -> None:
    import h5py
    import hdf5plugin

    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, values in datasets.items():
            if name in _AXES:
                packing = hdf5plugin.Bitshuffle(cname="lz4")
                file.create_dataset(name, data=values, chunks=_chunks(values), **packing)
                file[name].attrs["axis"] = _AXES[name]
            else:
                file[name] = values


def _write_zarr(path: Path, datasets: dict[str, Any], attributes: dict[str, Any]) -> None:
    import zarr
    from numcodecs import Blosc

    root = zarr.create_group(path, zarr_format=2, attributes=attributes)
    for name, values in datasets.items():
        if name in _AXES:
            packing = Blosc("lz4", clevel=5, shuffle=Blosc.BITSHUFFLE)
            array = root.create_array(
                name, data=values, chunks=_chunks(values), compressors=packing
            )
            array.attrs["axis"] = "!!_memh5_json:" + json.dumps(_AXES[name])
        else:
            root.create_array(name, data=values, compressors=None)


def _write_zipped_zarr(path: Path, datasets: dict[str, Any], attributes: dict[str, Any]) -> None:
    folder = path.with_name(".unzipped")
    _write_zarr(folder, datasets, attributes)
    with zipfile.ZipFile(path, "w") as archive:
        for member in sorted(folder.rglob("*")):
            if member.is_file():  # a bare ZipInfo has a fixed date, so reruns match to the byte
                name = member.relative_to(folder).as_posix()
                archive.writestr(zipfile.ZipInfo(name), member.read_bytes())


def _simulated_on(mjd: float) -> dict[str, Any]:
    return {
        "DATE-OBS": f"{mjd_to_datetime(mjd):%Y-%m-%dT%H:%M:%S}",
        "MJD-OBS": mjd,
        "SLOWSIM": (True, "simulated by slowglow"),
    }


def _write_image(path: Path, day: DayMap, grid: ImageGrid, beam: Beam) -> None:
    """As imagers write one: in Jy/beam, with axes of frequency and Stokes, and no noise map."""
    from astropy.io import fits

    header = fits.Header.fromstring(grid.wcs)
    header.remove("WCSAXES", ignore_missing=True)
    for axis, name, value, step in ((3, "FREQ", 1e6 * IMAGE_MHZ, 8.56e8), (4, "STOKES", 1.0, 1.0)):
        cards = {"CTYPE": name, "CRPIX": 1.0, "CRVAL": value, "CDELT": step}
        header.update({f"{key}{axis}": card for key, card in cards.items()})
    header.update(CUNIT3="Hz", BUNIT="JY/BEAM", **_simulated_on(day.mjd))
    header.update(BMAJ=beam.ns_deg, BMIN=beam.ew_deg, BPA=beam.angle_deg)
    fits.writeto(path, (day.flux_mjy / 1e3).astype(np.float32).reshape(1, 1, *grid.shape), header)


def _write_fits(path: Path, day: DayMap, grid: HealpixGrid, beam: Beam) -> None:
    from astropy.io import fits

    seen, per_row = day.weight > 0, 1024 if grid.n_pixels % 1024 == 0 else 1
    variance = np.divide(1, day.weight, out=np.full(grid.shape, _HEALPIX_BLANK), where=seen)
    columns = [
        fits.Column(name, f"{per_row}D", unit, array=values.reshape(-1, per_row))
        for name, unit, values in [
            ("FLUX", "mJy/beam", np.where(seen, day.flux_mjy, _HEALPIX_BLANK)),
            ("VARIANCE", "(mJy/beam)^2", variance),
        ]
    ]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(
        {
            "PIXTYPE": "HEALPIX",
            "ORDERING": "RING",
            "COORDSYS": _COORDSYS[grid.frame],
            "NSIDE": grid.nside,
            "FIRSTPIX": 0,
            "LASTPIX": grid.n_pixels - 1,
            "INDXSCHM": "IMPLICIT",
            "OBJECT": "FULLSKY",
            "BAD_DATA": _HEALPIX_BLANK,
            **_simulated_on(day.mjd),
            "BEAM_EW": (beam.ew_deg, "[deg] east-west FWHM"),
            "BEAM_NS": (beam.ns_deg, "[deg] north-south FWHM at the zenith"),
            "BEAM_MAX": (beam.max_ns_deg, "[deg] largest north-south FWHM"),
        }
    )
    table.writeto(path)
