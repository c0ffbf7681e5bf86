"""Watching events' sky maps. An event is known by its time as well as its name."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...stages.followup.regions import SkyMap
from ...stages.sky.time import mjd_to_datetime
from ..store import watched

log = logging.getLogger("slowglow")

_SAME_DAYS = 2 / 86_400
"""Pipelines differ by up to a second about the time of one event."""


def _simultaneous(a: SkyMap, b: SkyMap) -> bool:
    return a.mjd is not None and b.mjd is not None and abs(a.mjd - b.mjd) <= _SAME_DAYS


def _updates(new: SkyMap, old: SkyMap) -> bool:
    """Whether a map of the same name is surely of the same event. A file's name proves nothing."""
    if new.mjd is not None and old.mjd is not None:
        return _simultaneous(new, old)
    pairs = zip(vars(new.region).values(), vars(old.region).values(), strict=True)
    same = all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
    return same or (new.named and new.name == old.name)


def _placed(new: SkyMap, known: Sequence[SkyMap]) -> SkyMap:
    """The map under the name of the one that it updates, or else under one that is free."""
    namesakes = [one for one in known if one.name.partition("@")[0] == new.name.partition("@")[0]]
    if "@" in new.name:
        namesakes = [one for one in namesakes if one.name == new.name]
    if old := next((one for one in namesakes if _updates(new, one)), None):
        level = logging.INFO if _simultaneous(new, old) else logging.WARNING
        log.log(level, "%s: this map replaces the one that was watched", old.name)
        return replace(new, name=old.name, mjd=old.mjd if new.mjd is None else new.mjd)
    if new.name not in (taken := {one.name for one in known}):
        return new
    dated = [] if new.mjd is None else [f"{mjd_to_datetime(new.mjd):%Y-%m-%dT%H:%M:%S}"]
    ends = (*dated, *range(2, len(known) + 3))
    name = next(name for end in ends if (name := f"{new.name}@{end}") not in taken)
    log.warning(
        "%s is the name of another event's map, which stays, so this one is called %s; if they "
        "are of one event, drop the older with --remove",
        new.name,
        name,
    )
    return replace(new, name=name)


def watch(root: Path, sky_map: SkyMap) -> None:
    """Keep a map. It replaces only one of the same event, and says so."""
    with watched.held(root):
        known = watched.load(root)[0]
        watched.keep(root, new := _placed(sky_map, known))
    log.info("%s: watching %s", root, new.name)
    for twin in (one for one in known if one.name != new.name and _simultaneous(new, one)):
        log.warning(
            "%s has the same time as %s, and both are watched; if it is an update, drop the "
            "older with `slowglow watch --remove %s`",
            *(new.name, twin.name, twin.name),
        )
