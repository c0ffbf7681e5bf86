"""A lock between processes that the kernel gives up when its holder dies, however it dies."""

import errno
import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from ...schemas.errors import SlowglowError, SurveyBusyError

_UNSUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
_POLL_S = 0.05

_record_locks: set[Path] = set()
"""Those of this process. The kernel lets a process take its own record lock twice."""


def _flock(path: Path) -> Callable[[], None] | None:
    # filelock's own fallback is a marker file, which a killed process would leave for good.
    lock = filelock.FileLock(path, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        return None
    return lock.release


def _record_lock(path: Path) -> Callable[[], None] | None:
    """A POSIX lock, of the kind that SQLite needs anyway."""
    if (path := path.resolve()) in _record_locks:
        return None
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return None
        raise
    _record_locks.add(path)

    def release() -> None:
        os.close(descriptor)
        _record_locks.discard(path)

    return release


def _try_lock(path: Path) -> Callable[[], None] | None:
    """What releases the lock; None if another holds it."""
    for take in (_flock, _record_lock):
        try:
            return take(path)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            cause = error.strerror
    raise SlowglowError(
        f"{path.parent}: its file system supports neither flock nor POSIX locks ({cause}); mount "
        "it with locks (Lustre: -o flock; NFS: run lockd), or use a folder on another disk"
    )


@contextmanager
def locked(path: Path, busy: str | None = None) -> Iterator[None]:
    """Hold a lock file. If another holds it, raise `SurveyBusyError` with ``busy``, or wait."""
    path.parent.mkdir(parents=True, exist_ok=True)
    while (release := _try_lock(path)) is None:
        if busy is not None:
            raise SurveyBusyError(busy)
        time.sleep(_POLL_S)
    try:
        yield
    finally:
        release()
