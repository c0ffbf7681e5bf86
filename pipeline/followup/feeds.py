"""Cutting the site's feeds into pages.

A page is closed once it is full, and then never changes, so a reader who follows the links while
the site is refreshed misses nothing. The feed itself holds the last closed page and the open one.
"""

from collections.abc import Sequence
from itertools import islice
from typing import ClassVar, Protocol

from ..store.ledger import Ledger
from .output import Output

PAGE_ITEMS, PAGE_BYTES = 100, 480_000
"""Two pages and a heading stay under 1 MB."""


class Feed(Protocol):
    suffix: ClassVar[str]

    def item(self, line: str) -> bytes: ...

    def document(self, name: str, items: Sequence[bytes], older: str | None) -> bytes:
        """The file ``name``, with these items, newest first, and a link to the page before."""


def write_feed(
    output: Output, ledger: Ledger, n_alerts: int, feed: Feed, starts: Sequence[int]
) -> list[int]:
    """``starts`` counts the alerts before each page, as the last refresh returned it."""

    def name(number: int) -> str:
        return f"feed-{number}.{feed.suffix}"

    def write(file: str, items: list[bytes], older: int) -> None:
        output.write(file, feed.document(file, items[::-1], name(older) if older else None))

    intact = all((output.root / name(n + 1)).is_file() for n in range(len(starts) - 2))
    starts = [*starts[:-1]] if intact and len(starts) > 1 else [0]
    closed: list[bytes] = []
    page: list[bytes] = []
    for line in islice(ledger.alert_lines(starts[-1]), n_alerts - starts[-1]):
        item = feed.item(line)
        if page and (len(page) == PAGE_ITEMS or sum(map(len, page)) + len(item) > PAGE_BYTES):
            if closed:
                write(name(len(starts) - 1), closed, len(starts) - 2)
            starts.append(starts[-1] + len(page))
            closed, page = page, []
        page.append(item)
    archived = max(len(starts) - 2, 0)
    write(f"feed.{feed.suffix}", closed + page, archived)
    for path in set(output.root.glob(f"feed-*.{feed.suffix}")):
        if (number := path.stem.removeprefix("feed-")).isdigit() and int(number) > archived:
            path.unlink()
    return starts
