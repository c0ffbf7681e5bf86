"""How to read daily maps: the ``[input]`` section of the configuration."""

from pydantic import Field, field_validator

from .base import Model
from .grid import Frame
from .units import KNOWN_UNITS, parse_unit

SUB_BANDS = 16
"""How many sub-bands a new survey keeps, unless it is told otherwise."""


class InputSettings(Model):
    """``unit``, ``frame`` and ``sigma_mjy`` apply only where a file does not say."""

    unit: str | None = None
    frame: Frame | None = None
    sigma_mjy: float | None = Field(None, gt=0)
    freq_range_mhz: tuple[float, float] | None = None
    product: str | None = Field(None, min_length=1)
    jy_per_kelvin: float = Field(0.276, gt=0)
    sub_bands: int = Field(SUB_BANDS, ge=1, le=64)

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
