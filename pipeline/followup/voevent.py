"""An alert as an IVOA VOEvent 2.0 packet."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring

from pydantic_core import from_json

from ...schemas.followup import FollowupSettings, candidate_page
from ...schemas.tables import unit_and_ucd
from . import wording
from .files import holds, replace_file
from .markup import add

_NAMESPACE = "http://www.ivoa.net/xml/VOEvent/v2.0"
_FRAME = "UTC-ICRS-TOPO"
_TYPES = {float: "float", int: "int"}
_ERROR_PARTS = ("error_major_deg", "error_minor_deg", "error_angle_deg")


def _param(parent: Element, name: str, value: object, like: str) -> None:
    unit, ucd = unit_and_ucd(like)
    text, kind = str(value).lower() if isinstance(value, bool) else value, type(value)
    add(parent, "Param", name=name, value=text, dataType=_TYPES.get(kind), unit=unit, ucd=ucd)


def _params(parent: Element, fields: Mapping[str, Any]) -> None:
    """Every field under its own name, so that one added to the alert needs no line here."""
    for name, value in fields.items():
        if isinstance(value, dict):
            _params(add(parent, "Group", name=name), value)
        elif not isinstance(value, list):
            if value is not None:
                _param(parent, name, value, name)
        elif all(isinstance(one, str) for one in value):
            if value:
                _param(parent, name, " ".join(value), name)
        elif isinstance(value[0], dict):
            for number, one in enumerate(value, 1):
                _params(add(parent, "Group", name=f"{name}_{number}", type=name), one)
        else:
            for end, one in zip(("min", "max"), value, strict=True):
                _param(parent, f"{name}_{end}", one, name)


def _what(event: Element, alert: dict[str, Any]) -> None:
    what, fields = add(event, "What"), dict(alert)
    curve: dict[str, list[float]] = fields.pop("light_curve")
    fields.update(zip(_ERROR_PARTS, fields.pop("ra_dec_error"), strict=True))
    _params(what, fields)
    if curve["mjd"]:
        table = add(what, "Table", name="light_curve")
        for name in curve:
            unit, ucd = unit_and_ucd(name)
            add(table, "Field", name=name, dataType="float", unit=unit, ucd=ucd)
        data = add(table, "Data")
        for values in zip(*curve.values(), strict=True):
            row = add(data, "TR")
            for value in values:
                add(row, "TD", value)


def _where_when(event: Element, alert: dict[str, Any]) -> None:
    both = add(event, "WhereWhen/ObsDataLocation")
    add(both, "ObservatoryLocation", id="GEOSURFACE")
    observation = add(both, "ObservationLocation")
    add(observation, "AstroCoordSystem", id=_FRAME)
    coordinates = add(observation, "AstroCoords", coord_system_id=_FRAME)
    time = add(coordinates, "Time", unit="s")
    add(time, "TimeInstant/ISOTime", alert["trigger_time"].removesuffix("Z"))
    position = add(coordinates, "Position2D", unit="deg")
    add(position, "Name1", "RA")
    add(position, "Name2", "Dec")
    values = add(position, "Value2")
    add(values, "C1", alert["ra"])
    add(values, "C2", alert["dec"])
    add(position, "Error2Radius", alert["ra_dec_error"][0])


def packet(alert: dict[str, Any], settings: FollowupSettings) -> bytes:
    """An update cites the packet that it supersedes, and a retraction all the earlier ones."""
    stream, record = settings.voevent_stream, alert["record_number"]

    def ivorn(number: int) -> str:
        return f"{stream}#{alert['id']}-r{number}"

    role = "test" if alert["alert_tense"] in ("test", "injection") else "observation"
    event = Element("voe:VOEvent", {"xmlns:voe": _NAMESPACE, "version": "2.0"})
    event.attrib |= {"ivorn": ivorn(record), "role": role}
    who = add(event, "Who")
    add(who, "AuthorIVORN", stream)
    add(who, "Date", alert["alert_datetime"])
    _what(event, alert)
    _where_when(event, alert)
    instrument = alert.get("instrument") or settings.instrument
    maps = f"the maps of {instrument}" if instrument else "a series of radio maps"
    add(event, "How/Description", f"slowglow's matched filter on {maps}")
    add(event, "Why/Name", alert["id"])
    if record > 1:
        citations, retracts = add(event, "Citations"), alert["alert_type"] == "retraction"
        kind = "retraction" if retracts else "supersedes"
        for number in range(1 if retracts else record - 1, record):
            add(citations, "EventIVORN", ivorn(number), cite=kind)
    add(event, "Description", f"{wording.title(alert)}. {wording.summary(alert)}")
    if settings.site_base:
        add(event, "Reference", uri=settings.site_base + candidate_page(alert["id"]))
    indent(event)
    return bytes(tostring(event, "utf-8", xml_declaration=True)) + b"\n"


def write_packets(lines: Iterable[str], settings: FollowupSettings, folder: Path) -> list[Path]:
    """A file for each alert. Names sort in the feed's order, and files appear whole."""
    paths = []
    for alert in map(from_json, lines):
        paths.append(path := folder / f"{alert['sequence']:08}.xml")
        if not holds(path, content := packet(alert, settings)):
            replace_file(path, content)
    return paths
