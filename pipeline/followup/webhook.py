"""Delivering alerts in order and at least once."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path

import filelock

from ...schemas.errors import SlowglowError, SurveyBusyError
from ...schemas.followup import FollowupSettings
from ..store.ledger import Ledger
from .files import replace_file
from .receiver import Failure, Receiver

log = logging.getLogger("slowglow")

CURSOR = "webhook.cursor"
_PAUSES_S = (0.0, 0.5, 2.0)
"""Before each attempt at one alert."""
_WAY_OUT = "say where to resume with `slowglow deliver --since N`"


@dataclass(frozen=True)
class Delivery:
    delivered: int
    pending: int
    cursor: int


def _cursor(root: Path) -> int:
    try:
        text = (root / CURSOR).read_bytes().strip()
    except FileNotFoundError:
        return 0
    if not text.isdigit():
        raise SlowglowError(f"{root / CURSOR}: not a sequence number; {_WAY_OUT}")
    return int(text)


def _store(root: Path, cursor: int) -> None:
    replace_file(root / CURSOR, b"%d\n" % cursor, durable=True)


def _send(
    receiver: Receiver, sequence: int, alert: str, timeout_s: float, deadline: float
) -> Failure | None:
    failure: Failure | None = Failure("this run's time for deliveries is spent")
    for pause_s in _PAUSES_S:
        if (left_s := deadline - time.monotonic() - pause_s) <= 0:
            break
        time.sleep(pause_s)
        failure = receiver.post(sequence, alert, min(timeout_s, left_s))
        if failure is None or not failure.worth_retrying:
            break
    return failure


def deliver(
    root: Path, receiver: Receiver, settings: FollowupSettings, last: int, since: int | None = None
) -> Delivery:
    """Send the alerts after the cursor, stopping at the first that the receiver does not take.

    ``last`` is the survey's newest sequence number, and ``since`` moves the cursor first.
    """
    try:
        with filelock.FileLock(root / ".webhook.lock", timeout=0):
            return _deliver(root, receiver, settings, last, since)
    except filelock.Timeout:
        raise SurveyBusyError(f"{root}: another process is delivering its alerts") from None


def _deliver(
    root: Path, receiver: Receiver, settings: FollowupSettings, last: int, since: int | None
) -> Delivery:
    start = cursor = _cursor(root) if since is None else since
    if cursor > last:
        raise SlowglowError(f"{root}: it has {last} alerts, so none follows {cursor}; {_WAY_OUT}")
    if since is not None:
        _store(root, since)
    deadline = time.monotonic() + settings.webhook_budget_s
    for sequence, alert in zip(
        range(start + 1, last + 1), Ledger(root).alert_lines(start), strict=False
    ):
        if failure := _send(receiver, sequence, alert, settings.webhook_timeout_s, deadline):
            log.warning(
                "webhook: alert %d was not delivered (%s); %d wait for the next run",
                sequence,
                failure.cause,
                last - cursor,
            )
            break
        _store(root, cursor := sequence)
    if cursor > start:
        log.info("webhook: delivered alerts %d to %d", start + 1, cursor)
    return Delivery(cursor - start, last - cursor, cursor)
