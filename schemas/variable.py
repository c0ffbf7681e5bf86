"""Catalogued sources that vary."""

from pydantic import Field

from .base import Model


class Variable(Model):
    """A catalogued source over the current window, with its neighbours taken out."""

    name: str
    ra: float = Field(description="The catalogue's: ICRS, degrees.")
    dec: float
    flux_mjy: float = Field(description="Its mean in the survey's band, corrected from the maps.")
    modulation: float = Field(description="The rms of its flux, less the noise, over its mean.")
    significance: float = Field(
        description="That rms over what its neighbours and noise could give."
    )
    mjd: list[float] = Field([], description="Its light curve, where that was asked for.")
    curve_mjy: list[float] = Field([])
    sigma_mjy: list[float] = Field([])
