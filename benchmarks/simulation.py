"""CPU time of a simulated day, beside that of drawing its noise alone.

Words after the command choose the skies whose names hold them all.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

from measure import PeakMemory

from slowglow.schemas.simulation import (
    BASIC_FAULTS,
    CHIME_GRID,
    STRIP_GRID,
    AfterglowSettings,
    ChimeSettings,
    SkySettings,
    chime_patch,
)
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.seeds import stream
from slowglow.stages.simulation.telescopes import make_sky

CHIME, MANY = ChimeSettings(), ChimeSettings(channels=64, product="ringmap_intercyl")
SKIES = {
    "paper grid, paper sky": (SkySettings(), 1000),
    "paper grid, realistic": (SkySettings(sky="realistic"), 1000),
    "strip, basic faults": (SkySettings(grid=STRIP_GRID, sky="realistic", faults=BASIC_FAULTS), 40),
    "strip, realistic": (SkySettings(grid=STRIP_GRID, sky="realistic"), 40),
    "chime patch, dec 55, 8 channels": (SkySettings(chime=CHIME, sky="lively"), 30),
    "chime patch, dec 10, 64 channels": (SkySettings(chime=MANY, grid=chime_patch(10)), 30),
    "chime whole grid, 8 channels": (SkySettings(chime=CHIME, sky="lively", grid=CHIME_GRID), 300),
}
_ENOUGH_S = 3


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    for name, (settings, count) in SKIES.items():
        if not all(word in name for word in sys.argv[1:]):
            continue
        afterglows = AfterglowSettings(count=count, shape="gw170817")
        sky = make_sky(settings, draw_injections(settings, afterglows))
        days = [day for day in range(1, 13) if not sky.is_missing(day)]
        with PeakMemory(1.0) as memory:
            first, times = cpu_s(partial(sky.day, 0)), list[float]()
            while days and sum(times) < _ENOUGH_S:
                times.append(cpu_s(partial(sky.day, days.pop(0))))
        planes, later = (
            2 * settings.chime.channels if settings.chime else 1,
            sum(times) / len(times),
        )
        noise = cpu_s(partial(stream(0, "noise").standard_normal, planes * settings.grid.n_pixels))
        print(
            f"{name}: first day {first:.2f} s, later days {1e3 * later:.0f} ms "
            f"({later / noise:.0f} × the noise alone), {memory.gigabytes:.1f} GB"
        )


if __name__ == "__main__":
    main()
