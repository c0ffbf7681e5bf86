"""Moved to `pipeline.store.curves`."""

from ..store.curves import fetch

__all__ = ["fetch"]
