"""How far each sink has got through the feed. Moving a cursor needs no lock on the survey."""

from contextlib import AbstractContextManager
from pathlib import Path

from ...schemas.errors import SlowglowError
from .files import write_whole
from .lock import locked

WAY_OUT = "say where to resume with `slowglow deliver --since N`"


class Cursor:
    def __init__(self, root: Path, sink: str) -> None:
        self._root, self._lock = root, root / f".{sink}.lock"
        self._position, self._pause = root / f"{sink}.cursor", root / f"{sink}.not-before"

    def held(self) -> AbstractContextManager[None]:
        return locked(self._lock, f"{self._root}: another process is delivering its alerts")

    def position(self) -> int:
        """The last sequence number that the sink has taken."""
        return _read(self._position, "a sequence number")

    def move(self, sequence: int) -> None:
        """This also ends any pause."""
        _write(self._position, sequence)
        self._pause.unlink(missing_ok=True)

    def paused_until(self) -> float:
        """The Unix time before which the sink wants nothing."""
        return _read(self._pause, "a time in milliseconds") / 1000

    def pause_until(self, unix_time: float) -> None:
        _write(self._pause, int(1000 * unix_time) + 1)


def _read(path: Path, what: str) -> int:
    try:
        text = path.read_bytes().strip()
    except FileNotFoundError:
        return 0
    if not text.isdigit():
        raise SlowglowError(f"{path}: not {what}; {WAY_OUT}")
    return int(text)


def _write(path: Path, number: int) -> None:
    write_whole(path, [b"%d\n" % number], path.parent, durable=True)
