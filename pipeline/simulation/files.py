"""A folder of simulated daily files."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from ...schemas.grid import Grid
from ...schemas.simulation import ChimeSettings, FileFormat
from ...stages.simulation.chime_sky import ChimeSky
from ...stages.simulation.image_sky import ImageSky
from ...stages.simulation.run import Run
from ...stages.sky.time import mjd_to_lsd
from ..cluster import Cluster
from ..process.progress import track
from .formats import file_name, write_channels, write_day
from .truth import TREE, check_folder, window_days_for, write_catalogs, write_truth

_DAYS_A_TASK = 4
_PACKED_BYTES, _ROUNDED_BYTES = 14, 8
"""For each pixel and channel: two noisy float64 planes hardly compress, unless they are rounded."""
_IMAGE_BYTES = 4
_ONE_CHANNEL = ChimeSettings(channels=1)
_REVISION = "rev_00"


def format_for(grid: Grid, wanted: FileFormat | None = None) -> FileFormat:
    """The format asked for, if it suits the grid; by default ``h5`` or ``fits``."""
    in_fits = grid.kind != "ring"
    if wanted is not None and in_fits != (wanted == "fits"):
        raise ValueError(
            "an image or a HEALPix grid is written as fits, and a ring grid as h5, zarr or zarr.zip"
        )
    return wanted or ("fits" if in_fits else "h5")


def _write_days(sky: Run, file_format: FileFormat, days: Sequence[tuple[int, Path]]) -> None:
    for day, path in days:
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(sky, ChimeSky):
            write_channels(path, sky, day, file_format)
        elif day_map := sky.as_pointed(day) if isinstance(sky, ImageSky) else sky.day(day):
            write_day(path, day_map, file_format, sky.settings.seed)


def _check_room(folder: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise SlowglowError(
            f"{folder}: the maps need about {needed / 1e9:.1f} GB and {free / 1e9:.1f} GB is "
            "free; simulate fewer days or a smaller grid"
        )


def write_sky(
    folder: Path,
    sky: Run,
    cluster: Cluster,
    file_format: FileFormat | None = None,
    tree: bool = False,
) -> list[Path]:
    """Write the truth and each day that is not missing, and return the days' paths.

    No file is ever overwritten, so a second run of one simulation completes the first. With
    ``tree``, ring maps are laid out as CHIME's are.
    """
    grid, folder = sky.settings.grid, folder.absolute()  # workers have their own working folder
    file_format, chime = format_for(grid, file_format), sky.settings.chime or _ONE_CHANNEL
    destination = f"{file_format} tree" if tree else file_format
    begun = check_folder(folder, sky, destination)
    paths = {
        day: (folder / TREE / _REVISION / str(round(mjd_to_lsd(mjd))) if tree else folder)
        / file_name(grid, mjd, file_format, chime.product)
        for day, mjd in enumerate(sky.mjd.tolist())
        if not sky.is_missing(day)
    }
    to_do = [(day, path) for day, path in paths.items() if not path.exists()]
    a_pixel = _ROUNDED_BYTES * chime.channels if sky.settings.chime else _PACKED_BYTES
    a_pixel = _IMAGE_BYTES if grid.kind == "image" else a_pixel
    _check_room(folder, len(to_do) * grid.n_pixels * a_pixel)
    if not begun:
        write_truth(folder, sky, destination, window_days_for(grid, Config()))
    write_catalogs(folder, sky)
    tasks = [to_do[i : i + _DAYS_A_TASK] for i in range(0, len(to_do), _DAYS_A_TASK)]
    if tasks:
        results = cluster.imap(partial(_write_days, sky, file_format), tasks)
        done = (day for days, _ in zip(tasks, results, strict=True) for day in days)
        for _ in track(done, "Simulating", len(to_do)):
            pass
    return list(paths.values())
