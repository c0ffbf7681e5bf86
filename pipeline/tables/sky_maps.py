"""Reading an event's sky map, flat or multi-order, or a coverage map (MOC) in any of its forms."""

import json
import logging
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.time import Time
from astropy_healpix import HEALPix

from ...schemas.base import Floats, Ints
from ...schemas.errors import SlowglowError
from ...stages.followup.regions import FINEST_ORDER, SPHERE, Region, SkyMap, covering, uniq_ranges
from .text import decode

log = logging.getLogger("slowglow")

_EQUATORIAL = ("C", "Q", "ICRS", "FK5", "J2000", "CELESTIAL", "EQUATORIAL")
_UNSEEN = -1e30
"""HEALPix marks an empty pixel with a value below this."""
_MAX_TEXT_BYTES = 64 << 20
_CHUNK = 1 << 22


def read_sky_map(path: Path) -> SkyMap:
    """It is named as its header says, or else after its file."""
    name = path.name.encode(errors="replace").decode().split(".")[0] or "unnamed"
    with path.open("rb") as file:
        is_fits = file.read(6).startswith((b"SIMPLE", b"\x1f\x8b"))
    try:
        return _read_fits(path, name) if is_fits else SkyMap(name, None, _read_text(path))
    except (OSError, EOFError, TypeError, zlib.error, fits.VerifyError) as error:
        raise SlowglowError(f"{path}: truncated, or not a sky map ({error})") from None
    except ValueError as error:
        raise SlowglowError(f"{path}: {error}") from None


def _read_fits(path: Path, name: str) -> SkyMap:
    with warnings.catch_warnings(action="ignore"), fits.open(path) as units:
        table = next((one for one in units if isinstance(one, fits.BinTableHDU)), None)
        if table is None or not table.columns:
            raise ValueError("it holds no HEALPix table, so it is neither a sky map nor a MOC")
        header = {**units[0].header, **table.header}
        if (frame := str(header.get("COORDSYS", "C")).strip().upper()) not in _EQUATORIAL:
            raise ValueError(f"its COORDSYS is {frame}; convert it to equatorial coordinates (C)")
        if "TIME" in str(header.get("MOCDIM", header.get("MOC", ""))):
            raise ValueError("it is a MOC in time; give the space MOC of the period you want")
        columns = {one.name.upper(): table.data[one.name].ravel() for one in table.columns}
        region = _region(path, header, columns)
        return SkyMap(str(header.get("OBJECT") or "").strip() or name, _event_mjd(header), region)


def _event_mjd(header: dict[str, Any]) -> float | None:
    if isinstance(mjd := header.get("MJD-OBS"), float | int):
        return float(mjd)
    if not (date := str(header.get("DATE-OBS") or "").strip()):
        return None
    try:
        return float(Time(date.removesuffix("Z")).mjd)
    except ValueError:
        raise ValueError(f"its DATE-OBS, {date!r}, is not an ISO date") from None


def _region(path: Path, header: dict[str, Any], columns: dict[str, Any]) -> Region:
    ordering, first = str(header.get("ORDERING", "")).strip().upper(), next(iter(columns.values()))
    if ordering == "RANGE" and first.dtype.kind in "iu" and len(first) % 2 == 0:
        return _coverage(*first.astype(np.int64).reshape(-1, 2).T)
    if ordering == "NUNIQ" or "UNIQ" in columns:
        uniq = columns.get("UNIQ", first).astype(np.int64)
        if ((uniq < 4) | (uniq >= 16 << 2 * FINEST_ORDER)).any():
            raise ValueError("its UNIQ column holds numbers that are no HEALPix cells")
        starts, stops = uniq_ranges(uniq)
        if len(columns) == 1:
            return _coverage(starts, stops)
        if "PROBDENSITY" not in columns:
            raise ValueError(f"it has no column PROBDENSITY, but {', '.join(columns)}")
        if (np.sort(starts)[1:] < np.sort(stops)[:-1]).any():
            raise ValueError("its cells overlap")
        starts, density = covering(starts, stops, _probabilities(columns["PROBDENSITY"]))
    elif ordering in ("RING", "NESTED", "NEST"):
        starts, density = _flat(header, columns, ring=ordering == "RING")
    else:
        raise ValueError("its ORDERING must be RING, NESTED, NUNIQ or RANGE")
    total = 4 * np.pi / SPHERE * (density @ np.diff(starts, append=SPHERE))
    if total == 0:
        raise ValueError("its probability is zero everywhere")
    if abs(total - 1) > 0.01:
        log.warning("%s: its probabilities sum to %.3g, and are scaled to 1", path, total)
    return Region.of_density(starts, density)


