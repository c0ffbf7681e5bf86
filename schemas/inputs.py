"""How to read daily maps: the ``[input]`` section of the configuration."""

from pydantic import Field

from .base import Model
from .grid import Frame


class InputSettings(Model):
    """``unit``, ``frame`` and ``sigma_mjy`` apply only where a file does not say."""

    unit: str | None = None
    frame: Frame | None = None
    sigma_mjy: float | None = Field(None, gt=0)
    freq_range_mhz: tuple[float, float] | None = None
    product: str | None = None
    jy_per_kelvin: float = Field(0.276, gt=0)
