"""Turning whatever goes wrong with a file into one line that names it."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...schemas.errors import MapError

COPY_AGAIN = "if it is still being copied run again later, otherwise fetch it again"
NOT_A_MAP = "move it away from the daily maps"


class Unusable(Exception):
    """Why a file cannot be used and the way out, from code that does not know its name."""


class Hindered(MapError):
    """A refusal whose cause can pass without any change to the file, such as a lock."""


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Unusable(
            f"declares {count:,} {what}, more than the limit of {limit:,}; "
            "if the file is sound, write it again with fewer"
        )


@contextmanager
def refusing(path: Path) -> Iterator[None]:
    """Raise any failure as a MapError.

    The net is wide because the format libraries raise nearly every kind of exception on damage.
    """
    try:
        yield
    except Exception as error:
        kind = Hindered if isinstance(error, MemoryError) or _is_the_systems(error) else MapError
        raise kind(f"{path}: {' '.join(_describe(error).split())}") from error


def cannot_lock(error: Exception) -> bool:
    """Whether HDF5 failed because the file system has no locks, not because one is held."""
    return "unable to lock" in str(error).lower() and not isinstance(error, BlockingIOError)


def _is_the_systems(error: Exception) -> bool:
    """The format libraries raise OSError for damage too, but without a number.

    A damaged offset can end in a seek that the system calls invalid.
    """
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EOVERFLOW)


def _describe(error: Exception) -> str:
    if isinstance(error, Unusable):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return "no such file or folder; check the path, which Dask workers must see too"
    if cannot_lock(error):
        return "its file system has no locks for HDF5; set HDF5_USE_FILE_LOCKING=FALSE"
    if isinstance(error, PermissionError):
        return "permission denied; make it readable"
    if isinstance(error, BlockingIOError) or "already open for write" in str(error):
        return "another program is writing it; run again later"
    if isinstance(error, MemoryError):
        return "not enough memory to read it; free some, or write it in smaller chunks"
    if isinstance(error, OSError) and error.errno and _is_the_systems(error):
        return f"the system cannot read it ({os.strerror(error.errno)}); check its disk or mount"
    return f"truncated or damaged ({str(error)[:160] or type(error).__name__}); {COPY_AGAIN}"
