"""How a stage lets its caller share independent work among threads."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

_A = TypeVar("_A")
_R = TypeVar("_R")


class Each(Protocol):
    """As `in_turn`, but the calls may run at once, so none may write where another works."""

    def __call__(self, function: Callable[[_A], _R], items: Iterable[_A]) -> list[_R]: ...


def in_turn(function: Callable[[_A], _R], items: Iterable[_A]) -> list[_R]:
    return [function(item) for item in items]
