"""What a simulated sky is made of."""

import math
import re
from datetime import date
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationError, field_serializer, field_validator, model_validator

from .base import Model, explain
from .grid import CHIME_LATITUDE_DEG, PAPER_GRID, Beam, Grid, HealpixGrid, RingGrid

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
]

ALL_FAULTS: frozenset[Fault] = frozenset(get_args(Fault))
BASIC_FAULTS: frozenset[Fault] = frozenset(
    {"sources", "drift", "gains", "row_offsets", "weights", "spikes", "gaps", "missing_days"}
)
"""The faults of the basic strip test."""

PAPER_SIGMA_MJY = 0.0232
PAPER_BACKGROUND_MJY = 2760.0
REALISTIC_SIGMA_MJY = 0.15

_STRIP_CENTRE_EL = math.sin(math.radians(60 - CHIME_LATITUDE_DEG))
STRIP_GRID = RingGrid.regular(2048, 48, (_STRIP_CENTRE_EL - 47 / 511, _STRIP_CENTRE_EL + 47 / 511))
"""48 rows about dec 60°, spaced as in a map of 512."""


class SkySettings(Model):
    """A simulated sky, apart from its afterglows.

    ``sky`` only chooses defaults: ``"realistic"`` means every fault and a σ of 0.15 mJy. The flat
    background stands for the steady sources, so it defaults to zero where they are simulated.
    """

    grid: Grid = PAPER_GRID
    beam: Beam | None = None
    """By default CHIME's, widened to the pixels of a grid that is too coarse for it."""
    seed: int = Field(0, ge=0, lt=2**63)
    start: date = Field(date(2022, 1, 1), ge=date(2014, 1, 1), lt=date(2080, 1, 1))
    """A ring map's first sidereal day is the first to begin on this date, UTC."""
    days: int = Field(365, ge=1, le=7320)
    sky: Literal["paper", "realistic"] = "paper"
    sigma_mjy: float = Field(PAPER_SIGMA_MJY, ge=1e-6, le=1e6)
    noise: Literal["uniform", "declination"] = "uniform"
    """``"declination"``: the paper's Appendix B, times ``sigma_mjy`` / 0.0232."""
    background_mjy: float = Field(PAPER_BACKGROUND_MJY, ge=0, le=1e9)
    faults: frozenset[Fault] = frozenset()

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("sky") == "realistic":
            given = {"sigma_mjy": REALISTIC_SIGMA_MJY, "faults": ALL_FAULTS} | given
        if any(name in (given.get("faults") or ()) for name in ("sources", "drift")):
            given = {"background_mjy": 0.0} | given
        return given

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
    """Jets of population A or B, or GW170817's curve stretched to peak after 25 to 300 days."""
    snr_range: tuple[float, float] = (10.0, 100.0)
    """The ideal S/N is log-uniform in this range."""
    min_separation_beams: float = Field(0.0, ge=0, le=1000)
    """In FWHM of the local beam."""
    merger_range: tuple[float, float] = (-0.25, 0.75)
    """Merger times are uniform in this range, where 0 is the first map and 1 the last."""
    window_days: int = Field(365, ge=2)
    """The search window in which the S/N is reckoned."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.snr_range[0] <= self.snr_range[1] <= 1e9:
            raise ValueError("the S/N range needs 0 < low ≤ high ≤ 1e9")
        if not self.merger_range[0] <= self.merger_range[1] <= 1:
            raise ValueError("the merger range needs first ≤ last ≤ 1")
        return self


def parse_grid(text: str) -> Grid:
    """The grid named ``paper``, ``strip``, ``ring:NRAxNEL`` or ``healpix:NSIDE``."""
    name = text.strip().lower()
    if name in ("paper", "strip"):
        return PAPER_GRID if name == "paper" else STRIP_GRID
    try:
        if ring := re.fullmatch(r"ring:(\d{1,9})[x×](\d{1,9})", name):
            return RingGrid.regular(int(ring[1]), int(ring[2]))
        if healpix := re.fullmatch(r"healpix:(\d{1,9})", name):
            return HealpixGrid(nside=int(healpix[1]))
    except ValidationError as error:
        raise ValueError(explain(error)) from None
    raise ValueError(f"{text!r} is not a grid: use paper, strip, ring:NRAxNEL or healpix:NSIDE")


def parse_faults(text: str) -> frozenset[Fault]:
    """The faults in a comma-separated list, where ``all``, ``basic`` and ``none`` name sets."""
    known: dict[str, frozenset[Fault]] = {"all": ALL_FAULTS, "basic": BASIC_FAULTS}
    known |= {"none": frozenset()} | {name: frozenset({name}) for name in get_args(Fault)}
    faults: frozenset[Fault] = frozenset()
    for word in text.split(","):
        name = word.strip().lower().replace("-", "_")
        if name not in known:
            raise ValueError(f"{word.strip()!r} is not a fault: choose from {', '.join(known)}")
        faults |= known[name]
    return faults
