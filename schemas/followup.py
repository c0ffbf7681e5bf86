"""What happens after an ingest: the ``[followup]`` settings, and monitored positions."""

from typing import Annotated
from urllib.parse import quote

from pydantic import AfterValidator, Field, PositiveFloat

from .alert import EventMatch
from .base import Model
from .candidate import Candidate
from .catalog import Source
from .curve import LightCurve


def _not_an_address(value: str) -> str:
    if "://" in value:
        raise ValueError("give the path of a file, not an address")
    return value


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] > band[1]:
        raise ValueError("give the lower frequency first")
    return band


def candidate_page(name: str) -> str:
    """Its address within the site."""
    return f"candidates/{quote(name)}.html"


_Band = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]
_File = Annotated[str, AfterValidator(_not_an_address)]
FILE_KEYS = ("catalog", "monitor", "webhook_file")


class FollowupSettings(Model):
    """Files are named relative to the configuration's own. An empty name switches one off."""

    site: bool = False
    """Refresh the static site after each ingest."""
    site_url: str | None = Field(None, pattern=r"^(https?://[^\s?#@]+)?$")
    """Where the site is served, which makes the links in alerts and feeds absolute."""
    instrument: str = Field("CHIME", max_length=100)
    """The telescope that alerts name."""
    band_mhz: _Band | None = None
    """The band that alerts state, for maps that do not."""
    voevent_stream: str = Field("ivo://slowglow/alerts", pattern=r"^ivo://[\w.~-]{3,}/[\w.~/-]+$")
    """The stem of each VOEvent's identifier."""
    catalog: _File | None = None
    """Known sources. The survey keeps its own copy, and reads the file again when it changes."""
    monitor: _File | None = None
    """Positions that get a page on the site, detected or not."""
    webhook_file: _File | None = None
    """Holds the webhook's address and token, which the survey must not."""
    webhook_timeout_s: float = Field(10.0, gt=0, le=600)
    """For one attempt at one alert, by the webhook or any other sink."""
    webhook_budget_s: float = Field(60.0, gt=0, le=86_400)
    """For all the deliveries of one run to one sink."""

    @property
    def site_base(self) -> str:
        """What makes an address within the site absolute, if the site's own is known."""
        return self.site_url.removesuffix("index.html").rstrip("/") + "/" if self.site_url else ""


class MatchedCandidate(EventMatch, Candidate):
    """A candidate in an event's sky map."""


class Monitored(Source):
    """A listed position, and what the survey has seen there."""

    detected: bool = Field(description="Its pixel is above the threshold now. No veto is applied.")
    candidate: str | None = Field(description="The candidate at this position, if there is one.")
    light_curve: LightCurve | None = Field(description="None outside the survey's map.")
