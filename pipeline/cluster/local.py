"""A Dask cluster on this machine that its other users cannot reach."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Nanny, Scheduler, Security, SpecCluster, Worker

from ..process.interrupt import interrupt_deferred
from .scratch import scratch_folder

_MAX_DEFAULT_WORKERS = 8
_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.large-graph-warning-threshold": "10GB",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class _NoHttp:
    """Even with no dashboard, Dask serves logs and metrics to anyone, and has no switch for it."""

    def start_http_server(self, *arguments: Any, **named: Any) -> None:
        pass


class _Scheduler(_NoHttp, Scheduler):
    pass


class _Worker(_NoHttp, Worker):
    pass


@contextmanager
def local_cluster(workers: int | None) -> Iterator[SpecCluster]:
    """Worker processes on loopback. Every port asks for a TLS key that is made for this cluster.

    The key stays in memory, but for the moment in which OpenSSL loads it from a private folder.
    """
    resource_tracker.ensure_running()  # or starting it would let Ctrl-C through to the workers
    with ExitStack() as stack:
        with interrupt_deferred():
            scratch = stack.enter_context(scratch_folder())
            stack.enter_context(dask.config.set({**_CONFIG, "temporary-directory": str(scratch)}))
            security = Security.temporary()
            shared = {"host": "127.0.0.1", "protocol": "tls://", "security": security}
            worker = {
                "worker_class": _Worker,
                "nthreads": 1,
                "memory_limit": 0,  # mapped files count against it, though the system can drop them
                "silence_logs": logging.CRITICAL,
            }
            count = workers or min(CPU_COUNT, _MAX_DEFAULT_WORKERS)
            cluster = SpecCluster(
                {n: {"cls": Nanny, "options": shared | worker} for n in range(count)},
                {"cls": _Scheduler, "options": shared | {"port": 0, "dashboard": False}},
                security=security,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield cluster
