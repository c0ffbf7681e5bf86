"""Readers of daily maps: ``discover`` finds them, ``inspect`` dates them, ``read`` loads them.

Importing this package loads no file-format library, so a run with nothing new is quick.
"""

from .discovery import Discovery, discover, signature
from .maps import MapHeader, inspect, read
from .names import product_of

__all__ = ["Discovery", "MapHeader", "discover", "inspect", "product_of", "read", "signature"]
