"""Compiling a kernel with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_F], _F]:
    """``njit`` with its cache on disk, or without where the user may write to no folder for it."""

    def decorate(function: _F) -> _F:
        try:
            return cast(_F, njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            return cast(_F, njit(nogil=True, **options)(function))

    return decorate
