"""An image's grid, from the cards of its two celestial axes alone.

The other axes are left out, since they are often ones that wcslib cannot take. wcslib also puts a
default in place of any card that is missing or malformed, so those are refused here.
"""

import math
import re
import warnings
from typing import Any

from astropy.io.fits import Header
from astropy.wcs import WCS

from ...schemas.errors import MapError
from ...schemas.grid import ImageGrid
from ...stages.sky.geometry import geometry_of
from .image_hdus import ImageHdu
from .refusal import Unusable
from .stated import OTHER_FRAME

_CORRECT = "correct its header"
_OF_ONE_AXIS = re.compile(r"(CRVAL|CRPIX|CDELT|CROTA|PV)0*(\d)(_\d+|)")
_OF_TWO_AXES = re.compile(r"(PC|CD)0*(\d)(?:_0*|00)(\d)")
_OF_NO_AXIS = re.compile(r"LONPOLE|LATPOLE|PROJP\d|[AB]P?_(ORDER|\d_\d)")
_SYSTEMS = {"ICRS": "ICRS", "FK5": "FK5", "J2000": "FK5", "FK4": "FK4", "B1950": "FK4"}


def image_grid(hdu: ImageHdu) -> ImageGrid:
    if len(axes := hdu.sky_axes) != 2:
        raise Unusable(
            "an image with no celestial WCS: its CTYPEs are not RA and DEC, nor GLON and GLAT; "
            f"{_CORRECT}"
        )
    width, height = (hdu.lengths[n] for n in axes)
    cards = {"NAXIS": 2, "NAXIS1": width, "NAXIS2": height} | _numbers(hdu, axes)
    types = [hdu.header.text(f"CTYPE{n}").upper() for n in axes]
    for new, (old, name) in enumerate(zip(axes, types, strict=True), 1):
        if not re.fullmatch(r"(RA--|DEC-|GLON|GLAT)-[A-Z]{3}(-SIP)?", name):
            cause = "names no projection" if len(name) < 8 else "is not equatorial or Galactic"
            raise Unusable(f"its CTYPE{old}, {name}, {cause}; {OTHER_FRAME}")
        unit = hdu.header.text(f"CUNIT{old}").lower() or "deg"
        cards |= {f"CTYPE{new}": name, f"CUNIT{new}": unit}
    if not types[0].startswith("G"):
        cards |= _frame(hdu)
    try:
        with warnings.catch_warnings(action="ignore"):
            grid = ImageGrid(width=width, height=height, wcs=WCS(Header(cards)))
            geometry_of(grid)
    except MapError as error:
        raise Unusable(f"{error}; {_CORRECT}") from None
    except (ValueError, RuntimeError, MemoryError) as error:  # the last is wcslib's for bad SIP
        cause = str(error).strip().splitlines()[-1].rstrip(".")
        raise Unusable(f"its WCS is not usable ({cause}); {_CORRECT}") from None
    return grid


def _numbers(hdu: ImageHdu, axes: list[int]) -> dict[str, Any]:
    """The numerical cards of these axes, which become axes 1 and 2."""
    new, cards = {str(old): n for n, old in enumerate(axes, 1)}, {}
    for key, value in (hdu.header.primary | hdu.header.cards).items():
        if (match := _OF_ONE_AXIS.fullmatch(key)) and match[2] in new:
            name = f"{match[1]}{new[match[2]]}{match[3]}"
        elif (match := _OF_TWO_AXES.fullmatch(key)) and {match[2], match[3]} <= new.keys():
            name = f"{match[1]}{new[match[2]]}_{new[match[3]]}"
        elif not _OF_NO_AXIS.fullmatch(name := key):
            continue
        try:
            number = float(str(value))
        except ValueError:
            number = math.nan
        if not abs(number) < 1e12 or (key.endswith("ORDER") and number not in range(10)):
            raise Unusable(f"its {key}, {value!r}, is not a usable number; {_CORRECT}")
        cards[name] = int(number) if key.endswith("ORDER") else number
    has_matrix = any(re.match(r"CD\d", key) for key in cards)
    for old, n in new.items():
        in_matrix = any(cards.get(f"CD{n}_{j}") for j in (1, 2))
        scaled = in_matrix if has_matrix else bool(cards.get(f"CDELT{n}", _is_scale(cards, n)))
        lacking = [key for key in ("CRVAL", "CRPIX") if f"{key}{n}" not in cards]
        if lacking := lacking + ["CDELT"] * (not scaled):
            raise Unusable(f"its WCS has no usable {lacking[0]}{old}; {_CORRECT}")
    return cards


def _is_scale(cards: dict[str, Any], axis: int) -> bool:
    """Whether the PC matrix holds the pixel's size, and not merely a rotation."""
    return 0 < math.hypot(*(cards.get(f"PC{axis}_{j}", 0) for j in (1, 2))) < 0.99


def _frame(hdu: ImageHdu) -> dict[str, Any]:
    """With neither card, the standard makes it ICRS. Some writers put 0 for no equinox."""
    cards: dict[str, Any] = {}
    if system := hdu.header.text("RADESYS", "RADECSYS").upper():
        if system not in _SYSTEMS:
            raise Unusable(f"its RADESYS is {system}; {OTHER_FRAME}")
        cards["RADESYS"] = _SYSTEMS[system]
    year = hdu.header.text("EQUINOX") or ("" if system else hdu.header.text("EPOCH"))
    if year.strip("0.") and system != "ICRS":
        if not (match := re.fullmatch(r"[BJ]?((19|20)\d\d(\.\d*)?)", year.upper())):
            raise Unusable(f"its equinox, {year}, is not a year; {_CORRECT}")
        cards["EQUINOX"] = float(match[1])
    return cards
