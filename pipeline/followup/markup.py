"""XML in which users' text stays text."""

import re
from xml.etree.ElementTree import Element, SubElement

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def legible(text: str) -> str:
    """With � for the characters that XML cannot hold even when escaped."""
    return _NOT_XML.sub("\ufffd", text)


def add(parent: Element, path: str, text: object = None, /, **attributes: object) -> Element:
    """Append nested elements, as in ``"Time/TimeInstant"``. Fills and returns the innermost."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.attrib = {key: legible(str(one)) for key, one in attributes.items() if one is not None}
    parent.text = None if text is None else legible(str(text))
    return parent
