"""Compiling kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
"""Only multiplications and additions are fused, so NaN and infinity keep their meaning."""


def compiled(kernel: _Kernel) -> _Kernel:
    """Compile at the first call, and keep the result on disk if any folder will take it."""
    try:
        return cast(_Kernel, njit(cache=True, **_OPTIONS)(kernel))
    except RuntimeError:  # a read-only installation, and a user with no home
        return cast(_Kernel, njit(**_OPTIONS)(kernel))
