"""Reading an event's sky map, flat or multi-order, with its name and time; or a coverage map."""

import logging
import re
import warnings
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.time import Time
from astropy_healpix import HEALPix

from ...schemas.base import Floats, Ints
from ...schemas.errors import SlowglowError
from ...stages.followup.regions import SPHERE, Region, SkyMap, covering
from . import mocs
from .stored import open_fits
from .text import decode, opened

log = logging.getLogger("slowglow")

_EQUATORIAL = ("C", "Q", "ICRS", "FK5", "J2000", "CELESTIAL", "EQUATORIAL")
_NO_NAME = re.compile(r"((full|all|whole|cut|partial)\W?(sky)?|un(known|defined)|none|n/?a)?", re.I)
"""HEALPix uses OBJECT to say how much of the sky a file covers."""
_MJD_KEYS = ("EVENTMJD", "MJD-OBS", "MJD_OBS", "MJDOBS", "TRIGMJD", "MJD")
_DATE_KEYS = ("DATE-OBS", "DATE_OBS", "DATEOBS", "TRIGUTC", "DATE-BEG")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+))? ?(?:Z|UTC?|([-+])(\d\d):?(\d\d)?)?", re.I)
_MJD_RANGE = (15_020, 88_069)
"""The years 1900 to 2100."""
_CHI_SQUARED = re.compile(r"(-|NEG|M)?2(D|DELTA)(LLH|LNL|LOGL)|(D|DELTA)?CHI(2|SQ)")
"""Names of −2 Δ ln L, as in IceCube's scans."""
_UNSEEN = -1e30
"""HEALPix marks an empty pixel with a value below this."""
_MAX_TEXT_BYTES = 64 << 20
_CHUNK = 1 << 22


def read_sky_map(path: Path) -> SkyMap:
    """It is named as its header says, or else after its file."""
    name = path.name.encode(errors="replace").decode().split(".")[0] or "unnamed"
    with path.open("rb") as raw:
        try:
            if (data := (file := opened(path, raw)).read(6)) == b"SIMPLE":
                sky_map = _read_fits(path, file, name)
            elif len(data := data + file.read(_MAX_TEXT_BYTES)) > _MAX_TEXT_BYTES:
                raise ValueError(mocs.NO_MAP)
            else:
                sky_map = SkyMap(name, None, mocs.from_text(decode(path, data)))
        except (OSError, EOFError, TypeError, zlib.error) as error:
            raise SlowglowError(f"{path}: truncated, or not a sky map ({error})") from None
        except ValueError as error:
            raise SlowglowError(f"{path}: {error}") from None
    if not (sky_map.region.denser < 1).any():
        log.warning("%s: it covers no sky, so nothing can match it", path)
    return sky_map


