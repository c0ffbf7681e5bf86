"""The flux units that maps come in, as people spell them."""

import re
from dataclasses import dataclass

KNOWN_UNITS = "Jy, mJy, uJy, K, mK or uK"

_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9}
_PREFIXES |= dict.fromkeys(("u", "μ", "mu", "micro"), 1e-6)
_UNIT = re.compile(
    rf"(?:beam-?[12])?(?P<inverse>1?/)?(?P<prefix>{'|'.join(_PREFIXES)})"
    # At radio frequencies thermodynamic and Rayleigh-Jeans temperatures are the same.
    r"(?:jy|janskys?|janskies|(?P<kelvin>k|kelvins?)(?:cmb|rj|b|thermodynamic|antenna)?)"
    r"(?P<power>-?[12])?(?:(?:/|per)(?:beam|bm)|(?:beam|bm)-?[12])?(?P<outer>-?[12])?"
)


@dataclass(frozen=True)
class FluxUnit:
    """A multiple of the jansky (per beam) or the kelvin, raised to a power."""

    factor: float
    kelvin: bool = False
    power: int = 1

    def mjy(self, jy_per_kelvin: float) -> float:
        """The size in mJy of the unit without its power."""
        return 1000 * self.factor * (jy_per_kelvin if self.kelvin else 1.0)


def parse_unit(text: str) -> FluxUnit | None:
    """The unit in any letter case, or None if the text is not surely one of ours."""
    if "MJy" in text:  # the proper spelling of the megajansky, unlike MJY or Mjy
        return None
    match = _UNIT.fullmatch(re.sub(r"[\s()\[\]{}^*_,.]", "", text.casefold().replace("²", "2")))
    if match is None:
        return None
    power = int(match["power"] or match["outer"] or 1) * (-1 if match["inverse"] else 1)
    return FluxUnit(_PREFIXES[match["prefix"]], bool(match["kelvin"]), power)


def is_per_solid_angle(text: str) -> bool:
    """Whether the text is a surface brightness such as MJy/sr."""
    return bool(re.search(r"jy.*(sr|ster|arcsec|arcmin|deg)", text.casefold()))
