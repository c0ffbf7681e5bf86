"""Progress on standard error: a bar on a terminal, occasional log lines otherwise."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

_T = TypeVar("_T")
_LOG_EVERY_S = 15.0

log = logging.getLogger("slowglow")


def track(items: Iterable[_T], label: str, total: int) -> Iterator[_T]:
    """Yield the items, showing how many are done if the ``slowglow`` logger is at INFO."""
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from rich import progress
        from rich.console import Console

        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        console = Console(stderr=True)
        with progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
            yield from bar.track(items, total=total, description=label)
        return
    logged = time.monotonic()
    for done, item in enumerate(items, start=1):
        yield item
        if time.monotonic() - logged > _LOG_EVERY_S:
            log.info("%s: %d of %d", label, done, total)
            logged = time.monotonic()
