"""A survey's bank, its reference skies and its days' solutions.

These files are named after their content, so a process may keep what it has read.
"""

from functools import lru_cache
from pathlib import Path

from ...stages.calibration.reference import Reference
from ...stages.calibration.solution import Solution
from ...stages.search.background import Background
from ...stages.search.bank import Bank
from . import banks
from .files import unpack
from .folder import BANKS, PRODUCTS, REFERENCES, SOLUTIONS, Folder

BACKGROUND = "dimmings"
"""Its key in ``State.products``."""

_bank_at = lru_cache(maxsize=2)(banks.load_bank)


@lru_cache(maxsize=1)
def _reference_at(path: Path) -> Reference:
    return Reference(**unpack(path))


@lru_cache(maxsize=1024)
def _solution_at(root: Path, name: str) -> Solution:
    """Copied, so that a year of them holds no file open."""
    return Solution(**{key: a.copy() for key, a in unpack(root / SOLUTIONS / name).items()})


def load_bank(folder: Folder, name: str) -> Bank:
    return _bank_at(folder.root / BANKS / f"{name}.npz")


def load_reference(folder: Folder, name: str) -> Reference:
    return _reference_at(folder.root / REFERENCES / name)


def load_solution(folder: Folder, name: str) -> Solution:
    return _solution_at(folder.root, name)


def load_background(folder: Folder, name: str) -> Background:
    return Background(**folder.load(PRODUCTS, name))


def keep_background(folder: Folder, background: Background) -> str:
    return folder.keep(PRODUCTS, vars(background))


def keep_reference(folder: Folder, reference: Reference, *, draft: bool = False) -> str:
    """Store it, and return its name. No commit will refer to a ``draft``, so it needs no flush."""
    return folder.keep(REFERENCES, vars(reference), derived=draft)


def keep_solution(folder: Folder, solution: Solution) -> str:
    return folder.keep(SOLUTIONS, vars(solution))