def _table(file: IO[bytes]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords and the columns of a file's first table."""
    try:
        with warnings.catch_warnings(action="ignore"), open_fits(file) as units:
            table = next((one for one in units if isinstance(one, fits.BinTableHDU)), None)
            if table is None or not table.columns:
                return {}, {}
            for number, column in enumerate(table.columns, 1):
                column.name = column.name or f"COLUMN{number}"  # TTYPE is optional
            columns = {one.name.upper(): table.data[one.name].ravel() for one in table.columns}
            return {**units[0].header, **table.header}, columns
    except Exception as error:  # astropy's parser raises nearly every kind
        raise OSError(" ".join(str(error).split())[:200]) from None


def _read_fits(path: Path, file: IO[bytes], name: str) -> SkyMap:
    header, columns = _table(file)
    if not columns:
        raise ValueError("it holds no HEALPix table, so it is neither a sky map nor a MOC")
    if (frame := str(header.get("COORDSYS", "C")).strip().upper()) not in _EQUATORIAL:
        raise ValueError(f"its COORDSYS is {frame}; convert it to equatorial coordinates (C)")
    mocs.require_space(header)
    stated = str(header.get("OBJECT") or "").strip()
    named = not _NO_NAME.fullmatch(stated.replace("_", ""))
    region = _region(path, header, columns)
    return SkyMap(stated if named else name, _event_mjd(header), region, named)


def _event_mjd(header: dict[str, Any]) -> float | None:
    said = {
        k: text for k in (*_MJD_KEYS, *_DATE_KEYS) if (text := str(header.get(k) or "").strip())
    }
    for key, text in said.items():
        try:
            mjd = float(text) if key in _MJD_KEYS else _iso_mjd(text, header.get("TIME-OBS"))
        except ValueError:
            mjd = np.nan
        if not _MJD_RANGE[0] < mjd < _MJD_RANGE[1]:
            kind = "an MJD" if key in _MJD_KEYS else "an ISO date"
            raise ValueError(f"its {key}, {text!r}, is not {kind}; correct or remove the keyword")
        return mjd
    return None


def _iso_mjd(text: str, time_of_day: object) -> float:
    if not (found := _DATE.fullmatch(text)):
        raise ValueError(text)
    day, time, sign, hours, minutes = found.groups()
    ahead_days = int(f"{sign or '+'}1") * (int(hours or 0) + int(minutes or 0) / 60) / 24
    with warnings.catch_warnings(action="ignore"):  # of years whose leap seconds are not known
        return float(Time(f"{day}T{time or time_of_day or '00:00'}").mjd - ahead_days)


def _region(path: Path, header: dict[str, Any], columns: dict[str, Any]) -> Region:
    ordering, first = str(header.get("ORDERING", "")).strip().upper(), next(iter(columns.values()))
    if ordering in ("RANGE", "RANGE29"):
        return mocs.from_ranges(first)
    if ordering == "NUNIQ" or "UNIQ" in columns:
        starts, stops = mocs.uniq_cells(columns.get("UNIQ", first))
        if len(columns) == 1:
            return mocs.coverage(starts, stops)
        if not (name := next(filter(_is_density, columns), None)):
            raise ValueError(f"it has no column PROBDENSITY, but {', '.join(columns)}")
        if (np.sort(starts)[1:] < np.sort(stops)[:-1]).any():
            raise ValueError("its cells overlap")
        starts, density = covering(starts, stops, _weights(name, columns[name][: len(starts)]))
        total = 4 * np.pi / SPHERE * (density @ np.diff(starts, append=SPHERE))
    elif ordering in ("RING", "NESTED", "NEST"):
        others = [name for name in columns if name != "PIXEL"] or ["PIXEL"]
        name = min(others, key=lambda one: (not one.startswith("PROB"), not _is_chi_squared(one)))
        values = np.ones(len(first)) if name == "PIXEL" else _weights(name, columns[name])
        starts, density, n_pixels = _flat(header, values, columns.get("PIXEL"), ordering == "RING")
        total = values.sum() * (4 * np.pi / n_pixels if "DENS" in name else 1)
        if total > 1 and not _is_chi_squared(name) and np.isin(density, (0, 1)).all():
            return Region.of_coverage(starts, density > 0)
    else:
        raise ValueError("its ORDERING must be RING, NESTED, NUNIQ or RANGE")
    _require_probability(path, name, float(total), starts, density)
    return Region.of_density(starts, density)


def _is_chi_squared(name: str) -> bool:
    return bool(_CHI_SQUARED.fullmatch(re.sub("[_ ]", "", name)))


def _is_density(name: str) -> bool:
    return name == "PROBDENSITY" or _is_chi_squared(name)


def _weights(name: str, column: Any) -> Floats:
    """Values in proportion to the probability, if the column is what its name says."""
    with np.errstate(invalid="ignore"):
        values = np.array(column, np.float64)
    if _is_chi_squared(name):
        values[~(values > _UNSEEN)] = np.inf  # where the scan did not go
        return np.asarray(np.exp(-0.5 * (values - values.min(initial=-_UNSEEN))))
    values[values < _UNSEEN] = 0
    if not ((values >= 0) & (values < -_UNSEEN)).all():
        raise ValueError("it holds negative or undefined values, so it is no probability map")
    return values


def _require_probability(
    path: Path, name: str, total: float, starts: Ints, density: Floats
) -> None:
    """In a likelihood, a significance or a credible level, low values may be the likely ones."""
    if total == 0:
        raise ValueError("its probability is zero everywhere")
    if _is_chi_squared(name):
        log.warning("%s: taking exp(−%s / 2) as the probability, with no systematics", path, name)
    elif abs(total - 1) > 0.01:
        peaked = density @ (np.diff(starts, append=SPHERE) / SPHERE) < 0.25 * density.max()
        if not (peaked and (name.startswith("PROB") or 0.5 < total < 1)):
            raise ValueError(
                f"its column {name} sums to {total:.3g}, so it is no probability; give one that "
                "sums to 1, or −2 Δ ln L in a column called 2DLLH"
            )
        log.warning("%s: its probabilities sum to %.3g, and are scaled to 1", path, total)


def _flat(
    header: dict[str, Any], values: Floats, pixels: Any, ring: bool
) -> tuple[Ints, Floats, int]:
    """Runs of equal pixels become one cell: most flat maps were drawn from multi-order ones."""
    nside = int(header.get("NSIDE") or np.sqrt(len(values) / 12))
    if pixels is not None and 0 < nside <= 4096:
        listed, values = values, np.zeros(12 * nside**2)
        if pixels.dtype.kind not in "iu" or ((pixels < 0) | (pixels >= len(values))).any():
            raise ValueError(f"its PIXEL column does not fit its NSIDE of {nside}")
        values[pixels] = listed
    if nside < 1 or nside & (nside - 1) or len(values) != 12 * nside**2:
        raise ValueError(f"its {len(values)} pixels are not a whole sky of NSIDE {nside}")
    if ring:
        parts = np.array_split(np.arange(len(values)), len(values) // _CHUNK + 1)
        values = np.concatenate([values[HEALPix(nside).nested_to_ring(part)] for part in parts])
    first = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return first * (SPHERE // len(values)), values[first], len(values)
