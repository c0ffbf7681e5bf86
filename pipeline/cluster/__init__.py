"""Running tasks on Dask."""

from .client import Cluster

__all__ = ["Cluster"]
