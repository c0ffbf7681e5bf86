"""The health page: each day's quality, and the depth across the sky."""

import numpy as np

from ...schemas.base import Floats, Ints
from ...stages.followup.chart import sample_pixels
from ...stages.search.bins import average
from ...stages.search.outlook import detection_limit_mjy
from ...stages.search.statistic import anchored
from ...stages.search.timeline import numbered
from ..survey.snapshot import Snapshot
from ..survey.window import Window
from .binned import project_bins, read_bins
from .output import Output

_DEPTH_CELLS = (36, 72)


def depth_mjy(window: Window, pixels: Ints) -> Floats:
    """`photometry.afterglow_limits_mjy` from the running sums, which spares reading the cube."""
    limits, inside = np.full(pixels.shape, np.nan), pixels >= 0
    if len(window.days) > 1 and inside.any():
        chosen, column = np.unique(pixels[inside], return_inverse=True)
        bins = read_bins(window, chosen)[0]
        templates = anchored(average(window.templates.T, window.bins).T).astype(np.float32)
        error = project_bins(window, chosen, bins, np.arange(len(chosen))).filter(templates)[1]
        found = detection_limit_mjy(error, window.templates, window.threshold_snr)
        limits[inside] = found[column]
    return limits


def write_health(output: Output, snapshot: Snapshot, sky: dict[str, object]) -> float | None:
    """Returns the median depth."""
    window, (days, numbers) = snapshot.window, numbered(snapshot.state.days)
    pixels = sample_pixels(snapshot.folder.grid, _DEPTH_CELLS, days[-1].mjd if days else 51544.5)
    depth = depth_mjy(window, pixels)
    known = depth[np.isfinite(depth)]
    median = float(np.median(known)) if len(known) else None
    daily = [{"mjd": d.mjd, "set_aside": d.set_aside is not None, **vars(d.quality)} for d in days]
    rounded = [[float(f"{value:.3g}") for value in row] for row in depth.tolist()]
    output.render(
        "health.html",
        "health.html",
        days=days,
        missing=int(np.ptp(numbers)) + 1 - len(days) if days else 0,
        grid=str(snapshot.folder.grid),
        false_alarms=window.false_alarms_per_year(window.threshold),
        depth=median,
        data={"days": daily, "sky": sky, "depth_mjy": rounded},
    )
    return median
