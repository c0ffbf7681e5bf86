"""Pixel grids and the beam.

A map is a flat array of ``grid.n_pixels`` values. Ring pixels run along RA first
(``pixel = i_el * n_ra + i_ra``); HEALPix pixels are in RING order, in the grid's own frame; an
image's run along its first FITS axis (``pixel = y * width + x``).
"""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import Positional

MAX_PIXELS = 64 * 1024**2
"""The largest map accepted: 32 times CHIME's 4096 × 512, and above HEALPix nside 2048."""

MAX_IMAGE_PIXELS = 16_384**2

CHIME_LATITUDE_DEG = 49.3207092194

_OF_THE_EPOCH = ("DATE", "MJD", "TIMESYS", "OBSGEO", "REST", "SPECSYS", "SSYS", "VEL")
"""Cards that astropy keeps with a WCS, but that say nothing of where its pixels point."""

Frame = Literal["equatorial", "galactic", "ecliptic"]


class Site(Positional):
    """Where a telescope stands; by default, CHIME. Longitudes count east."""

    latitude_deg: float = Field(CHIME_LATITUDE_DEG, ge=-90, le=90)
    longitude_deg: float = Field(-119.6236774310, ge=-180, le=360)


CHIME_SITE = Site()


class Beam(Positional):
    """A Gaussian beam, by its FWHM at the zenith.

    The north-south width grows as 1 / cos(zenith angle), up to ``max_ns_deg``. An image's beam is
    the same everywhere, and may be turned: ``ns_deg``, ``ew_deg`` and ``angle_deg`` are then FITS's
    BMAJ, BMIN and BPA, with the angle from ICRS north through east.
    """

    ew_deg: float = Field(0.36, gt=0, le=90)
    ns_deg: float = Field(0.22, gt=0, le=90)
    max_ns_deg: float = Field(5.1, gt=0, le=90)
    angle_deg: float = Field(0.0, ge=-360, le=360)


class RingGrid(Positional):
    """Evenly spaced RA samples (CIRS of date) by rows of el = sin(zenith angle), ascending."""

    kind: Literal["ring"] = "ring"
    n_ra: int = Field(ge=1)
    ra_start_deg: float = Field(ge=0, lt=360)
    ra_step_deg: float = Field(gt=0, le=360)
    el: tuple[Annotated[float, Field(ge=-1, le=1)], ...] = Field(min_length=1, repr=False)
    site: Site = Field(CHIME_SITE, repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(b <= a for a, b in pairwise(self.el)):
            raise ValueError("el must ascend")
        if (self.n_ra - 0.5) * self.ra_step_deg > 360:
            raise ValueError("the RA samples cover more than the circle")
        if self.n_pixels > MAX_PIXELS:
            raise ValueError(f"{self.n_pixels} pixels are more than the limit of {MAX_PIXELS}")
        return self

    @classmethod
    def regular(cls, n_ra: int, n_el: int, el_range: tuple[float, float] = (-1.0, 1.0)) -> Self:
        """The whole RA circle from 0°, with evenly spaced rows."""
        if n_ra < 1 or n_el < 2 or n_ra * n_el > MAX_PIXELS:
            raise ValueError(f"a ring grid needs 2 rows or more, and 2 to {MAX_PIXELS} pixels")
        low, high = el_range
        el = (*(low + (high - low) * i / (n_el - 1) for i in range(n_el - 1)), high)
        return cls(n_ra=n_ra, ra_start_deg=0.0, ra_step_deg=360 / n_ra, el=el)

    @property
    def n_el(self) -> int:
        return len(self.el)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_el, self.n_ra)

    @property
    def n_pixels(self) -> int:
        return self.n_el * self.n_ra

    @property
    def wraps(self) -> bool:
        """Whether the last RA sample is next to the first."""
        return abs(self.n_ra * self.ra_step_deg - 360) < 0.01 * self.ra_step_deg

    def __str__(self) -> str:
        return (
            f"ring map of {self.n_ra} RA samples from {self.ra_start_deg:.6g}° in steps of "
            f"{self.ra_step_deg:.6g}° by {self.n_el} rows, el {self.el[0]:.6g} to {self.el[-1]:.6g}"
        )


class HealpixGrid(Positional):
    """The whole sphere, in a fixed frame."""

    kind: Literal["healpix"] = "healpix"
    nside: int = Field(ge=1, le=2048)
    frame: Frame = "equatorial"
    site: Site = Field(CHIME_SITE, repr=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.nside & (self.nside - 1):
            raise ValueError("nside must be a power of two")
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_pixels,)

    @property
    def n_pixels(self) -> int:
        return 12 * self.nside**2

    def __str__(self) -> str:
        return f"HEALPix map of nside {self.nside} ({self.frame})"


class ImageGrid(Positional):
    """A field in any of FITS's celestial projections."""

    kind: Literal["image"] = "image"
    width: int = Field(ge=1)
    height: int = Field(ge=1)
    wcs: str = Field(min_length=1, repr=False)
    """The FITS cards of its two celestial axes. An ``astropy.wcs.WCS`` is converted."""

    @field_validator("wcs", mode="before")
    @classmethod
    def _as_cards(cls, wcs: Any) -> Any:
        if not hasattr(wcs, "celestial"):
            return wcs
        if not wcs.has_celestial:
            raise ValueError("it has no celestial axes")
        cards = wcs.celestial.to_header(relax=True).cards
        return "".join(str(card) for card in cards if not card.keyword.startswith(_OF_THE_EPOCH))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.n_pixels > MAX_IMAGE_PIXELS:
            raise ValueError(f"{self.n_pixels} pixels are more than the limit of 16,384²")
        return self

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.height, self.width)

    @property
    def n_pixels(self) -> int:
        return self.height * self.width

    def __str__(self) -> str:
        return f"FITS image of {self.width} × {self.height} pixels"


Grid = RingGrid | HealpixGrid | ImageGrid

PAPER_GRID = RingGrid.regular(1409, 511)
