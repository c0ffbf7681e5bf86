"""Moved to `pipeline.store.sums`."""

from ..store.sums import build, file_names, sweep, update_tile

__all__ = ["build", "file_names", "sweep", "update_tile"]
