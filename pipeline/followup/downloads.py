"""The files beside a candidate's page.

Both formats are written directly: astropy takes tens of milliseconds a file, and a site may have
thousands. The tests read them back with it.
"""

import json
from typing import Any

import numpy as np

from ...schemas.base import Floats
from ...schemas.candidate import Candidate
from ...schemas.tables import unit_and_ucd
from .curves import Curve

_FITS_BLOCK, _FITS_CARD = 2880, 80
_CURVE_COLUMNS = {
    "mjd": "UTC",
    "flux_mjy": "With the steady level",
    "sigma_mjy": "Standard error",
    "model_mjy": "The best fit; NaN on the days that were not fitted",
}


def ecsv_heading(name: str) -> str:
    """The lines before the rows. JSON serves as the YAML that ECSV asks for."""
    lines = ["%ECSV 1.0", "---", "delimiter: ','", "datatype:"]
    for column, description in _CURVE_COLUMNS.items():
        unit, ucd = unit_and_ucd(column)
        labels = {"name": column, "unit": unit, "datatype": "float64", "description": description}
        lines.append(f"- {json.dumps(labels | {'meta': {'ucd': ucd}})}")
    lines.append(f"meta: {json.dumps({'id': name})}")
    return "".join(f"# {line}\n" for line in lines) + ",".join(_CURVE_COLUMNS) + "\n"


def curve_ecsv(name: str, curve: Curve) -> str:
    values = np.array([getattr(curve, column) for column in _CURVE_COLUMNS]).T
    row = "%.4f" + f",%.{curve.decimals}f" * 3 + "\n"
    return ecsv_heading(name) + row * len(values) % tuple(values.ravel().tolist())


def _card(key: str, value: object) -> str:
    if isinstance(value, str):
        return f"{key:8}= '{value:8}'"
    text = "T" if value is True else f"{value:.12E}" if isinstance(value, float) else str(value)
    return f"{key:8}= {text:>20}"


def _image(first: dict[str, object], image: Floats, keys: dict[str, object]) -> bytes:
    """One header and its data. ``keys`` hold no text of a user's."""
    shape = {"BITPIX": -64, "NAXIS": 2, "NAXIS1": image.shape[1], "NAXIS2": image.shape[0]}
    cards = [_card(*pair) for pair in (first | shape | keys).items()]
    header = "".join(card.ljust(_FITS_CARD) for card in (*cards, "END")).encode()
    data = image.astype(">f8").tobytes()
    return header + b" " * (-len(header) % _FITS_BLOCK) + data + bytes(-len(data) % _FITS_BLOCK)


def cutouts_fits(candidate: Candidate, images: dict[str, Any]) -> bytes:
    """The bright epoch less the faint one, then each, in the zenithal equidistant projection."""
    side, (width, height), (ra, dec) = images["side"], images["cell_deg"], images["centre_deg"]
    keys = {
        "OBJECT": candidate.id,
        "BUNIT": "mJy/beam",
        **dict(zip(("BMAJ", "BMIN", "BPA"), images["beam_deg"], strict=True)),
        **{"CTYPE1": "RA---ARC", "CRVAL1": ra, "CRPIX1": (side + 1) / 2, "CDELT1": -width},
        **{"CTYPE2": "DEC--ARC", "CRVAL2": dec, "CRPIX2": (side + 1) / 2, "CDELT2": height},
        **{"CUNIT1": "deg", "CUNIT2": "deg", "LONPOLE": 180.0, "RADESYS": "ICRS"},
        **{"OBJRA": candidate.ra, "OBJDEC": candidate.dec, "TIMESYS": "UTC"},
    }
    planes = {
        epoch: np.reshape(images[epoch]["flux_mjy"], (side, side))[::-1]  # FITS rows run north
        for epoch in ("bright", "faint")
    }
    own = {"EXTEND": True, "EXTNAME": "DIFFERENCE"}
    parts = [_image({"SIMPLE": True}, planes["bright"] - planes["faint"], own | keys)]
    for epoch, plane in planes.items():
        dates = dict(zip(("MJD-BEG", "MJD-END"), images[epoch]["mjd"], strict=True))
        own = {"PCOUNT": 0, "GCOUNT": 1, "EXTNAME": epoch.upper(), **dates}
        parts.append(_image({"XTENSION": "IMAGE"}, plane, own | keys))
    return b"".join(parts)
