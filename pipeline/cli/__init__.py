"""The ``slowglow`` command.

Every module here registers its commands with ``app``. Each imports what it needs inside the
command, so that ``--help`` stays quick.
"""

import importlib
import io
import logging
import pkgutil
import sys
import time

from ...schemas.errors import SlowglowError, SurveyBusyError
from ..process.runtime import prepare_process
from .app import app

_EXIT_BUSY = 75


class _StandardError(logging.Handler):
    """Looks up the stream for each line, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        message = " ".join(record.getMessage().splitlines())
        print(f"{'' if sys.stderr.isatty() else stamp}{level}{message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    prepare_process()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")  # cron's locale may have no Λ, and JSON is UTF-8
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    log = logging.getLogger("slowglow")
    handler, level = _StandardError(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="slowglow")
    except (SlowglowError, OSError) as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            log.error("%s: %s", error.filename, error.strerror)
        else:
            log.error("%s", error)
        sys.exit(_EXIT_BUSY if isinstance(error, SurveyBusyError) else 1)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
