"""What follows any change to a survey. With nothing to do, it loads nothing heavy."""

import logging
from collections.abc import Callable
from pathlib import Path

from ...schemas.errors import SlowglowError, SurveyBusyError
from ..store.ledger import State
from .freshness import is_current
from .inputs import state_if_any
from .receiver import Receiver
from .webhook import deliver

log = logging.getLogger("slowglow")


def _webhook(root: Path, state: State) -> None:
    settings = state.config.followup
    if receiver := Receiver.configured(root, settings.webhook_file):
        deliver(root, receiver, settings, state.n_alerts)


def _site(root: Path, state: State) -> None:
    settings = state.config.followup
    if settings.site and not is_current(root, settings.monitor):
        from .site import write_site

        report = write_site(root)
        log.info("site: %d files written", report.written)


def follow_up(root: Path) -> bool:
    """Deliver alerts, then refresh the site. False if either failed through a fault at our end."""
    if (state := state_if_any(root)) is None:
        return True
    well = True
    steps: dict[str, Callable[[Path, State], None]] = {"webhook": _webhook, "site": _site}
    for name, step in steps.items():
        try:
            step(root, state)
        except SurveyBusyError as error:
            log.warning("%s", error)
        except Exception as error:  # the days are committed, and their report must still be printed
            cause = error if isinstance(error, SlowglowError | OSError) else repr(error)
            log.error("%s: %s (the survey itself is up to date)", name, cause)
            well = False
    return well
