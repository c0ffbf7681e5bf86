"""A local cluster's temporary folder, which the next run clears if this one is killed."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PREFIX = "slowglow-cluster-"


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        yield handle
    finally:
        os.close(handle)


def clear_abandoned() -> None:
    """Remove this user's folders that no live process has locked."""
    with suppress(OSError):  # there may be nowhere to write at all
        for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with suppress(OSError), _opened(folder) as handle:
                if os.fstat(handle).st_uid == os.geteuid():
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(folder)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder that only this user can open, locked for as long as it is in use."""
    with ExitStack() as stack:
        folder = None
        while folder is None or not folder.exists():  # another run may clear it before the lock
            folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
            with suppress(OSError):  # where there are no locks, nothing is cleared either
                fcntl.flock(stack.enter_context(_opened(folder)), fcntl.LOCK_EX)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder
