"""The scoreboard's rows. To add one, name a function that makes a sky, and its arguments."""

import dataclasses
from collections.abc import Callable

from .mwa import mwa
from .skies import chime, field, healpix, strip


@dataclasses.dataclass(frozen=True)
class Row:
    sky: Callable
    given: dict = dataclasses.field(default_factory=dict)
    bins: dict = dataclasses.field(default_factory=lambda: {"": 0})
    """The label of each bin, and the least size of an afterglow in it; descending."""
    plain: bool = False


_IDEAL = {"faults": "none", "dec": 20.0, "afterglows": 200, "snr": (4, 30)}
_SIXTH = {"among": 1, "elsewhere": 0}
_BY_SNR = {"S/N>15": 15, "S/N<15": 0}

ROWS = {
    "ideal": Row(strip, _IDEAL),
    "ideal-plain": Row(strip, _IDEAL, plain=True),
    "basic": Row(strip),
    "scintillation": Row(strip, {"faults": "basic,scintillation", "change": (20, 200)}),
    "crowd": Row(strip, {"snr": (40, 200), "variables": 60}, _SIXTH),
    "no-crowd": Row(strip, {"snr": (40, 200), "variables": 0}, _SIXTH),
    "healpix": Row(healpix),
    "quiet": Row(chime, {"sky": "quiet"}, {">3": 3, "<3": 0}),
    "lively": Row(chime, {"sky": "lively"}, {">20": 20, "8-20": 8, "<8": 0}),
    "mwa": Row(mwa),
    "images": Row(field, {}, _BY_SNR),
    "images-lively": Row(field, {"sky": "lively"}, _BY_SNR),
}

QUICK = {
    strip: {"rows": 12, "afterglows": 20},
    healpix: {"nside": 8, "afterglows": 8},
    field: {"grid": "image:128x128", "afterglows": 8},
    chime: {"size": (192, 16), "afterglows": 8},
}
"""The arguments that make each kind of sky small."""
