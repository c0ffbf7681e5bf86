"""Which columns of a HEALPix table hold the pixel numbers, the flux and the noise."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .refusal import NOT_A_MAP, Unusable

ONE_PLANE = "average the channels, or write one of them as a map of its own"

_INDEX = {"PIXEL", "PIXELS", "PIX", "IPIX", "HPXPIX"}
_FLUX = {
    "FLUX",
    "FLUXDENSITY",
    "I",
    "ISTOKES",
    "STOKESI",
    "INTENSITY",
    "T",
    "TEMPERATURE",
    "SIGNAL",
}
_NOT_FLUX = {"Q", "U", "V", "OBS", "NOBS", "HITS", "NHITS", "MASK", "FLAG", "FLAGS", "UNIQ", "PROB"}
_COORDINATES = {"RA", "DEC", "LON", "LAT", "GLON", "GLAT", "THETA", "PHI", "TIME", "MJD"}
_COORDINATES |= {"FREQ", "FREQUENCY", "CHANNEL"}
_UNNAMED = {"", "COLUMN", "COL", "UNKNOWN"}
"""Writers' defaults, which number the columns without saying what they are."""
_UNIT_WORDS = {"JY", "MJY", "UJY", "K", "MK", "JY2", "MJY2", "UJY2", "K2", "MK2"}
_NOISE_POWERS = {
    2: {"VARIANCE", "VAR", "IICOV", "SIGMA2", "NOISEVARIANCE", "NOISEVAR"},
    1: {"SIGMA", "RMS", "ERROR", "ERR", "SERROR", "NOISE", "STD", "STDDEV", "STDEV", "UNCERTAINTY"}
    | {"UNC", "RMSNOISE", "NOISERMS", "NOISESIGMA"},
    -2: {"WEIGHT", "WEIGHTS", "WGT", "WHT", "IVAR", "INVVAR", "INVVARIANCE", "INVERSEVARIANCE"},
}


@dataclass(frozen=True)
class Columns:
    """Positions in the table, from 0. The noise column holds σ to ``noise_power``."""

    flux: int
    index: int | None = None
    noise: int | None = None
    noise_power: int = 1


def choose_columns(names: Sequence[str], *, explicit: bool) -> Columns:
    words = [
        [word for word in re.findall(r"[A-Z0-9]+", name.upper()) if word not in _UNIT_WORDS]
        for name in names
    ]
    index = next((i for i, name in enumerate(words) if "".join(name) in _INDEX), None)
    if explicit and index is None:
        raise Unusable("a partial map without a PIXEL column; name the pixel numbers PIXEL")
    maps = [
        i
        for i, name in enumerate(words)
        if i != index
        and not (
            _NOT_FLUX.intersection(name) or "".join(name) in _COORDINATES or _noise_power(name)
        )
    ]
    if not maps:
        raise Unusable(f"none of its columns ({', '.join(names)}) is a flux; {NOT_A_MAP}")
    flux = next((i for i in maps if "".join(words[i]) in _FLUX), maps[0])
    stems = {i: re.sub(r"\d", "", "".join(words[i])) for i in maps}
    alike = [names[i] for i in maps if stems[i] == stems[flux]]
    if len(alike) > 1 and "".join(words[flux]) not in _FLUX and stems[flux] not in _UNNAMED:
        raise Unusable(f"a cube, with a map in each of {alike[0]} to {alike[-1]}; {ONE_PLANE}")
    for i, name in enumerate(words):
        if i != flux and (power := _noise_power(name, words[flux])):
            return Columns(flux, index, i, power)
    return Columns(flux, index)


def _noise_power(name: Sequence[str], flux_name: Sequence[str] = ()) -> int | None:
    """Words for the flux itself do not count: I_VAR is a variance, and IVAR its inverse."""
    bare = "".join(word for word in name if word not in {*_FLUX, "MAP", "STOKES", *flux_name})
    return next((power for power, names in _NOISE_POWERS.items() if bare in names), None)