def _flat(header: dict[str, Any], columns: dict[str, Any], *, ring: bool) -> tuple[Ints, Floats]:
    """Runs of equal pixels become one cell: most flat maps were drawn from multi-order ones."""
    named = [name for name in columns if name.startswith("PROB")]
    values = _probabilities(
        columns[next(iter(named or [n for n in columns if n != "PIXEL"]), "PIXEL")]
    )
    nside = int(header.get("NSIDE") or np.sqrt(len(values) / 12))
    if "PIXEL" in columns and 0 < nside <= 4096:
        pixels, listed, values = columns["PIXEL"], values, np.zeros(12 * nside**2)
        if ((pixels < 0) | (pixels >= len(values))).any():
            raise ValueError(f"its PIXEL column does not fit its NSIDE of {nside}")
        values[pixels] = listed
    if nside < 1 or nside & (nside - 1) or len(values) != 12 * nside**2:
        raise ValueError(f"its {len(values)} pixels are not a whole sky of NSIDE {nside}")
    if ring:
        parts = np.array_split(np.arange(len(values)), len(values) // _CHUNK + 1)
        values = np.concatenate([values[HEALPix(nside).nested_to_ring(part)] for part in parts])
    first = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return first * (SPHERE // len(values)), values[first] * (len(values) / 4 / np.pi)


def _probabilities(column: Any) -> Floats:
    values = column.astype(np.float64)
    values[values < _UNSEEN] = 0
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("it holds negative or undefined values, so it is no probability map")
    return np.asarray(values)


def _coverage(starts: Ints, stops: Ints) -> Region:
    if ((starts < 0) | (stops <= starts) | (stops > SPHERE)).any():
        raise ValueError("it lists cells that are not on the sky")
    edges, values = covering(starts, stops, np.ones(len(starts)))
    return Region.of_coverage(edges, values > 0)


def _read_text(path: Path) -> Region:
    """A MOC as ``3/1-4 7 4/92`` or as ``{"3": [1, 2, 3, 4, 7], "4": [92]}``."""
    refusal = ValueError("it is neither a FITS sky map nor a MOC in FITS, ASCII or JSON")
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise refusal
    text = re.sub(r"(?m)^\s*#.*", "", decode(path, path.read_bytes())).strip()
    if text.startswith("{"):
        try:
            orders = json.loads(text).items()
            text = " ".join(f"{order}/{' '.join(map(str, cells))}" for order, cells in orders)
        except (ValueError, TypeError, RecursionError):
            raise refusal from None
    order, ranges = None, []
    for word in text.removeprefix("s").replace(",", " ").split() or [""]:
        if not (match := re.fullmatch(r"(?:(\d\d?)/)?(?:(\d{1,19})(?:-(\d{1,19}))?)?", word)):
            raise refusal
        if (order := int(match[1]) if match[1] else order) is None or order > FINEST_ORDER:
            raise refusal
        if match[2]:
            ends = int(match[2]), int(match[3] or match[2]) + 1
            ranges.append([min(end << 2 * (FINEST_ORDER - order), SPHERE + 1) for end in ends])
    return _coverage(*np.array(ranges, np.int64).reshape(-1, 2).T)
