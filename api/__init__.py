"""A streaming search for slow radio transients.

The names listed here are the public API. Everything in the sub-packages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .pipeline.cluster import Cluster
    from .pipeline.library.survey import Survey
    from .pipeline.survey.settings import load_config
    from .schemas.alert import Alert
    from .schemas.band import Band
    from .schemas.candidate import Candidate, Detection
    from .schemas.catalog import Source
    from .schemas.config import Config
    from .schemas.curve import LightCurve
    from .schemas.day import DayMap
    from .schemas.errors import DamageError, MapError, SlowglowError, SurveyBusyError
    from .schemas.followup import MatchedCandidate
    from .schemas.grid import Beam, HealpixGrid, ImageGrid, RingGrid, Site
    from .schemas.judgement import Judgement
    from .schemas.survey import DayRecord, DayResult, IngestReport, Status
    from .schemas.tables import Results, Stream

__all__ = [
    "Alert",
    "Band",
    "Beam",
    "Candidate",
    "Cluster",
    "Config",
    "DamageError",
    "DayMap",
    "DayRecord",
    "DayResult",
    "Detection",
    "HealpixGrid",
    "ImageGrid",
    "IngestReport",
    "Judgement",
    "LightCurve",
    "MapError",
    "MatchedCandidate",
    "Results",
    "RingGrid",
    "Site",
    "SlowglowError",
    "Source",
    "Status",
    "Stream",
    "Survey",
    "SurveyBusyError",
    "load_config",
]

_SCHEMAS = (
    "errors grid band day catalog config candidate curve alert survey followup judgement tables"
)
_HOMES = (
    *(f"schemas.{name}" for name in _SCHEMAS.split()),
    *("pipeline.cluster", "pipeline.survey.settings", "pipeline.library.survey"),
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
