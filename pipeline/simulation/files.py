"""A folder of simulated daily files."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...schemas.errors import SlowglowError
from ...schemas.grid import Grid, HealpixGrid
from ...schemas.simulation import FileFormat
from ...stages.simulation.sky import Sky
from ..cluster import Cluster
from ..process.progress import track
from .formats import file_name, write_day
from .truth import check_folder, write_truth

_DAYS_A_TASK = 4
_PACKED_BYTES_A_PIXEL = 14
"""Two noisy float64 planes hardly compress."""


def format_for(grid: Grid, wanted: FileFormat | None = None) -> FileFormat:
    """The format asked for, if it suits the grid; by default ``h5`` or ``fits``."""
    healpix = isinstance(grid, HealpixGrid)
    if wanted is not None and healpix != (wanted == "fits"):
        raise ValueError(
            "a HEALPix grid is written as fits, and a ring grid as h5, zarr or zarr.zip"
        )
    return wanted or ("fits" if healpix else "h5")


def _write_days(sky: Sky, file_format: FileFormat, days: Sequence[tuple[int, Path]]) -> None:
    for day, path in days:
        if day_map := sky.day(day):
            write_day(path, day_map, file_format, sky.settings.seed)


def _check_room(folder: Path, n_pixels: int) -> None:
    needed, free = _PACKED_BYTES_A_PIXEL * n_pixels, shutil.disk_usage(folder).free
    if needed > free:
        raise SlowglowError(
            f"{folder}: the maps need about {needed / 1e9:.1f} GB and {free / 1e9:.1f} GB is "
            "free; simulate fewer days or a smaller grid"
        )


def write_sky(
    folder: Path, sky: Sky, cluster: Cluster, file_format: FileFormat | None = None
) -> list[Path]:
    """Write the truth table and each day that is not missing, and return the days' paths.

    No file is ever overwritten, so a second run of one simulation completes the first.
    """
    grid, folder = sky.settings.grid, folder.absolute()  # workers have their own working folder
    file_format = format_for(grid, file_format)
    begun = check_folder(folder, sky, file_format)
    paths = {
        day: folder / file_name(grid, mjd, file_format)
        for day, mjd in enumerate(sky.mjd.tolist())
        if not sky.is_missing(day)
    }
    to_do = [(day, path) for day, path in paths.items() if not path.exists()]
    _check_room(folder, len(to_do) * grid.n_pixels)
    if not begun:
        write_truth(folder, sky, file_format)
    tasks = [to_do[i : i + _DAYS_A_TASK] for i in range(0, len(to_do), _DAYS_A_TASK)]
    if tasks:
        results = cluster.imap(partial(_write_days, sky, file_format), tasks)
        done = (day for days, _ in zip(tasks, results, strict=True) for day in days)
        for _ in track(done, "Simulating", len(to_do)):
            pass
    return list(paths.values())
