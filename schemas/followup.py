"""What happens after an ingest: the ``[followup]`` settings, and monitored positions."""

from typing import Annotated

from pydantic import AfterValidator, Field

from .base import Model
from .catalog import Source
from .curve import LightCurve


def _not_an_address(value: str) -> str:
    if "://" in value:
        raise ValueError("give the path of a file, not an address")
    return value


_File = Annotated[str, AfterValidator(_not_an_address)]
FILE_KEYS = ("catalog", "monitor", "webhook_file")


class FollowupSettings(Model):
    """Files are named relative to the configuration's own. An empty name switches one off."""

    site: bool = False
    """Refresh the static site after each ingest."""
    site_url: str | None = Field(None, pattern=r"^(https?://[^\s?#@]+)?$")
    """Where the site is served, which makes the links in its feed absolute."""
    catalog: _File | None = None
    """Known sources. The survey keeps its own copy, and reads the file again when it changes."""
    monitor: _File | None = None
    """Positions that get a page on the site, detected or not."""
    webhook_file: _File | None = None
    """Holds the webhook's address and token, which the survey must not."""
    webhook_timeout_s: float = Field(10.0, gt=0, le=600)
    """For one attempt at one alert."""
    webhook_budget_s: float = Field(60.0, gt=0, le=86_400)
    """For all the deliveries of one run."""


class Monitored(Source):
    """A listed position, and what the survey has seen there."""

    detected: bool = Field(description="Its pixel is above the threshold now. No veto is applied.")
    candidate: str | None = Field(description="The candidate at this position, if there is one.")
    light_curve: LightCurve | None = Field(description="None outside the survey's map.")
