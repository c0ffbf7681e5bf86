"""Moved to `stages.compiled`."""

from ..compiled import compiled_with as compiled

__all__ = ["compiled"]
