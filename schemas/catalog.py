"""Named positions on the sky."""

from pydantic import Field

from .base import Model


class Source(Model):
    """An ICRS position in degrees."""

    name: str
    ra: float = Field(ge=0, le=360)
    dec: float = Field(ge=-90, le=90)
