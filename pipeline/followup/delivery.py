"""Delivering alerts to a sink in order and at least once."""

import logging
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import SlowglowError
from ...schemas.followup import FollowupSettings
from ..store.cursors import WAY_OUT, Cursor
from ..store.ledger import Ledger
from .sinks.base import Failure, Receiver, Sink

log = logging.getLogger("slowglow")

_PAUSES_S = (0.0, 0.5, 2.0)
"""Before each attempt at one alert."""


@dataclass(frozen=True)
class Delivery:
    delivered: int
    pending: int
    cursor: int


def _send(
    sink: Sink, cursor: Cursor, sequence: int, alert: str, timeout_s: float, deadline: float
) -> Failure | None:
    """A pause that the receiver asks for is stored, so that later runs keep it too."""
    failure = Failure("this run's time for deliveries is spent")
    for least_s in _PAUSES_S:
        asked_s = (until := cursor.paused_until()) - time.time()
        pause_s = max(least_s, asked_s)
        if (left_s := deadline - time.monotonic() - pause_s) <= 0:
            if asked_s > 0:
                date = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(until))
                return Failure(f"the receiver asked for nothing before {date}")
            break
        time.sleep(pause_s)
        if (outcome := sink.send(sequence, alert, min(timeout_s, left_s))) is None:
            return None
        if (failure := outcome).not_before > time.time():
            cursor.pause_until(failure.not_before)
        if not failure.worth_retrying:
            break
    return failure


def _start(name: str, cursor: Cursor, receiver: Receiver) -> int:
    """A new receiver takes the cursor only with its first alert, so a slip costs nothing."""
    if (start := cursor.position()) and cursor.is_anothers():
        if receiver.starts_afresh:
            log.warning("%s: this is a new destination, so it starts at the first alert", name)
            return 0
        message = "%s: its address is new, and alerts up to %d went to the old; to repeat them, %s"
        log.warning(message, name, start, WAY_OUT)
    if start:
        cursor.claim()
    return start


def deliver(
    root: Path,
    name: str,
    sink: Sink,
    settings: FollowupSettings,
    last: int,
    since: int | None = None,
) -> Delivery:
    """Send the alerts after the sink's cursor, stopping at the first that it does not take.

    ``last`` is the survey's newest sequence number, and ``since`` moves the cursor first.
    """
    receiver = getattr(sink, "receiver", Receiver())
    cursor = Cursor(root, name, receiver.addresses)
    with cursor.held(), closing(sink):
        start = reached = _start(name, cursor, receiver) if since is None else since
        if start > last:
            raise SlowglowError(f"{root}: it has {last} alerts, so none follows {start}; {WAY_OUT}")
        if since is not None:
            cursor.move(since)
        timeout_s = settings.webhook_timeout_s
        deadline = time.monotonic() + settings.webhook_budget_s
        lines = Ledger(root).alert_lines(start)
        for sequence, alert in zip(range(start + 1, last + 1), lines, strict=False):
            if failure := _send(sink, cursor, sequence, alert, timeout_s, deadline):
                message = "%s: alert %d was not delivered (%s); %d wait for the next run"
                log.warning(message, name, sequence, failure.cause, last - reached)
                break
            cursor.move(reached := sequence)
    if reached > start:
        log.info("%s: delivered alerts %d to %d", name, start + 1, reached)
    return Delivery(reached - start, last - reached, reached)
