"""Keeping a survey its owner's, when colleagues or root judge, watch and deliver in it."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from .files import write_whole


def hand_over(root: Path, path: Path) -> None:
    """Give what another user has made the access, and if possible the owner, of the survey."""
    with suppress(OSError):
        if (survey := root.stat()).st_uid != os.geteuid() == path.lstat().st_uid:
            # By descriptor, or root might be led by a link to give away some other file.
            handle = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
            try:
                os.fchmod(handle, survey.st_mode & (0o2777 if path.is_dir() else 0o666))
                os.fchown(handle, -1, survey.st_gid)
                os.fchown(handle, survey.st_uid, -1)
            finally:
                os.close(handle)


def take_over(path: Path) -> None:
    """Replace another user's file, which this one may not write, with a copy that it may."""
    with suppress(OSError), path.open("rb") as file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)  # or a second copy might replace one that has changed
        theirs = os.fstat(file.fileno()).st_uid != os.geteuid()
        if theirs and not os.access(path, os.W_OK, effective_ids=True):
            write_whole(path, [file.read()], path.parent, durable=True)
