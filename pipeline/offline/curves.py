"""Light curves computed on the cluster and kept between runs."""

from ..bank.curves import compute_curves, default_cache

__all__ = ["compute_curves", "default_cache"]
