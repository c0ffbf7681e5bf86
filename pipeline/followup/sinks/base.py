"""What a sink must do. Order, retries and the cursor are left to `delivery`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from ....schemas.followup import FollowupSettings


class Failure(NamedTuple):
    cause: str
    """For the log, so it must quote no secret."""
    worth_retrying: bool = True
    not_before: float = 0.0
    """The Unix time until which the receiver asks to be left alone."""


class Receiver(NamedTuple):
    """What tells that a sink has been pointed elsewhere."""

    addresses: tuple[str, ...] = ()
    """It is the same receiver while any of these remains."""
    starts_afresh: bool = False
    """Whether another is sent the feed from its start, or only warned of."""


class Sink(Protocol):
    """It may also have a ``receiver``."""

    def send(self, sequence: int, alert: str, timeout_s: float) -> Failure | None:
        """One attempt, which ends in time. None means that the receiver has the alert."""

    def close(self) -> None: ...


Configure = Callable[[Path, FollowupSettings], Sink | None]
"""The sink of a survey, or None if it has none. Every ingest asks, so this connects to nothing."""
