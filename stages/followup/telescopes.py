"""Which radio telescopes can follow a source up."""

import math
from typing import NamedTuple

_SIDEREAL_HOURS = 23.9345


class Telescope(NamedTuple):
    latitude_deg: float
    lowest_deg: float
    """The least elevation at which it observes."""


TELESCOPES = {
    "VLA": Telescope(34.079, 8),
    "GMRT": Telescope(19.093, 17),
    "LOFAR": Telescope(52.909, 30),  # it can point lower, but loses most of its sensitivity
    "MeerKAT": Telescope(-30.711, 15),
}


class Visibility(NamedTuple):
    highest_deg: float
    hours: float
    """A day, above the telescope's limit."""


def visibility(telescope: Telescope, dec_deg: float) -> Visibility:
    """From sin(elevation) = sin φ sin δ + cos φ cos δ cos H, at latitude φ and hour angle H."""
    latitude, lowest, dec = map(math.radians, (*telescope, dec_deg))
    cosine = math.sin(lowest) - math.sin(latitude) * math.sin(dec)
    cosine /= math.cos(latitude) * math.cos(dec)
    hours = _SIDEREAL_HOURS * math.acos(min(max(cosine, -1), 1)) / math.pi
    return Visibility(90 - abs(dec_deg - telescope.latitude_deg), hours)
