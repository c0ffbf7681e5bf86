"""Users' text, made safe to store and to show."""

import re

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def legible(text: str) -> str:
    """With � for control characters and broken Unicode, which XML cannot hold even when escaped."""
    return _NOT_XML.sub("\ufffd", text)
