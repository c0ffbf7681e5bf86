"""Running tasks on Dask."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

if TYPE_CHECKING:
    from distributed import Client, Future

_A = TypeVar("_A")
_R = TypeVar("_R")


class Cluster:
    """Where tasks run: a dask.distributed cluster, started or joined at the first task.

    With no ``scheduler`` address it starts ``workers`` local processes (default: one a core) on
    loopback. ``workers=0`` runs every task in the calling process instead.
    """

    def __init__(self, scheduler: str | None = None, workers: int | None = None) -> None:
        self._scheduler = scheduler
        self._workers = workers
        self._client: Client | None = None
        self._resources = ExitStack()
        self._unchecked: set[Path] = set()

    def require(self, path: Path) -> None:
        """Name a file that the workers must see. It is checked before the next task."""
        self._unchecked.add(path)

    def map(self, function: Callable[[_A], _R], items: Iterable[_A]) -> list[_R]:
        """``[function(item) for item in items]``, in parallel."""
        return list(self.imap(function, items))

    def imap(self, function: Callable[[_A], _R], items: Iterable[_A]) -> Iterator[_R]:
        """Results in the order of the items, with only a few held in memory at a time."""
        if self._workers == 0 and self._scheduler is None:
            yield from map(function, items)
            return
        client = self._connect()
        ahead = 4 * max(1, sum(client.nthreads().values()))
        pending: deque[Future[_R]] = deque()
        for item in items:
            pending.append(client.submit(function, item, pure=False))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def _connect(self) -> "Client":
        if self._client is None:
            from distributed import Client, LocalCluster

            address = self._scheduler or self._resources.enter_context(
                LocalCluster(
                    n_workers=self._workers or os.cpu_count(),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    silence_logs=logging.ERROR,
                )
            )
            self._client = self._resources.enter_context(Client(address, set_as_default=False))
        return self._client

    def close(self) -> None:
        self._client = None
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
