"""What a file states about itself, and the settings that fill in what it does not."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ...schemas.band import Band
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
_OTHER_FRAMES = re.compile(r"fk4.*|[bj](?!2000)\d{4}[.\d]*|cirs|tete|gappt|apparent|supergalactic")
OTHER_FRAME = "positions would be wrong, so resample the map to ICRS (J2000) or Galactic"


class Planes(NamedTuple):
    """The arrays of a ``DayMap``, with flat pixels."""

    flux_mjy: Floats
    weight: Floats
    sub_flux_mjy: Floats | None = None
    sub_weight: Floats | None = None


class Pixels(Protocol):
    def __call__(self, cluster: Cluster, /) -> Planes:
        """Raises MapError if the file turns out to be bad."""


@dataclass(frozen=True)
class OpenedMap:
    """What every format's reader makes of a file's headers."""

    grid: Grid
    dates: Sequence[str]
    """Each statement of the day, in a form that ``parse_date`` takes."""
    simulated: bool
    beam: Beam | None
    pixels: Pixels
    band: Band | None
    telescope: str | None = None


def text_of(value: object) -> str:
    """A header value as text, empty if it says nothing."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    return "" if text.lower() in ("none", "unknown", "undefined", "n/a", "?") else text


class Gaps:
    """Fills in from the settings what a file does not state.

    Where the settings are silent too, a method notes it and returns a placeholder, so that one
    refusal can name every flag that is needed. ``close`` must be called before a value is used.
    """

    def __init__(self, settings: InputSettings) -> None:
        self.settings = settings
        self.doubts: list[str] = []
        """Warnings: where a setting and what the file states do not sit well together."""
        self._causes: list[str] = []
        self._flags: list[str] = []

    def mjy_per_unit(self, stated: str, convention: str = "") -> float:
        if is_per_solid_angle(stated):
            raise Unusable(f"its unit {stated!r} is a surface brightness; convert it to Jy/beam")
        unit = parse_unit(stated)
        if unit is None or unit.power != 1:
            chosen = self.settings.unit or ("" if stated else convention)
            self._note("unit", stated, chosen, f"--unit ({KNOWN_UNITS})")
            unit = parse_unit(chosen)
        elif (flag := parse_unit(self.settings.unit or "")) and flag != unit:
            self.doubts.append(f"its unit is {stated}, so --unit {self.settings.unit} is not used")
        return unit.mjy(self.settings.jy_per_kelvin) if unit else math.nan

    def frame(self, stated: str, convention: Frame | None = None) -> Frame:
        for frame, spellings in _FRAMES.items():
            if stated.lower() in spellings:
                if (flag := self.settings.frame) not in (None, frame):
                    self.doubts.append(f"its frame is {frame}, so --frame {flag} is not used")
                return frame
        if _OTHER_FRAMES.fullmatch(stated.lower()):
            raise Unusable(f"its frame is {stated}; {OTHER_FRAME}")
        chosen = self.settings.frame or (None if stated else convention)
        self._note("frame", stated, chosen, "--frame (equatorial, galactic or ecliptic)")
        return chosen or "equatorial"

    def weight(self) -> float:
        """The weight in mJy⁻² for a map that holds no noise level."""
        self._note("noise level", "", self.settings.sigma_mjy, "--sigma-mjy")
        return (self.settings.sigma_mjy or math.nan) ** -2

    def need(self, cause: str, flag: str) -> None:
        self._causes.append(cause)
        self._flags.append(flag)

    def close(self) -> None:
        if self._causes:
            raise Unusable(f"{', '.join(self._causes)}; give {' and '.join(self._flags)}")

    def _note(self, what: str, stated: str, chosen: object, flag: str) -> None:
        cause = f"its {what} {stated!r} is not understood" if stated else f"no {what} is stated"
        if not chosen:
            self.need(cause, flag)
        elif stated:
            self.doubts.append(f"{cause}: taking {chosen}")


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
