"""How to read daily maps: the ``[input]`` section of the configuration."""

from typing import Annotated

from pydantic import Field, field_validator

from .base import Model
from .grid import Beam, Frame
from .units import KNOWN_UNITS, parse_unit

SUB_BANDS = 16
"""How many sub-bands a new survey keeps, unless it is told otherwise."""

_Width = Annotated[float, Field(gt=0, le=90)]
_Angle = Annotated[float, Field(ge=-360, le=360)]


class InputSettings(Model):
    """``unit``, ``frame``, ``sigma_mjy`` and ``beam_deg`` apply only where a file does not say."""

    unit: str | None = None
    frame: Frame | None = None
    sigma_mjy: float | None = Field(None, gt=0)
    freq_range_mhz: tuple[float, float] | None = None
    product: str | None = Field(None, min_length=1)
    jy_per_kelvin: float = Field(0.276, gt=0)
    sub_bands: int = Field(SUB_BANDS, ge=1, le=64)
    beam_deg: tuple[_Width, _Width] | tuple[_Width, _Width, _Angle] | None = None
    """Of images: the FWHM east-west and north-south, and the angle by which it is turned."""

    @property
    def beam(self) -> Beam | None:
        if self.beam_deg is None:
            return None
        ew, ns, angle = (*self.beam_deg, 0.0)[:3]
        return Beam(ew_deg=ew, ns_deg=ns, max_ns_deg=ns, angle_deg=angle)

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, text: str | None) -> str | None:
        if text is not None and ((unit := parse_unit(text)) is None or unit.power != 1):
            raise ValueError(f"{text!r} is not one of {KNOWN_UNITS}")
        return text

    @field_validator("frame", mode="before")
    @classmethod
    def _fold_frame(cls, text: object) -> object:
        return text.strip().lower() if isinstance(text, str) else text

    @field_validator("freq_range_mhz")
    @classmethod
    def _check_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band is not None and not 0 <= band[0] <= band[1]:
            raise ValueError("give the lower frequency first, and neither below 0")
        return band
