"""A survey's bank and its count of dimmings.

These files are named after their content, so a process may keep what it has read.
"""

from functools import lru_cache

from ...stages.search.background import Background
from ...stages.search.bank import Bank
from . import banks
from .folder import BANKS, PRODUCTS, Folder

BACKGROUND = "dimmings"
"""Its key in ``State.products``."""

_bank_at = lru_cache(maxsize=2)(banks.load_bank)


def load_bank(folder: Folder, name: str) -> Bank:
    return _bank_at(folder.root / BANKS / f"{name}.npz")


def load_background(folder: Folder, name: str) -> Background:
    return Background(**folder.load(PRODUCTS, name))


def keep_background(folder: Folder, background: Background) -> str:
    return folder.keep(PRODUCTS, vars(background))
