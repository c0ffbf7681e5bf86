"""The alerts as JSON Feed 1.1. Each item carries the whole alert."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pydantic_core import from_json, to_json

from ...schemas.followup import candidate_page
from . import wording


@dataclass(frozen=True)
class JsonFeed:
    suffix: ClassVar[str] = "json"
    title: str
    base: str

    def item(self, line: str) -> bytes:
        alert = from_json(line)
        item = {
            "id": str(alert["sequence"]),
            "url": self.base + candidate_page(alert["id"]),
            "title": wording.title(alert),
            "content_text": wording.summary(alert),
            "date_published": alert["alert_datetime"],
            "tags": [alert["alert_type"], alert["alert_tense"], alert["state"]],
        }
        return b'%s,"_slowglow":%s}' % (to_json(item)[:-1], line.encode())

    def document(self, name: str, items: Sequence[bytes], older: str | None) -> bytes:
        base = self.base
        head = {
            "version": "https://jsonfeed.org/version/1.1",
            "title": self.title,
            "language": "en",
        }
        if base:
            head |= {"home_page_url": f"{base}index.html", "feed_url": f"{base}feed.json"}
        if older:
            head["next_url"] = base + older
        return b'%s,"items":[\n%s\n]}\n' % (to_json(head)[:-1], b",\n".join(items))
