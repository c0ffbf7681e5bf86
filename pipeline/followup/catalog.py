"""Named positions from a table."""

from ..tables.catalog import read_catalog as read_sources
from ..tables.catalog import read_monitored

__all__ = ["read_monitored", "read_sources"]
