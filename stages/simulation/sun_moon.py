"""The Sun and the Moon, through the main beam and the sidelobes."""

from typing import Literal

import numpy as np

from ...schemas.base import Floats
from ...schemas.grid import CHIME_LATITUDE_DEG, Beam, Grid, RingGrid
from ...schemas.simulation import SkySettings
from ..sky.astrometry import normalised, sun_and_moon, unit_vectors
from ..sky.pixels import from_icrs
from ..sky.time import SIDEREAL_DAY
from .footprints import beam_offsets, beam_sigma, meridian_axes
from .instrument import wander
from .layout import DAY_NODES, layout, through_the_day

Body = Literal["sun", "moon"]

_SUN_MJY = 3.5e8
"""The quiet Sun at 600 MHz, 35 solar flux units."""
_MOON_MJY = 1.6e5
"""A disc of 225 K at 600 MHz."""

_DISC_SIGMA = float(np.radians(0.13))
_MOON_PARALLAX = 1 / 60.3
_HALO_LEVEL, _HALO_CORE = 1e-4, float(np.radians(1.0))
_RIDGE_LEVEL, _RIDGE_SIGMA = 1e-5, float(np.radians(1.0))
_RIPPLE_PERIOD = float(np.radians(1.3))


def bodies(settings: SkySettings, day: int) -> dict[Body, float]:
    """The flux in mJy of each that the faults call for."""
    activity = float(np.exp(0.2 * wander(settings.seed, "sun", day))[0])
    both: dict[Body, float] = {"sun": _SUN_MJY * activity, "moon": _MOON_MJY}
    return {body: flux_mjy for body, flux_mjy in both.items() if body in settings.faults}


def direction(body: Body, grid: Grid, mjd: float) -> tuple[Floats, Floats]:
    """The body's map direction at each column's time, and how much of it is above the horizon."""
    which = 0 if body == "sun" else 1
    if not isinstance(grid, RingGrid):
        return sun_and_moon(np.array([mjd]))[which], np.ones(1)
    times, turns = mjd + SIDEREAL_DAY * DAY_NODES, layout(grid).column_turns
    vectors = through_the_day(from_icrs(grid, sun_and_moon(times)[which], times), turns)
    zenith = unit_vectors(360 * turns, CHIME_LATITUDE_DEG)
    vectors = normalised(vectors - zenith * (_MOON_PARALLAX if body == "moon" else 0))
    return vectors, np.clip(10 * np.sum(vectors * zenith, axis=-1), 0, 1)


def body_response(body: Body, grid: Grid, beam: Beam | None, mjd: float) -> Floats:
    """The share of the body's flux in each pixel, of ``grid.shape``.

    Beside the main beam, which is left out if there is no ``beam``, there is a halo that falls as
    the cube of the distance, and a ridge along the whole meridian at transit, because a cylinder
    focuses east-west only. Both ripple.
    """
    axes = layout(grid)
    vectors, risen = direction(body, grid, mjd)
    outward, east, polar = meridian_axes(vectors, np.cos(axes.ra), np.sin(axes.ra))
    x, y = beam_offsets(outward, east, polar, np.cos(axes.dec), np.sin(axes.dec))
    x, y = x.astype(np.float32), y.astype(np.float32)
    main: Floats | float = 0.0
    if beam is not None:
        pixels = axes.row * grid.n_ra if isinstance(grid, RingGrid) else np.arange(grid.n_pixels)
        ew, ns = beam_sigma(beam, grid, pixels)
        wide_ew, wide_ns = (np.hypot(sigma, _DISC_SIGMA).astype(np.float32) for sigma in (ew, ns))
        exponent = np.minimum((x / wide_ew) ** 2 + (y / wide_ns) ** 2, 120)  # subnormals are slow
        main = (ew * ns / (wide_ew * wide_ns)).astype(np.float32) * np.exp(-0.5 * exponent)
    spread = 1 + (x * x + y * y) / _HALO_CORE**2
    ridge = (
        _RIDGE_LEVEL * (outward > 0) * np.exp(-0.5 * np.minimum((east / _RIDGE_SIGMA) ** 2, 120))
    )
    sidelobes = _HALO_LEVEL / (spread * np.sqrt(spread)) + ridge.astype(np.float32)
    ripple = 1 + 0.5 * np.cos(y * (2 * np.pi / _RIPPLE_PERIOD))
    return np.asarray((main + sidelobes * ripple) * risen)
