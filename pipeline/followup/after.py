"""What follows any change to a survey. With nothing to do, it loads nothing heavy."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ...schemas.errors import SlowglowError, SurveyBusyError
from ..store.ledger import State
from ..survey import judging
from .delivery import deliver
from .freshness import is_current
from .inputs import state_if_any
from .sinks import SINKS

log = logging.getLogger("slowglow")


def _sink(name: str, root: Path, state: State) -> None:
    settings = state.config.followup
    if sink := SINKS[name](root, settings):
        deliver(root, name, sink, settings, state.n_alerts)


def _site(root: Path, state: State) -> None:
    settings = state.config.followup
    if settings.site and not is_current(root, settings.monitor):
        from .site import write_site

        report = write_site(root)
        log.info("site: %d files written", report.written)


def follow_up(root: Path) -> bool:
    """Act on verdicts, deliver alerts and refresh the site, once the survey's lock is released.

    False if any of these failed through a fault at our end.
    """
    well = True
    steps: dict[str, Callable[[Path, State], None]] = {
        "verdicts": judging.publish,
        **{name: partial(_sink, name) for name in SINKS},
        "site": _site,
    }
    for name, step in steps.items():
        if (state := state_if_any(root)) is None:
            break
        try:
            step(root, state)
        except SurveyBusyError as error:
            log.warning("%s", error)
        except Exception as error:  # the days are committed, and their report must still be printed
            cause = error if isinstance(error, SlowglowError | OSError) else repr(error)
            log.error("%s: %s (the survey itself is up to date)", name, cause)
            well = False
    return well
