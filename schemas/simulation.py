"""What a simulated sky is made of."""

import math
import re
from datetime import date
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationError, field_serializer, field_validator, model_validator

from .base import Model, explain
from .grid import CHIME_LATITUDE_DEG, PAPER_GRID, Beam, Grid, HealpixGrid, ImageGrid, RingGrid
from .inputs import SUB_BANDS

Fault = Literal[
    "sources",
    "bright_sources",
    "drift",
    "gains",
    "row_offsets",
    "weights",
    "correlated_rows",
    "spikes",
    "gaps",
    "missing_days",
    "sun",
    "moon",
    "scintillation",
    "timing",
    "mismatch",
    "glow",
    "extended_sources",
    "beams",
    "depth",
    "shifts",
    "smooth_sky",
    "pointing",
]
Product = Literal["ringmap", "ringmap_intercyl"]

CHIME_ONLY_FAULTS: frozenset[Fault] = frozenset({"timing", "mismatch", "glow"})
IMAGE_ONLY_FAULTS = frozenset[Fault](
    {"extended_sources", "beams", "depth", "shifts", "smooth_sky", "pointing"}
)
ALL_FAULTS: frozenset[Fault] = frozenset(get_args(Fault)) - CHIME_ONLY_FAULTS - IMAGE_ONLY_FAULTS
"""All that a Gaussian beam can have."""
QUIET_FAULTS = frozenset[Fault](
    {"sources", "drift", "gains", "row_offsets", "weights", "correlated_rows", "missing_days"}
) | (CHIME_ONLY_FAULTS - {"glow"})
"""Those of CHIME's test patch, on which no steady source varies."""
LIVELY_FAULTS: frozenset[Fault] = QUIET_FAULTS | {"scintillation"}

SkyKind = Literal["paper", "realistic", "quiet", "lively"]
_CHIME_SKIES: dict[str, frozenset[Fault]] = {
    "paper": frozenset(),
    "realistic": ALL_FAULTS | CHIME_ONLY_FAULTS,
    "quiet": QUIET_FAULTS,
    "lively": LIVELY_FAULTS,
}
IMAGE_FAULTS = IMAGE_ONLY_FAULTS | frozenset[Fault]({"sources", "gains", "scintillation"})
_IMAGE_SKIES: dict[str, frozenset[Fault]] = {
    "paper": frozenset(),
    "realistic": IMAGE_FAULTS,
    "quiet": IMAGE_FAULTS - {"scintillation"},
    "lively": IMAGE_FAULTS,
}
BASIC_FAULTS: frozenset[Fault] = frozenset(
    {"sources", "drift", "gains", "row_offsets", "weights", "spikes", "gaps", "missing_days"}
)
"""The faults of the basic strip test."""

PAPER_SIGMA_MJY = 0.0232
PAPER_BACKGROUND_MJY = 2760.0
REALISTIC_SIGMA_MJY = 0.15
AFTERGLOW_INDEX = -0.58
"""GW170817's spectral index."""

_STRIP_CENTRE_EL = math.sin(math.radians(60 - CHIME_LATITUDE_DEG))
STRIP_GRID = RingGrid.regular(2048, 48, (_STRIP_CENTRE_EL - 47 / 511, _STRIP_CENTRE_EL + 47 / 511))
"""48 rows about dec 60°, spaced as in a map of 512."""

CHIME_GRID = RingGrid.regular(4096, 512)
_MAX_CHANNEL_PIXELS = 64 * CHIME_GRID.n_pixels
"""A day of that many is 2 GB, and a few copies are held at once."""
_EL_STEP = 2 / (CHIME_GRID.n_el - 1)


