"""XML in which users' text stays text."""

from xml.etree.ElementTree import Element, SubElement

from ...schemas.text import legible


def add(parent: Element, path: str, text: object = None, /, **attributes: object) -> Element:
    """Append nested elements, as in ``"Time/TimeInstant"``. Fills and returns the innermost."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.attrib = {key: legible(str(one)) for key, one in attributes.items() if one is not None}
    parent.text = None if text is None else legible(str(text))
    return parent
