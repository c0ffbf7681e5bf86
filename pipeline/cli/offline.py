"""What ``bank``, ``rate`` and ``threshold`` share."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .app import print_table

if TYPE_CHECKING:
    from ..offline.tables import Table

Cache = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where light curves are kept (default: slowglow in XDG_CACHE_HOME)."
    ),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Pixels = Annotated[int, typer.Option(help="Independent pixels in a map.")]
FrequencyMhz = Annotated[float, typer.Option(help="Observing frequency.")]
PAPER_PIXELS = 511 * 1409

_FLAGS = {"merger_rate_per_gpc3_year": "merger_rate", "ln_lambda_threshold": "ln_lambda"}


@contextmanager
def checked_flags() -> Iterator[None]:
    """Report a setting that is out of range as a usage error that names its flag."""
    from pydantic import ValidationError

    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][-1]) if first["loc"] else ""
        flag = "--" + _FLAGS.get(name, name).replace("_", "-") if name else None
        message = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        raise typer.BadParameter(message, param_hint=flag) from None


def print_tables(tables: "Sequence[Table]") -> None:
    for index, table in enumerate(tables):
        print(f"\n{table.title}" if index else table.title)
        print_table(table.header, table.rows)
        if table.note:
            print(textwrap.fill(table.note, 100))