def chime_patch(
    dec_deg: float = 55.0, ra_deg: float = 180.0, n_ra: int = 512, n_el: int = 40
) -> RingGrid:
    """A cut from CHIME's grid about a position. Beyond dec 90° lies the lower transit."""
    if not (2 <= n_ra <= CHIME_GRID.n_ra and 2 <= n_el <= CHIME_GRID.n_el):
        raise ValueError("a patch needs 2 to 4096 samples of RA and 2 to 512 rows")
    if not (abs(dec_deg - CHIME_LATITUDE_DEG) <= 90 and math.isfinite(ra_deg)):
        raise ValueError("CHIME sees from dec -40.6 to 139.3 (40.7 in the lower transit)")
    middle_row = (1 + math.sin(math.radians(dec_deg - CHIME_LATITUDE_DEG))) / _EL_STEP
    row = min(max(round(middle_row - (n_el - 1) / 2), 0), CHIME_GRID.n_el - n_el)
    step = CHIME_GRID.ra_step_deg
    column = min(max(round(ra_deg % 360 / step - n_ra / 2), 0), CHIME_GRID.n_ra - n_ra)
    el = CHIME_GRID.el[row : row + n_el]
    return RingGrid(n_ra=n_ra, ra_start_deg=column * step, ra_step_deg=step, el=el)


IMAGE_PIXEL_DEG, IMAGE_BEAM_DEG, IMAGE_MHZ, IMAGE_SIGMA_MJY = 2 / 3600, 8 / 3600, 1284.0, 0.03
"""Of simulated images, which are much like MeerKAT's in a quarter of an hour."""
_WEEKLY, _FEWEST_VISITS = 7, 30


def image_field(
    ra_deg: float = 150.0, dec_deg: float = -30.0, width: int = 256, height: int = 256
) -> ImageGrid:
    """A field about an ICRS position, in the SIN projection."""
    if not (32 <= width <= 8192 and 32 <= height <= 8192):
        raise ValueError("a simulated image has 32 to 8192 pixels a side")
    if not (abs(dec_deg) <= 89 and math.isfinite(ra_deg)):
        raise ValueError("a simulated field is centred between dec -89 and 89")
    cards = {"CTYPE1": "'RA---SIN'", "CTYPE2": "'DEC--SIN'", "RADESYS": "'ICRS'"}
    for axis, size, centre, sign in ((1, width, ra_deg % 360, -1), (2, height, dec_deg, 1)):
        numbers = {"CRPIX": (size + 1) / 2, "CRVAL": centre, "CDELT": sign * IMAGE_PIXEL_DEG}
        cards |= {f"{name}{axis}": f"{number:.15E}" for name, number in numbers.items()}
    wcs = "".join(f"{key:8}= {value:70}" for key, value in cards.items())
    return ImageGrid(width=width, height=height, wcs=wcs)


class ChimeSettings(Model):
    """CHIME's array, in place of a Gaussian beam."""

    channels: int = Field(8, ge=1, le=1024)
    """Equal parts of 400 to 800 MHz."""
    product: Product = "ringmap"
    sub_bands: int = Field(SUB_BANDS, ge=1)
    """Of a day that is not written to a file."""


