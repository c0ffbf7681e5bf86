"""Turning whatever goes wrong with a file into one line that names it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...schemas.errors import MapError

COPY_AGAIN = "if it is still being copied run again later, otherwise fetch it again"
NOT_A_MAP = "move it away from the daily maps"


class Unusable(Exception):
    """Why a file cannot be used and the way out, from code that does not know its name."""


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
        raise MapError(f"{path}: {' '.join(_describe(error).split())}") from error


def _describe(error: Exception) -> str:
    if isinstance(error, Unusable):
        return str(error)
    if isinstance(error, FileNotFoundError):
        return "no such file or folder; check the path, which Dask workers must see too"
    if isinstance(error, PermissionError):
        return "permission denied; make it readable"
    if isinstance(error, BlockingIOError):
        return "another program is writing it; run again later"
    if isinstance(error, MemoryError):
        return "not enough memory to read it; free some, or write it in smaller chunks"
    return f"truncated or damaged ({str(error)[:160] or type(error).__name__}); {COPY_AGAIN}"
