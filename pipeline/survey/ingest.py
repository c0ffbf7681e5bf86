from ..readers.ingest import ingest

__all__ = ["ingest"]
