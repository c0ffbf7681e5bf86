"""The choice between the simulated telescopes."""

from ...schemas.simulation import SkySettings
from .chime_sky import ChimeSky
from .injections import Injections
from .run import Run
from .sky import Sky


def make_sky(settings: SkySettings, injections: Injections | None = None) -> Run:
    return (ChimeSky if settings.chime else Sky)(settings, injections)
