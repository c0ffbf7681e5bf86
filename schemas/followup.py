"""What happens after an ingest: the ``[followup]`` section of the configuration."""

from .base import Model


class FollowupSettings(Model):
    site: bool = False
    """Refresh the static site after each ingest."""
