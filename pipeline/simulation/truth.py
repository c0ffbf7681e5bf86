"""The table of injected afterglows, which also says whose folder it is in, and the catalogue."""

import hashlib
from pathlib import Path

import numpy as np
from astropy.table import Table

from ...schemas.errors import SlowglowError
from ...stages.simulation.chime_sky import ChimeSky
from ...stages.simulation.chime_sources import listed
from ...stages.simulation.observing import day_length, sky_beam
from ...stages.simulation.run import Run
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.time import mjd_to_datetime
from .formats import whole

TRUTH_NAME, CATALOG_NAME, SOURCES_NAME, TREE = "truth.ecsv", "catalog.csv", "sources.csv", "daily"

_DATA_SUFFIXES = {".h5", ".hdf5", ".zarr", ".fits", ".fit", ".sqlite"}
_UNITS = {"_deg": "deg", "_mjy": "mJy", "_erg": "erg", "_cm3": "cm-3", "_days": "d"}


def _fingerprint(sky: Run, destination: str) -> str:
    injections, unused = sky.injections, set() if sky.settings.chime else {"chime"}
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
        "grid": str(settings.grid).replace("°", " deg"),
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
        ours = (TREE, CATALOG_NAME, SOURCES_NAME) if sky.settings.chime else (TREE,)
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


def write_catalogs(folder: Path, sky: Run) -> None:
    """CHIME's steady sources as a catalogue lists them, and as they truly are, unless written."""
    if not isinstance(sky, ChimeSky) or (folder / CATALOG_NAME).exists():
        return
    given = listed(sky.sources, sky.settings.seed)
    true = sky.sources.take(given.source)
    more = {
        name: getattr(true, name) for name in ("spectral_index", "modulation", "timescale_days")
    }
    for name, columns, others in (
        (SOURCES_NAME, (*angles_deg(true.vectors), true.flux_mjy), more),
        (CATALOG_NAME, (given.ra_deg, given.dec_deg, given.flux_mjy), {}),
    ):
        with whole(folder / name) as partial:
            np.savetxt(
                partial,
                np.column_stack([given.source, *columns, *others.values()]),
                fmt="S%d,%.6f,%.6f,%.2f" + ",%.4g" * len(others),
                header=",".join(["name,ra,dec,flux_mjy", *others]),
                comments="",
            )
