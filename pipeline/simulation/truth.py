"""The table of injected afterglows, which also says whose folder it is in."""

import hashlib
import os
from pathlib import Path

import numpy as np
from astropy.table import Table

from ...schemas.errors import SlowglowError
from ...stages.simulation.observing import day_length
from ...stages.simulation.sky import Sky
from ...stages.sky.time import mjd_to_datetime

TRUTH_NAME = "truth.ecsv"

_DATA_SUFFIXES = {".h5", ".hdf5", ".zarr", ".fits", ".fit", ".sqlite"}
_UNITS = {"_deg": "deg", "_mjy": "mJy", "_erg": "erg", "_cm3": "cm-3", "_days": "d"}


def _fingerprint(sky: Sky, destination: str) -> str:
    injections = sky.injections
    digest = hashlib.sha256(f"{destination} {sky.settings.model_dump_json()}".encode())
    for values in (injections.ra_deg, injections.dec_deg, injections.flux_mjy.sum(axis=1)):
        digest.update(values.astype("<f4").tobytes())  # the last bits differ between processors
    return digest.hexdigest()[:16]


def truth_table(sky: Sky, window_days: int = 365) -> Table:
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
        "peak_mjd": sky.mjd[injections.flux_mjy.argmax(axis=1)],
        **injections.parameters,
    }
    units = {name: unit for name in columns for end, unit in _UNITS.items() if name.endswith(end)}
    meta = settings.model_dump(mode="json") | {
        "grid": str(settings.grid).replace("°", " deg"),
        "beam": sky.beam.model_dump(),
        "frame": "ICRS",
        "window_days": window_days,
    }
    return Table(columns, units=units | {"ra": "deg", "dec": "deg"}, meta=meta)


def check_folder(folder: Path, sky: Sky, destination: str) -> bool:
    """Make the folder, or refuse one with other data. True if this simulation began there.

    ``destination`` is the file format, or "survey".
    """
    if folder.exists() and not folder.is_dir():
        raise SlowglowError(f"{folder}: is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / TRUTH_NAME
    if not path.exists():
        for other in sorted(folder.iterdir()):
            if _DATA_SUFFIXES & {suffix.lower() for suffix in other.suffixes}:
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


def write_truth(folder: Path, sky: Sky, destination: str, window_days: int = 365) -> None:
    table = truth_table(sky, window_days)
    table.meta["simulation"] = _fingerprint(sky, destination)
    partial = folder / f".partial-{os.getpid()}-truth"
    table.write(partial, format="ascii.ecsv", overwrite=True)
    partial.rename(folder / TRUTH_NAME)
