"""Whether the site was made from the survey as it now stands, told without reading either."""

import json
from functools import cache
from pathlib import Path

from ..store.files import digest
from ..store.site_folder import SiteFolder
from ..store.stamps import site_inputs
from .files import file_signature, holds

PACKAGE = Path(__file__).parent


@cache
def design() -> str:
    """Changes with the code, templates and scripts that make the pages."""
    patterns = ("*.py", "templates/*", "static/*")
    return digest(path.read_bytes() for one in patterns for path in sorted(PACKAGE.glob(one)))[:8]


def stamp(root: Path, monitor: str | None) -> bytes:
    inputs = [*site_inputs(root), *([Path(monitor)] if monitor else [])]
    signatures = json.dumps([file_signature(path.absolute()) for path in inputs])
    return digest([(design() + signatures).encode()]).encode()


def is_current(root: Path, monitor: str | None) -> bool:
    site = SiteFolder.of(root)
    return (site.pages / "index.html").is_file() and holds(site.stamp, stamp(root, monitor))
