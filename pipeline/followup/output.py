"""The site's folder: rendering pages, and writing only what has changed."""

import os
import shutil
from collections.abc import Container
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from pydantic_core import to_json

from ...schemas.followup import candidate_page
from ..store.files import write_whole
from .files import holds
from .freshness import PACKAGE, design
from .wording import angles, day, degrees, figure

FOLDERS = ("static", "candidates", "latest", "monitor")
_MAX_SEARCH_ARCMIN = 60


def embedded(document: object) -> Markup:
    """JSON that cannot end the script element that holds it. NaN becomes null."""
    return Markup(to_json(document, inf_nan_mode="null").decode().replace("<", "\\u003c"))


def archive_links(ra: float, dec: float, radius_deg: float) -> dict[str, str]:
    """Cone searches, by the archive's name."""
    radius = f"{min(max(60 * radius_deg, 0.1), _MAX_SEARCH_ARCMIN):.1f}"
    place = f"{ra:.5f}%20{'-' if dec < 0 else '%2B'}{abs(dec):.5f}"
    return {
        "SIMBAD": f"https://simbad.cds.unistra.fr/simbad/sim-coo?Coord={place}&Radius={radius}"
        "&Radius.unit=arcmin",
        "NED": "https://ned.ipac.caltech.edu/cgi-bin/objsearch?search_type=Near+Position+Search"
        f"&in_csys=Equatorial&in_equinox=J2000.0&lon={ra:.5f}d&lat={dec:.5f}d&radius={radius}",
    }


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PACKAGE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"angle": angles, "day": day, "degrees": degrees, "figure": figure}
    environment.filters |= {"embedded": embedded}
    environment.globals |= {"design": design()}
    environment.globals |= {"archive_links": archive_links, "candidate_page": candidate_page}
    return environment


class Output:
    """For one process at a time. Readers see each file whole, old or new."""

    def __init__(self, root: Path, **context: Any) -> None:
        self.root, self.written, self._context = root, 0, context
        self._drafts = root / ".drafts"
        shutil.rmtree(self._drafts, ignore_errors=True)
        for name in (".drafts", *FOLDERS):
            (root / name).mkdir(parents=True, exist_ok=True)

    def write(self, name: str, content: str | bytes) -> None:
        data, path = content.encode() if isinstance(content, str) else content, self.root / name
        if not holds(path, data):
            write_whole(path, [data], self._drafts, durable=False)
            self.written += 1

    def render(self, name: str, template: str, **values: Any) -> None:
        page = _templates().get_template(template)
        self.write(name, page.render(self._context, top="../" * name.count("/"), **values))

    def listing(self, folder: str) -> set[str]:
        return set(os.listdir(self.root / folder))  # noqa: PTH208 (no object for each of thousands)

    def prune(self, folder: str, stems: Container[str]) -> None:
        """Delete the files of pages that no longer exist."""
        for name in self.listing(folder):
            if name.rpartition(".")[0] not in stems:
                (self.root / folder / name).unlink()
