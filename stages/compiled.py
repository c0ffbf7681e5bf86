"""Compiling kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def compiled_with(**options: Any) -> Callable[[_Kernel], _Kernel]:
    """Compile at the first call, and keep the result on disk if any folder will take it."""

    def decorate(kernel: _Kernel) -> _Kernel:
        try:
            return cast(_Kernel, njit(cache=True, nogil=True, **options)(kernel))
        except RuntimeError:  # a read-only installation, and a user with no home
            return cast(_Kernel, njit(nogil=True, **options)(kernel))

    return decorate


def compiled(kernel: _Kernel) -> _Kernel:
    """With NumPy's rules for NaN and infinity; only multiplications and additions are fused."""
    return compiled_with(error_model="numpy", fastmath={"contract"})(kernel)
