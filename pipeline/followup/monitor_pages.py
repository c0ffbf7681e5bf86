"""The pages of monitored positions."""

import re
from collections.abc import Sequence

import numpy as np

from ...schemas.followup import Monitored
from ..store.files import digest
from .curves import Curve
from .facts import place_facts
from .output import Output


def _stem(position: Monitored) -> str:
    """Safe as a file's name whatever the position is called, and the same from day to day."""
    words = re.sub("[^A-Za-z0-9]+", "-", position.name).strip("-")[:40] or "position"
    return f"{words}-{digest([repr((position.name, position.ra, position.dec)).encode()])[:8]}"


def write_monitored(output: Output, positions: Sequence[Monitored], decimals: int) -> None:
    listed = {_stem(position): position for position in positions}
    for stem, position in listed.items():
        if (forced := position.light_curve) is None:
            continue
        curve = Curve.forced(forced).packed(upper_limit_mjy=np.array(forced.upper_limit_mjy))
        output.render(
            f"monitor/{stem}.html",
            "position.html",
            p=position,
            stem=stem,
            facts=place_facts(position.ra, position.dec, decimals),
            data={"curve": curve, "alerts": []},
        )
    output.render("monitor.html", "monitor.html", listed=listed)
    output.prune("monitor", {stem for stem, position in listed.items() if position.light_curve})
