"""Whether the site was made from the survey as it now stands, told without reading either."""

import json
from functools import cache
from pathlib import Path

from ..store.files import digest
from ..store.folder import LEDGER
from .files import file_signature, holds

SITE, STAMP = "site", "cache/site.stamp"
PACKAGE = Path(__file__).parent


@cache
def design() -> str:
    """Changes with the code, templates and scripts that make the pages."""
    patterns = ("*.py", "templates/*", "static/*")
    return digest(path.read_bytes() for one in patterns for path in sorted(PACKAGE.glob(one)))[:8]


def stamp(root: Path, monitor: str | None) -> bytes:
    inputs = [root / LEDGER, *([Path(monitor)] if monitor else [])]
    return json.dumps([design(), *(file_signature(path.absolute()) for path in inputs)]).encode()


def is_current(root: Path, monitor: str | None) -> bool:
    return (root / SITE / "index.html").is_file() and holds(root / STAMP, stamp(root, monitor))
