"""The health page: each day's quality, and the depth across the sky."""

import numpy as np

from ...stages.followup.chart import sample_pixels
from ...stages.search.timeline import numbered
from ..survey.photometry import depth_mjy, latest_mjd
from ..survey.snapshot import Snapshot
from .output import Output
from .wording import gaps

_DEPTH_CELLS = (36, 72)


def write_health(output: Output, snapshot: Snapshot, sky: dict[str, object]) -> float | None:
    """Returns the median depth."""
    window, (days, numbers) = snapshot.window, numbered(snapshot.state.days)
    pixels = sample_pixels(snapshot.folder.grid, _DEPTH_CELLS, latest_mjd(snapshot.state))
    depth = depth_mjy(window, pixels)
    known = depth[np.isfinite(depth)]
    median = float(np.median(known)) if len(known) else None
    daily = [
        {"mjd": d.mjd, "set_aside": d.set_aside is not None, **vars(d.quality)}
        | ({"beam_deg": sorted((d.beam.ew_deg, d.beam.ns_deg))} if d.beam else {})
        for d in days
    ]
    rounded = [[float(f"{value:.3g}") for value in row] for row in depth.tolist()]
    missing = int(np.ptp(numbers)) + 1 - len(days) if days else 0
    output.render(
        "health.html",
        "health.html",
        days=days,
        gaps=gaps(snapshot.folder.grid, [d.mjd for d in days], f"{missing} never delivered"),
        grid=str(snapshot.folder.grid),
        false_alarms=window.false_alarms_per_year(window.threshold),
        depth=median,
        data={"days": daily, "sky": sky, "depth_mjy": rounded},
    )
    return median
