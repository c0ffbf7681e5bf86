"""The alerts as an Atom feed (RFC 4287), paged as RFC 5005 describes."""

import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar
from xml.etree.ElementTree import Element, tostring

from pydantic_core import from_json

from ...schemas.followup import candidate_page
from ...schemas.text import legible
from . import wording
from .markup import add

_NEVER = "1970-01-01T00:00:00Z"
"""When a feed with no entries was last updated."""


def _urn(name: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, legible(name)).urn


@dataclass(frozen=True)
class AtomFeed:
    suffix: ClassVar[str] = "atom"
    title: str
    base: str
    identity: str
    """The survey's own, so that the feed's id outlasts any change of its name or address."""

    def item(self, line: str) -> bytes:
        alert, entry = from_json(line), Element("entry")
        add(entry, "id", _urn("{sequence} {id} {alert_datetime}".format(**alert)))
        add(entry, "title", wording.title(alert), type="text")
        add(entry, "published", alert["alert_datetime"])
        add(entry, "updated", alert["alert_datetime"])
        add(entry, "link", type="text/html", href=self.base + candidate_page(alert["id"]))
        add(entry, "summary", wording.summary(alert), type="text")
        for field in ("alert_type", "alert_tense", "state"):
            add(entry, "category", term=alert[field])
        return tostring(entry, "unicode").encode()

    def document(self, name: str, items: Sequence[bytes], older: str | None) -> bytes:
        feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
        times = re.findall(b"<updated>([^<]*)", b"".join(items))
        add(feed, "id", _urn(self.identity))
        add(feed, "title", self.title, type="text")
        add(feed, "updated", max(times).decode() if times else _NEVER)
        add(feed, "author/name", "slowglow")
        add(feed, "link", type="text/html", href=f"{self.base}index.html")
        add(feed, "link", rel="self", href=self.base + name)
        if older:
            add(feed, "link", rel="next", href=self.base + older)
        head = tostring(feed, "utf-8", xml_declaration=True).removesuffix(b"</feed>")
        return b"\n".join([head, *items, b"</feed>\n"])
