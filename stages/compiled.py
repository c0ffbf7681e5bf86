"""Compiling kernels with numba, and keeping them on disk where that can do no harm."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, update_wrapper
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


class _SealedFiles:
    """numba's files for one kernel. An entry that is stale, damaged or unreadable is a miss.

    numba checks nothing that it reads, and would run damaged machine code.
    """

    def __init__(self, files: Any, recipe: bytes) -> None:
        self._files, self._recipe = files, recipe
        # With a stamp of its own, no release that lacks the seal takes these files for its own.
        files._source_stamp = files._source_stamp, hashlib.sha256(recipe).digest()

    def _seal(self, key: Any, content: bytes) -> bytes:
        return hashlib.sha256(self._recipe + repr(key).encode() + content).digest()

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling can raise any kind
            seal, content = self._files.load(key)
            if seal == self._seal(key, content):
                return pickle.loads(content)
        return None

    def save(self, key: Any, data: Any) -> None:
        content = self._files._dump(data)
        try:
            self._files.save(key, (self._seal(key, content), content))
        except Exception:  # saving first reads the index
            self._files.flush()
            self._files.save(key, (self._seal(key, content), content))


def _keep_on_disk(dispatcher: Any, recipe: bytes) -> None:
    from numba.core.caching import FunctionCache

    cache = FunctionCache(dispatcher.py_func)
    cache._cache_file, save = _SealedFiles(cache._cache_file, recipe), cache.save_overload

    def save_if_possible(*entry: Any) -> None:
        with suppress(Exception):
            save(*entry)

    cache.save_overload = save_if_possible
    dispatcher._cache = cache


def _bodies(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _bodies(constant)


class _Lazy:
    """numba is slow to import, so that waits for the first call."""

    def __init__(self, kernel: Callable[..., Any], options: dict[str, Any]) -> None:
        self._kernel, self._options = kernel, options
        update_wrapper(self, kernel)

    def _recipe(self, seen: set["_Lazy"]) -> Iterator[object]:
        """All that numba builds in: options, code, constants and the kernels that this calls."""
        seen.add(self)
        bodies = list(_bodies(self._kernel.__code__))
        names = sorted({name for body in bodies for name in body.co_names})
        yield {k: sorted(v) if isinstance(v, set) else v for k, v in self._options.items()}
        yield self._kernel.__defaults__, [body.co_names for body in bodies]
        for body in bodies:
            yield body.co_code, [one for one in body.co_consts if not isinstance(one, CodeType)]
        scopes = [self._kernel.__globals__]
        for scope in scopes:
            for value in (scope[name] for name in names if name in scope):
                if isinstance(value, _Lazy):
                    yield from () if value in seen else value._recipe(seen)
                elif isinstance(value, ModuleType):
                    if hasattr(value, "__version__"):
                        yield value.__version__
                    elif not any(vars(value) is known for known in scopes):
                        scopes.append(vars(value))
                elif not callable(value):
                    yield value, hasattr(value, "tobytes") and value.tobytes()

    @cached_property
    def _compiled(self) -> Any:
        from numba import njit

        dispatcher = njit(nogil=True, **self._options)(self._kernel)
        with suppress(Exception):  # such as a read-only installation, and a user with no home
            _keep_on_disk(dispatcher, repr(list(self._recipe(set()))).encode())
        return dispatcher

    def __getattr__(self, name: str) -> Any:
        """Lets one kernel call another."""
        return getattr(self._compiled, name)

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


def compiled_with(**options: Any) -> Callable[[_Kernel], _Kernel]:
    """Compile at the first call, and keep the result on disk if any folder will take it.

    That copy is renewed when the kernel changes, or any constant or kernel that it uses.
    """

    def decorate(kernel: _Kernel) -> _Kernel:
        return cast(_Kernel, _Lazy(kernel, options))

    return decorate


def compiled(kernel: _Kernel) -> _Kernel:
    """With NumPy's rules for NaN and infinity; only multiplications and additions are fused."""
    return compiled_with(error_model="numpy", fastmath={"contract"})(kernel)
