"""Unit vectors, and the way between ICRS and the apparent (CIRS) frame of a ring map.

ERFA is called directly: geocentric CIRS needs no Earth-orientation table, so nothing expires or
is downloaded. UTC stands in for TT, which moves a position by under a milliarcsecond. Light
deflection is left out (under 0.1″ beyond 5° from the Sun).
"""

from collections.abc import Sequence
from functools import lru_cache

import erfa
import numpy as np

from ...schemas.base import Floats
from ...schemas.candidate import Position


def unit_vectors(ra_deg: Floats | float, dec_deg: Floats | float) -> Floats:
    """Shape ``(..., 3)``."""
    return np.asarray(erfa.s2c(np.radians(ra_deg), np.radians(dec_deg)))


def vectors_of(positions: Sequence[Position]) -> Floats:
    """Shape ``(positions, 3)``, even for none."""
    return unit_vectors(np.array([p.ra for p in positions]), np.array([p.dec for p in positions]))


def angles_deg(vectors: Floats) -> tuple[Floats, Floats]:
    """Right ascension in [0, 360) and declination."""
    ra, dec = erfa.c2s(vectors)
    return np.degrees(ra) % 360 % 360, np.degrees(dec)  # twice: -1e-20 % 360 is 360


def east_north(vectors: Floats) -> tuple[Floats, Floats]:
    """The tangent-plane axes at each unit vector."""
    ra = np.arctan2(vectors[..., 1], vectors[..., 0])
    east = np.stack([-np.sin(ra), np.cos(ra), np.zeros_like(ra)], axis=-1)
    return east, np.cross(vectors, east)


def separation_deg(a: Floats, b: Floats) -> Floats:
    """The angle between unit vectors."""
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=-1) / 2, 1))))


@lru_cache(maxsize=8192)
def _orientation(mjd: float) -> Floats:
    # The raw ufunc returns a status where the wrapper warns about years outside 1900-2100.
    _, barycentric, _ = erfa.ufunc.epv00(erfa.DJM0, mjd)
    return np.vstack([erfa.c2i06a(erfa.DJM0, mjd), barycentric["v"] / erfa.DC])


def orientation(mjd: Floats | float) -> Floats:
    """Shape ``(..., 4, 3)``: the ICRS-to-CIRS rotation, then the Earth's velocity over c.

    Both change so little that a weighted mean of orientations gives the mean position.
    """
    times = np.asarray(mjd, dtype=float)
    return np.array([_orientation(t) for t in times.ravel().tolist()]).reshape(*times.shape, 4, 3)


def normalised(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def icrs_to_cirs(vectors: Floats, earth: Floats) -> Floats:
    """Apparent directions, given ``earth = orientation(mjd)``. The leading axes broadcast."""
    return normalised(np.einsum("...ij,...j->...i", earth[..., :3, :], vectors + earth[..., 3, :]))


def cirs_to_icrs(vectors: Floats, earth: Floats) -> Floats:
    return normalised(np.einsum("...ji,...j->...i", earth[..., :3, :], vectors) - earth[..., 3, :])


def sun_and_moon(mjd: Floats | float) -> tuple[Floats, Floats]:
    """Geocentric ICRS directions. From the ground the Moon is up to 1° away from this."""
    heliocentric, _, _ = erfa.ufunc.epv00(erfa.DJM0, mjd)
    return normalised(-heliocentric["p"]), normalised(erfa.moon98(erfa.DJM0, mjd)["p"])