class SkySettings(Model):
    """A simulated sky, apart from its afterglows.

    ``sky`` only chooses defaults: ``"realistic"`` means every fault and a σ of 0.15 mJy. The flat
    background stands for the steady sources, so it defaults to zero where they are simulated.
    With ``chime``, the defaults are the quiet test patch. A grid from `image_field` chooses the
    telescope that makes images, and a quiet sky.
    """

    grid: Grid = PAPER_GRID
    beam: Beam | None = None
    """By default CHIME's, widened to the pixels of a grid that is too coarse for it."""
    seed: int = Field(0, ge=0, lt=2**63)
    start: date = Field(date(2022, 1, 1), ge=date(2014, 1, 1), lt=date(2080, 1, 1))
    """A ring map's first sidereal day is the first to begin on this date, UTC."""
    days: int = Field(365, ge=1, le=7320)
    sky: SkyKind = "paper"
    sigma_mjy: float = Field(PAPER_SIGMA_MJY, ge=1e-6, le=1e6)
    noise: Literal["uniform", "declination"] = "uniform"
    """``"declination"``: the paper's Appendix B, times ``sigma_mjy`` / 0.0232."""
    background_mjy: float = Field(PAPER_BACKGROUND_MJY, ge=0, le=1e9)
    faults: frozenset[Fault] = frozenset()
    chime: ChimeSettings | None = None
    cadence_days: int | None = Field(None, ge=1, le=7320)
    """Between images. By default a week, or less if that would give under 30 of them."""

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("chime") is not None:
            given = {"grid": chime_patch(), "sky": "quiet", "background_mjy": 0.0} | given
            given = {"faults": _CHIME_SKIES.get(str(given["sky"]), QUIET_FAULTS)} | given
        if isinstance(given.get("grid"), ImageGrid):
            given = {"sky": "quiet", "sigma_mjy": IMAGE_SIGMA_MJY, "background_mjy": 0.0} | given
            given = {"faults": _IMAGE_SKIES.get(str(given["sky"]), IMAGE_FAULTS)} | given
        if given.get("sky", "paper") != "paper":
            given = {"sigma_mjy": REALISTIC_SIGMA_MJY, "faults": ALL_FAULTS} | given
        if any(name in (given.get("faults") or ()) for name in ("sources", "drift")):
            given = {"background_mjy": 0.0} | given
        return given

    @model_validator(mode="after")
    def _suits_the_telescope(self) -> Self:
        if self.telescope == "images":
            if unknown := self.faults - IMAGE_FAULTS:
                raise ValueError(f"images have no {', '.join(sorted(unknown))}")
            if self.beam is not None or self.background_mjy or self.noise != "uniform":
                raise ValueError("images have their own beams and noise, and no flat background")
            return self
        if strays := self.faults & IMAGE_ONLY_FAULTS or (self.cadence_days and {"a cadence"}):
            raise ValueError(f"only images have {', '.join(sorted(strays))}")
        if self.chime is None:
            if others := self.faults & CHIME_ONLY_FAULTS | {self.sky} & {"quiet", "lively"}:
                raise ValueError(f"only the chime telescope has {', '.join(sorted(others))}")
            return self
        if not isinstance(self.grid, RingGrid) or self.grid.ra_step_deg != CHIME_GRID.ra_step_deg:
            raise ValueError("the chime telescope needs a ring grid of 4096 samples to the circle")
        if self.beam is not None or self.background_mjy or self.noise != "uniform":
            raise ValueError(
                "the chime telescope has its own beam, uniform noise and no flat background"
            )
        if (most := _MAX_CHANNEL_PIXELS // self.grid.n_pixels) < self.chime.channels:
            raise ValueError(f"a day of this size fits in memory with at most {most} channels")
        return self

    @property
    def telescope(self) -> str:
        return "chime" if self.chime else "images" if self.grid.kind == "image" else "gaussian"

    @property
    def visit_days(self) -> int:
        """From one image to the next."""
        return self.cadence_days or min(max(self.days // _FEWEST_VISITS, 1), _WEEKLY)

    @property
    def usual_change_mjy(self) -> tuple[float, float]:
        """The range of the afterglows on CHIME's lively or quiet test patch."""
        return (4.0, 80.0) if "scintillation" in self.faults else (1.0, 20.0)

    @field_validator("faults")
    @classmethod
    def _drift_needs_sources(cls, faults: frozenset[Fault]) -> frozenset[Fault]:
        return faults | {"sources"} if "drift" in faults else faults

    @field_serializer("faults")
    def _in_order(self, faults: frozenset[Fault]) -> list[Fault]:
        return sorted(faults)


Shape = Literal["A", "B", "gw170817"]
FileFormat = Literal["h5", "zarr", "zarr.zip", "fits"]


class AfterglowSettings(Model):
    """How to draw afterglows for a simulated sky."""

    count: int = Field(ge=0, le=100_000)
    shape: Shape = "A"
    """Jets of population A or B, or GW170817's curve stretched in time."""
    snr_range: tuple[float, float] = (10.0, 100.0)
    """The ideal S/N is log-uniform in this range."""
    min_separation_beams: float = Field(0.0, ge=0, le=1000)
    """In FWHM of the local beam."""
    merger_range: tuple[float, float] = (-0.25, 0.75)
    """Merger times are uniform in this range, where 0 is the first map and 1 the last."""
    window_days: int = Field(365, ge=2)
    """The search window in which the S/N is reckoned."""
    change_range_mjy: tuple[float, float] | None = None
    """If given, it sets the fluxes in place of the S/N: the highest less the lowest flux in the
    run is log-uniform in this range."""
    through_beam: bool = False
    """Whether that change is the one that CHIME's primary beam leaves."""
    peak_range_days: tuple[float, float] = (25.0, 300.0)
    """Of the age at which the shape ``gw170817`` peaks."""
    spectral_index: float = Field(AFTERGLOW_INDEX, ge=-1.7, le=0.3)
    """Fluxes are stated at 600 MHz."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.snr_range[0] <= self.snr_range[1] <= 1e9:
            raise ValueError("the S/N range needs 0 < low ≤ high ≤ 1e9")
        if not self.merger_range[0] <= self.merger_range[1] <= 1:
            raise ValueError("the merger range needs first ≤ last ≤ 1")
        for name, pair in (("change", self.change_range_mjy), ("peak", self.peak_range_days)):
            if pair and not 0 < pair[0] <= pair[1] <= 1e6:
                raise ValueError(f"the {name} range needs 0 < low ≤ high ≤ 1e6")
        return self

    @classmethod
    def suited_to(cls, sky: SkySettings, **given: Any) -> Self:
        """For CHIME, what is not given is as on the test patch. Images get its shape."""
        if sky.telescope == "images":
            return cls(**{"shape": "gw170817"} | given)
        if sky.chime is None:
            return cls(**given)
        change = given.pop(
            "change_range_mjy", None if "snr_range" in given else sky.usual_change_mjy
        )
        return cls.of_test_patch(change, **given)

    @classmethod
    def of_test_patch(cls, change_range_mjy: tuple[float, float] | None, **others: Any) -> Self:
        """Those of CHIME's test patch."""
        patch = {"count": 30, "shape": "gw170817", "peak_range_days": (50, 300)}
        return cls(
            change_range_mjy=change_range_mjy, **patch | {"min_separation_beams": 3} | others
        )


_RING = re.compile(r"ring:(\d{1,9})[x×](\d{1,9})")


def parse_grid(text: str) -> Grid:
    """The grid named ``paper``, ``strip``, ``ring:NRAxNEL`` or ``healpix:NSIDE``."""
    name = text.strip().lower()
    if name in ("paper", "strip"):
        return PAPER_GRID if name == "paper" else STRIP_GRID
    try:
        if ring := _RING.fullmatch(name):
            return RingGrid.regular(int(ring[1]), int(ring[2]))
        if healpix := re.fullmatch(r"healpix:(\d{1,9})", name):
            return HealpixGrid(nside=int(healpix[1]))
    except ValidationError as error:
        raise ValueError(explain(error)) from None
    if name.startswith("image"):
        raise ValueError(f"{text!r} needs --telescope images")
    raise ValueError(f"{text!r} is not a grid: use paper, strip, ring:NRAxNEL or healpix:NSIDE")


def parse_patch(text: str, ra_deg: float, dec_deg: float) -> RingGrid:
    """The cut from CHIME's grid that is named ``ring:NRAxNEL``."""
    if not (ring := _RING.fullmatch(text.strip().lower())):
        raise ValueError(f"{text!r} is not a cut from CHIME's 4096 × 512 grid: use ring:NRAxNEL")
    return chime_patch(dec_deg, ra_deg, int(ring[1]), int(ring[2]))


def parse_field(text: str, ra_deg: float, dec_deg: float) -> ImageGrid:
    """The field that is named ``image:WxH``."""
    if not (size := re.fullmatch(r"image:(\d{1,9})[x×](\d{1,9})", text.strip().lower())):
        raise ValueError(f"{text!r} is not the size of an image: use image:WxH")
    return image_field(ra_deg, dec_deg, int(size[1]), int(size[2]))


def parse_faults(text: str, chime: bool = False, images: bool = False) -> frozenset[Fault]:
    """The faults in a comma-separated list, in which ``all``, ``none`` and others name sets."""
    known: dict[str, frozenset[Fault]] = {"all": ALL_FAULTS, "basic": BASIC_FAULTS}
    if chime:
        known |= {"all": _CHIME_SKIES["realistic"], "quiet": QUIET_FAULTS, "lively": LIVELY_FAULTS}
    if images:
        known = {"all": IMAGE_FAULTS} | {name: _IMAGE_SKIES[name] for name in ("quiet", "lively")}
    known |= {"none": frozenset()} | {name: frozenset({name}) for name in get_args(Fault)}
    faults: frozenset[Fault] = frozenset()
    for word in text.split(","):
        name = word.strip().lower().replace("-", "_")
        if name not in known:
            raise ValueError(f"{word.strip()!r} is not a fault: choose from {', '.join(known)}")
        faults |= known[name]
    return faults
