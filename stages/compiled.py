"""Compiling kernels with numba."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


class _Lazy:
    """numba is slow to import, so that waits for the first call."""

    def __init__(self, kernel: Callable[..., Any], options: dict[str, Any]) -> None:
        self._kernel, self._options = kernel, options
        update_wrapper(self, kernel)

    @cached_property
    def _compiled(self) -> Any:
        from numba import njit

        try:
            return njit(cache=True, nogil=True, **self._options)(self._kernel)
        except RuntimeError:  # a read-only installation, and a user with no home
            return njit(nogil=True, **self._options)(self._kernel)

    def __getattr__(self, name: str) -> Any:
        """Lets one kernel call another."""
        return getattr(self._compiled, name)

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


def compiled_with(**options: Any) -> Callable[[_Kernel], _Kernel]:
    """Compile at the first call, and keep the result on disk if any folder will take it.

    That copy is renewed only when the kernel's own file changes, so a kernel calls no other file's.
    """

    def decorate(kernel: _Kernel) -> _Kernel:
        return cast(_Kernel, _Lazy(kernel, options))

    return decorate


def compiled(kernel: _Kernel) -> _Kernel:
    """With NumPy's rules for NaN and infinity; only multiplications and additions are fused."""
    return compiled_with(error_model="numpy", fastmath={"contract"})(kernel)
