"""The choice between the simulated telescopes."""

from ...schemas.simulation import SkySettings
from .chime_sky import ChimeSky
from .image_sky import ImageSky
from .injections import Injections
from .run import Run
from .sky import Sky

_SKIES: dict[str, type[Run]] = {"gaussian": Sky, "chime": ChimeSky, "images": ImageSky}


def make_sky(settings: SkySettings, injections: Injections | None = None) -> Run:
    return _SKIES[settings.telescope](settings, injections)
