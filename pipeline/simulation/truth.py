"""The table of injected afterglows, which also says whose folder it is in, and the catalogue."""

import hashlib
from pathlib import Path

import numpy as np
from astropy.table import Table

from ...schemas.base import Floats, Ints
from ...schemas.catalog import Catalog
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.errors import SlowglowError
from ...schemas.grid import Grid
from ...schemas.simulation import IMAGE_PIXEL_DEG
from ...stages.simulation.chime_sky import ChimeSky
from ...stages.simulation.chime_sources import listed
from ...stages.simulation.image_sky import ImageSky
from ...stages.simulation.observing import day_length, sky_beam
from ...stages.simulation.run import Run
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.time import mjd_to_datetime
from ..survey.settings import for_new_survey
from .formats import whole

TRUTH_NAME, CATALOG_NAME, SOURCES_NAME, TREE = "truth.ecsv", "catalog.csv", "sources.csv", "daily"

_DATA_SUFFIXES = {".h5", ".hdf5", ".zarr", ".fits", ".fit", ".sqlite"}
_UNITS = {"_deg": "deg", "_mjy": "mJy", "_erg": "erg", "_cm3": "cm-3", "_days": "d"}


def window_days_for(grid: Grid, config: Config) -> int:
    """The window that a survey of such maps has with these settings."""
    return for_new_survey(config, DayMap(grid, 0, np.empty(0), np.empty(0))).search.window_days


def _fingerprint(sky: Run, destination: str) -> str:
    injections = sky.injections
    unused = {name for name in ("chime", "cadence_days") if getattr(sky.settings, name) is None}
    settings = sky.settings.model_dump_json(exclude=unused)
    digest = hashlib.sha256(f"{destination} {settings}".encode())
    for values in (injections.ra_deg, injections.dec_deg, injections.flux_mjy.sum(axis=1)):
        digest.update(values.astype("<f4").tobytes())  # the last bits differ between processors
    return digest.hexdigest()[:16]


def truth_table(sky: Run, window_days: int = 365) -> Table:
    """One row for each afterglow. The peak is the highest flux within the run."""
    injections, settings = sky.injections, sky.settings
    merger_mjd = sky.mjd[0] + injections.merger_day * day_length(settings.grid)
    dates = [f"{mjd_to_datetime(mjd):%Y-%m-%dT%H:%M:%S}" for mjd in merger_mjd]
    columns = {
        "id": np.arange(1, len(injections) + 1),
        "ra": injections.ra_deg,
        "dec": injections.dec_deg,
        "ideal_snr": sky.ideal_snr(window_days),
        "merger_date": np.array(dates, dtype="U19"),
        "merger_mjd": merger_mjd,
        "peak_flux_mjy": injections.flux_mjy.max(axis=1),
        "change_mjy": np.ptp(injections.flux_mjy, axis=1),
        "peak_mjd": sky.mjd[injections.flux_mjy.argmax(axis=1)],
        **injections.parameters,
    }
    units = {name: unit for name in columns for end, unit in _UNITS.items() if name.endswith(end)}
    meta = settings.model_dump(mode="json") | {
        "grid": str(settings.grid).replace("°", " deg").replace("×", "x"),
        "beam": None if settings.chime else sky_beam(settings).model_dump(),
        "frame": "ICRS",
        "window_days": window_days,
    }
    return Table(columns, units=units | {"ra": "deg", "dec": "deg"}, meta=meta)


def check_folder(folder: Path, sky: Run, destination: str) -> bool:
    """Make the folder, or refuse one with other data. True if this simulation began there.

    ``destination`` is the files' format and layout, or "survey".
    """
    if folder.exists() and not folder.is_dir():
        raise SlowglowError(f"{folder}: is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / TRUTH_NAME
    if not path.exists():
        ours = (
            (TREE, CATALOG_NAME, SOURCES_NAME) if isinstance(sky, ChimeSky | ImageSky) else (TREE,)
        )
        for other in sorted(folder.iterdir()):
            if other.name in ours or _DATA_SUFFIXES & {suffix.lower() for suffix in other.suffixes}:
                raise SlowglowError(
                    f"{folder}: already holds other data ({other.name}); choose another folder"
                )
        return False
    try:
        found = Table.read(path, format="ascii.ecsv").meta["simulation"]
    except (ValueError, KeyError, TypeError, IndexError):
        raise SlowglowError(
            f"{path}: not a truth table that slowglow wrote; move it or choose another folder"
        ) from None
    if found != _fingerprint(sky, destination):
        raise SlowglowError(
            f"{folder}: holds a different simulation (its settings are in {TRUTH_NAME}); "
            "repeat the same options or choose another folder"
        )
    return True


def write_truth(folder: Path, sky: Run, destination: str, window_days: int = 365) -> None:
    table = truth_table(sky, window_days)
    table.meta["simulation"] = _fingerprint(sky, destination)
    with whole(folder / TRUTH_NAME) as partial:
        table.write(partial, format="ascii.ecsv")


def _steady(sky: ChimeSky | ImageSky) -> tuple[Ints, dict[str, Floats]]:
    """The numbers of the catalogue's sources, and the columns of what they truly are."""
    if isinstance(sky, ChimeSky):
        rows = listed(sky.sources, sky.settings.seed).source
        ra, dec = angles_deg(sky.sources.vectors[rows])
        own = {"spectral_index": sky.sources.spectral_index[rows]}
    else:
        rows = sky.listed
        ra, dec = sky.positions_deg(sky.sources.places[rows])
        variance = np.linalg.eigvalsh(sky.sources.shapes[rows])[:, 1]
        own = {"major_arcsec": 3600 * IMAGE_PIXEL_DEG * np.sqrt(8 * np.log(2) * variance)}
    varying = {name: getattr(sky.sources, name)[rows] for name in ("modulation", "timescale_days")}
    return rows, {"ra": ra, "dec": dec, "flux_mjy": sky.sources.flux_mjy[rows]} | own | varying


def write_catalogs(folder: Path, sky: Run) -> None:
    """The steady sources as a catalogue lists them, and as they truly are, unless written."""
    if not isinstance(sky, ChimeSky | ImageSky) or (folder / CATALOG_NAME).exists():
        return
    rows, true = _steady(sky)
    given = sky.catalog() or Catalog.of([])
    stated = {"ra": given.ra, "dec": given.dec, "flux_mjy": given.flux_mjy}
    flux = "%.2f" if isinstance(sky, ChimeSky) else "%.5g"
    for name, columns in ((SOURCES_NAME, true), (CATALOG_NAME, stated)):
        with whole(folder / name) as partial:
            np.savetxt(
                partial,
                np.column_stack([rows, *columns.values()]),
                fmt=f"S%d,%.6f,%.6f,{flux}" + ",%.4g" * (len(columns) - 3),
                header=",".join(["name", *columns]),
                comments="",
            )
