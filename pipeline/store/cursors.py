"""How far each sink has got through the feed. Moving a cursor needs no lock on the survey."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...schemas.errors import SlowglowError
from .files import digest, write_whole
from .lock import locked
from .ownership import hand_over

WAY_OUT = "say where to resume with `slowglow deliver --since N`"


class Cursor:
    """``addresses`` are those by which the sink's receiver is known."""

    def __init__(self, root: Path, sink: str, addresses: Sequence[str] = ()) -> None:
        self._root, self._lock = root, root / f".{sink}.lock"
        self._position, self._pause = root / f"{sink}.cursor", root / f"{sink}.not-before"
        self._receiver = root / f"{sink}.receiver"
        # An address may be a secret, and so few bits of its digest cannot give it away.
        self._marks = sorted(digest([one.encode()])[:6].encode() for one in addresses)

    @contextmanager
    def held(self) -> Iterator[None]:
        with locked(self._lock, f"{self._root}: another process is delivering its alerts"):
            hand_over(self._root, self._lock)
            yield

    def position(self) -> int:
        """The last sequence number that the sink has taken."""
        return _read(self._position, "a sequence number")

    def is_anothers(self) -> bool:
        """Whether the position was reached with a receiver that has none of these addresses."""
        known = self._known()
        return bool(known and self._marks) and not set(known) & set(self._marks)

    def _known(self) -> list[bytes]:
        return self._receiver.read_bytes().split() if self._receiver.exists() else []

    def claim(self) -> None:
        """Note that the position is this receiver's."""
        if self._marks and self._marks != self._known():
            self._write(self._receiver, b" ".join(self._marks))

    def move(self, sequence: int) -> None:
        """This also ends any pause."""
        self._write(self._position, b"%d" % sequence)
        self.claim()
        self._pause.unlink(missing_ok=True)

    def paused_until(self) -> float:
        """The Unix time before which the sink wants nothing."""
        return _read(self._pause, "a time in milliseconds") / 1000

    def pause_until(self, unix_time: float) -> None:
        self._write(self._pause, b"%d" % (int(1000 * unix_time) + 1))

    def _write(self, path: Path, line: bytes) -> None:
        write_whole(path, [line, b"\n"], path.parent, durable=True)
        hand_over(self._root, path)


def _read(path: Path, what: str) -> int:
    try:
        text = path.read_bytes().strip()
    except FileNotFoundError:
        return 0
    if not text.isdigit():
        raise SlowglowError(f"{path}: not {what}; {WAY_OUT}")
    return int(text)
