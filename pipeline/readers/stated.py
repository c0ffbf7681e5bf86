"""What a file states about itself, and the settings that fill in what it does not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ...schemas.base import Floats
from ...schemas.grid import Beam, Frame, Grid
from ...schemas.inputs import InputSettings
from ...schemas.units import KNOWN_UNITS, is_per_solid_angle, parse_unit
from ..cluster import Cluster
from .refusal import NOT_A_MAP, Unusable, check_limit

_MAX_NSIDE = 2048
_FRAMES: dict[Frame, tuple[str, ...]] = {
    "equatorial": ("c", "q", "equ", "equatorial", "celestial", "icrs", "fk5", "j2000"),
    "galactic": ("g", "gal", "galactic"),
    "ecliptic": ("e", "ecl", "ecliptic"),
}


class Pixels(Protocol):
    def __call__(self, cluster: Cluster, /) -> tuple[Floats, Floats]:
        """Flux in mJy and weight, flat. Raises MapError if the file turns out to be bad."""


@dataclass(frozen=True)
class OpenedMap:
    """What every format's reader makes of a file's headers."""

    grid: Grid
    dates: Sequence[str]
    """Each statement of the day, in a form that ``parse_date`` takes."""
    simulated: bool
    beam: Beam | None
    pixels: Pixels
    doubts: Sequence[str] = ()
    """Where a setting stood in for something that the file states unintelligibly."""


def text_of(value: object) -> str:
    """A header value as text, empty if it says nothing."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    return "" if text.lower() in ("none", "unknown", "undefined", "n/a", "?") else text


def mjy_per_unit(
    stated: str, settings: InputSettings, doubts: list[str], convention: str = ""
) -> float:
    if is_per_solid_angle(stated):
        raise Unusable(f"its unit {stated!r} is a surface brightness; convert it to Jy/beam or K")
    unit = parse_unit(stated)
    if unit is None or unit.power != 1:
        unit = parse_unit(settings.unit or ("" if stated else convention))
        if unit is None:
            cause = f"its unit {stated!r} is not understood" if stated else "it states no unit"
            raise Unusable(f"{cause}; give --unit ({KNOWN_UNITS})")
        if stated:
            doubts.append(f"its unit {stated!r} is not understood: taking {settings.unit}")
    return unit.mjy(settings.jy_per_kelvin)


def frame_of(
    stated: str, settings: InputSettings, doubts: list[str], convention: Frame | None = None
) -> Frame:
    for frame, spellings in _FRAMES.items():
        if stated.lower() in spellings:
            return frame
    chosen = settings.frame or (None if stated else convention)
    if chosen is None:
        cause = f"its frame {stated!r} is not understood" if stated else "it states no frame"
        raise Unusable(f"{cause}; give --frame (equatorial, galactic or ecliptic)")
    if stated:
        doubts.append(f"its frame {stated!r} is not understood: taking {chosen}")
    return chosen


def assumed_weight(settings: InputSettings) -> float:
    """The weight in mJy⁻² for a map that holds no noise level."""
    if settings.sigma_mjy is None:
        raise Unusable("it holds no weights or noise level; give --sigma-mjy")
    return settings.sigma_mjy**-2


def nside_of(n_pixels: int) -> int:
    check_limit(n_pixels, 12 * _MAX_NSIDE**2, "HEALPix pixels")
    nside = math.isqrt(n_pixels // 12)
    if nside < 1 or 12 * nside**2 != n_pixels or nside & (nside - 1):
        raise Unusable(
            f"{n_pixels} pixels are not a HEALPix sphere whose nside is a power of two; {NOT_A_MAP}"
        )
    return nside


def beam_of(widths_deg: Any) -> Beam:
    try:
        east_west, north_south, widest = (float(width) for width in widths_deg)
        return Beam(ew_deg=east_west, ns_deg=north_south, max_ns_deg=widest)
    except (TypeError, ValueError):
        raise Unusable(
            f"its beam {widths_deg} is not three widths in degrees; correct or remove it"
        ) from None
