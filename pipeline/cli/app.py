"""The application that commands register with, and the options and output they share."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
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
