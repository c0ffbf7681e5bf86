"""The application that commands register with, the options and output they share, and its run."""

import importlib
import io
import json
import logging
import pkgutil
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ...schemas.errors import SlowglowError, SurveyBusyError
from ..process.runtime import prepare_process

_EXIT_BUSY = 75


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Typer takes any EOFError for a prompt that was closed, and says only "Aborted!"."""
        try:
            return super().invoke(ctx)
        except EOFError as error:
            raise RuntimeError(f"a file or a stream ended early ({error})") from error


app = typer.Typer(
    cls=_Commands,
    help="A streaming search for slow radio transients in daily sky maps.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

SurveyFolder = Annotated[Path, typer.Argument(metavar="SURVEY", help="The survey's folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead of a local cluster."),
]
Workers = Annotated[
    int | None,
    typer.Option(min=0, help="Local Dask workers (default: one a core; 0: this process alone)."),
]
ConfigFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, in TOML.")]
BeamDeg = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="EW NS", help="The beam's FWHM at the zenith."),
]


def beam_section(beam_deg: tuple[float, float] | None) -> dict[str, float] | None:
    return beam_deg and {"ew_deg": beam_deg[0], "ns_deg": beam_deg[1]}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"slowglow {version('slowglow')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@contextmanager
def usage(flag: str | None = None) -> Iterator[None]:
    """Report a bad value as a usage error."""
    from pydantic import ValidationError

    from ...schemas.base import explain

    try:
        yield
    except ValueError as error:
        message = explain(error) if isinstance(error, ValidationError) else str(error)
        raise typer.BadParameter(message, param_hint=flag) from None


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned plain text, which survives a pipe and a narrow terminal alike."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(c.ljust(w) for c, w in zip(line, widths, strict=True)).rstrip())


class _StandardError(logging.Handler):
    """Looks up the stream for each line, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created))
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        message = " ".join(record.getMessage().splitlines())
        print(f"{'' if sys.stderr.isatty() else stamp}{level}{message}", file=sys.stderr)


def run(arguments: list[str] | None) -> None:
    """Run a command and exit with its status."""
    prepare_process()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")  # cron's locale may have no Λ, and JSON is UTF-8
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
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
