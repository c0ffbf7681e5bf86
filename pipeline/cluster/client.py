"""Running tasks on Dask."""

import os
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ...schemas.errors import SlowglowError
from ...stages.parallel import in_turn
from ..process.interrupt import interrupt_deferred
from ..process.runtime import prepare_process
from .scratch import clear_abandoned

if TYPE_CHECKING:
    from distributed import Client, Future

_A = TypeVar("_A")
_R = TypeVar("_R")

_CONNECT_S = 8
_MAX_THREADS = 16
_WORKERS_S = 20
"""How long a cluster may be without a worker, at the start or after losing them all."""


@cache
def _prepare_worker() -> None:
    import numpy  # noqa: F401  # its BLAS must be loaded before it can be limited
    from threadpoolctl import threadpool_limits

    prepare_process()
    threadpool_limits(1)


def _cores() -> int:
    """Dask heeds a batch job's affinity and a container's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def _packed(function: Callable[[_A], _R]) -> Callable[[_A], _R]:
    """Pickled once, or the scheduler would unpack its arguments and pack them for every task."""
    from distributed.protocol.pickle import dumps

    return partial(_run, dumps(function))


def _run(function: bytes, item: Any) -> Any:
    _prepare_worker()
    return pickle.loads(function)(item)


class Cluster:
    """Where tasks run: a dask.distributed cluster, started or joined at the first task.

    With no ``scheduler`` address it starts ``workers`` local processes (default: one a core, up
    to 8), which no other user can reach, so a script needs ``if __name__ == "__main__":``.
    ``workers=0`` runs every task in the calling process instead.
    """

    def __init__(self, scheduler: str | None = None, workers: int | None = None) -> None:
        self._scheduler = scheduler
        self._workers = workers
        self._client: Client | None = None
        self._resources = ExitStack()
        self._checked: set[tuple[Path, bool]] = set()

    def require(self, path: Path, *, writable: bool = False) -> None:
        """Make sure now that an existing cluster is there, and that its workers see a file."""
        if self._scheduler is not None and (path, writable) not in self._checked:
            self._check(self._connect(), path, writable)
            self._checked.add((path, writable))

    def map(self, function: Callable[[_A], _R], items: Iterable[_A]) -> list[_R]:
        """``[function(item) for item in items]``, in parallel."""
        if self._workers == 0 and self._scheduler is None:
            return in_turn(function, items)
        client = self._connect()
        with self._explained():
            futures = client.map(_packed(function), list(items), pure=False)
            return self._results(client, futures)

    def threads(self, function: Callable[[_A], _R], items: Iterable[_A]) -> list[_R]:
        """`map` in this process, for work on arrays that are too large to send.

        It takes a thread for each local worker; or, beside a scheduler, for each core allowed here.
        """
        count = _cores() if self._scheduler or self._workers is None else self._workers
        if count <= 1:
            return in_turn(function, items)
        with ThreadPoolExecutor(min(count, _MAX_THREADS)) as pool:
            return list(pool.map(function, items))

    def imap(self, function: Callable[[_A], _R], items: Iterable[_A]) -> Iterator[_R]:
        """Results in the order of the items, with only a few held in memory at a time."""
        if self._workers == 0 and self._scheduler is None:
            yield from map(function, items)
            return
        client = self._connect()
        with self._explained():
            ahead = 4 * max(1, sum(client.nthreads().values()))
            pending: deque[Future[_R]] = deque()
            task = _packed(function)
            for item in items:
                pending.append(client.submit(task, item, pure=False))
                if len(pending) >= ahead:
                    yield from self._results(client, [pending.popleft()])
            while pending:
                yield from self._results(client, [pending.popleft()])

    def _results(self, client: "Client", futures: "list[Future[_R]]") -> list[_R]:
        """Dask redoes the tasks of a dead worker, but would wait for ever if none is left."""
        from distributed import wait

        while not all(future.done() for future in futures):
            try:
                with client.as_current():
                    wait(futures, timeout=2)
            except TimeoutError as error:
                # Dask leaves it in a cycle with every caller's frame, and so with their arrays.
                error.__traceback__ = None
                self._await_workers(client)
        return list(client.gather(futures))

    @property
    def _name(self) -> str:
        return f"Dask scheduler {self._scheduler}" if self._scheduler else "local Dask cluster"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm.core import CommClosedError

        try:
            yield
        except KilledWorker:
            raise SlowglowError(
                f"{self._name}: workers keep dying on one task; check their memory and run again"
            ) from None
        except (CancelledError, ClosedClientError, CommClosedError):
            raise SlowglowError(f"{self._name}: the connection was lost; run again") from None

    def _await_workers(self, client: "Client") -> None:
        deadline = time.monotonic() + _WORKERS_S
        while not client.nthreads():
            if time.monotonic() > deadline:
                raise SlowglowError(
                    f"{self._name}: no worker for {_WORKERS_S} s; start some with `dask worker`"
                )
            time.sleep(0.2)

    def _check(self, client: "Client", path: Path | None, writable: bool) -> None:
        ours, name = version("slowglow"), path and str(path)

        def problem() -> str | None:  # nested, so that it travels to workers without slowglow
            from importlib import metadata

            try:
                theirs = metadata.version("slowglow")
            except metadata.PackageNotFoundError:
                return f"has no slowglow; install version {ours} there"
            if theirs != ours:
                return f"runs slowglow {theirs}, not {ours}; install the same version everywhere"
            if name and not os.access(name, os.R_OK):
                return f"cannot see {name}; mount the survey at the same path on every worker"
            if name and writable and not os.access(name, os.W_OK):
                return f"cannot write to {name}; run the workers as the survey's owner"
            return None

        with self._explained():
            self._await_workers(client)
            answers = client.run(problem, on_error="return")
        for worker, answer in answers.items():
            if answer and not isinstance(answer, OSError):  # a worker that has just left
                raise SlowglowError(f"{self._name}: worker {worker} {answer}")

    def _connect(self) -> "Client":
        if self._client is None:
            from distributed import Client

            from .local import local_cluster

            try:
                enter = self._resources.enter_context
                address = self._scheduler or enter(local_cluster(self._workers))
                with warnings.catch_warnings(), interrupt_deferred():
                    warnings.simplefilter("ignore")  # versions that matter are checked below
                    client = Client(address, timeout=_CONNECT_S, set_as_default=False)
                    self._resources.callback(client.close)
            except (OSError, ValueError, RuntimeError) as error:
                self.close()
                raise SlowglowError(
                    f"{self._name}: cannot connect ({error}); "
                    + ("check the address" if self._scheduler else "try --workers 0")
                ) from None
            try:
                if self._scheduler:
                    self._check(client, None, False)
            except SlowglowError:
                self.close()
                raise
            self._client = client
        return self._client

    def close(self) -> None:
        self._client = None
        self._checked.clear()
        with interrupt_deferred():
            self._resources.close()
        clear_abandoned()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
