"""The sources that are not afterglows: a confused field, the brightest four, and scintillators."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.grid import Beam
from ...schemas.simulation import SkySettings
from ..sky.astrometry import unit_vectors
from .layout import layout
from .observing import sky_beam
from .seeds import log_uniform, stream

SOURCES_PER_SQUARE_DEGREE = 15.0
_FAINTEST_MJY = 10.0
_BRIGHTEST_MJY = 1e6
_SKY_SQUARE_DEGREES = 129600 / np.pi

# ICRS degrees and a round flux in mJy at 600 MHz: Cas A, Cyg A, Tau A and Vir A.
BRIGHT_SOURCES = np.array(
    [
        [350.866, 58.812, 3.3e6],
        [299.868, 40.734, 3.6e6],
        [83.633, 22.015, 1.1e6],
        [187.706, 12.391, 0.4e6],
    ]
)

# A tenth of all sources are taken to be compact, and a third of compact sources vary.
_VARIABLE_SHARE = 0.033
_PULSAR_SHARE_OF_VARIABLES = 0.03
_WAVES = 8


@dataclass(frozen=True)
class Catalogue:
    """ICRS unit ``vectors`` and mean fluxes. The sources listed in ``variable`` scintillate."""

    vectors: Floats
    flux_mjy: Floats
    variable: Ints
    modulation: Floats
    """The rms of each variable's log flux."""
    radians_per_day: Floats
    phase: Floats
    """Like ``radians_per_day``, shape ``(len(variable), waves)``."""

    def scintillation(self, day: int) -> Floats:
        """Each variable's flux over its mean: log-normal, and correlated from day to day."""
        waves = np.cos(self.radians_per_day * day + self.phase).sum(axis=1) * np.sqrt(2 / _WAVES)
        return np.asarray(np.exp(self.modulation * waves - self.modulation**2 / 2))


def source_density(settings: SkySettings) -> float:
    """Per square degree. A beam widened for a coarse grid holds as many sources as CHIME's."""
    if settings.beam is not None:
        return SOURCES_PER_SQUARE_DEGREE
    chime, beam = Beam(), sky_beam(settings)
    return SOURCES_PER_SQUARE_DEGREE * chime.ew_deg * chime.ns_deg / (beam.ew_deg * beam.ns_deg)


def draw_catalogue(settings: SkySettings) -> Catalogue:
    """The sources that the settings' faults call for, at the declinations the grid can see."""
    rng, faults, beam = stream(settings.seed, "catalogue"), settings.faults, sky_beam(settings)
    grid_dec = np.arcsin(np.sin(layout(settings.grid).dec))
    margin = np.radians(1 + 3 * max(beam.ew_deg, beam.ns_deg, beam.max_ns_deg))
    dec_range = np.clip([grid_dec.min() - margin, grid_dec.max() + margin], -np.pi / 2, np.pi / 2)
    low, high = np.sin(dec_range)
    count = round(source_density(settings) * _SKY_SQUARE_DEGREES * (high - low) / 2)
    ra_deg, sin_dec = rng.uniform(0, 360, count), rng.uniform(low, high, count)
    flux_mjy = 1 / rng.uniform(1 / _BRIGHTEST_MJY, 1 / _FAINTEST_MJY, count)  # N(>S) ∝ 1/S
    sources = np.column_stack([ra_deg, np.degrees(np.arcsin(sin_dec)), flux_mjy])

    n = round(_VARIABLE_SHARE * count) if "scintillation" in faults else 0
    if "sources" not in faults:
        sources = sources[:n]
    if "bright_sources" in faults:
        sources = np.vstack([sources, BRIGHT_SOURCES])
    pulsar = rng.random(n) < _PULSAR_SHARE_OF_VARIABLES
    timescale_days = np.where(pulsar, 0.3, log_uniform(rng, 3, 100, n))
    return Catalogue(
        vectors=unit_vectors(sources[:, 0], sources[:, 1]),
        flux_mjy=sources[:, 2],
        variable=np.arange(n),
        modulation=np.where(pulsar, 0.5, log_uniform(rng, 0.02, 0.1, n)),
        radians_per_day=rng.standard_normal((n, _WAVES)) / timescale_days[:, None],
        phase=rng.uniform(0, 2 * np.pi, (n, _WAVES)),
    )
