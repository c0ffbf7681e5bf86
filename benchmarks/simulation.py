"""CPU time of a simulated day, beside that of drawing its noise alone."""

import time
from collections.abc import Callable
from functools import partial

from slowglow.schemas.simulation import BASIC_FAULTS, STRIP_GRID, AfterglowSettings, SkySettings
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.seeds import stream
from slowglow.stages.simulation.sky import Sky

SKIES = {
    "paper grid, paper sky": (SkySettings(), 1000),
    "paper grid, realistic": (SkySettings(sky="realistic"), 1000),
    "strip, basic faults": (SkySettings(grid=STRIP_GRID, sky="realistic", faults=BASIC_FAULTS), 40),
    "strip, realistic": (SkySettings(grid=STRIP_GRID, sky="realistic"), 40),
}


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    for name, (settings, count) in SKIES.items():
        afterglows = AfterglowSettings(count=count, shape="gw170817")
        sky = Sky(settings, draw_injections(settings, afterglows))
        first = cpu_s(partial(sky.day, 0))
        days = [day for day in range(160, 172) if not sky.is_missing(day)]
        later = sum(cpu_s(partial(sky.day, day)) for day in days) / len(days)
        noise = cpu_s(partial(stream(0, "noise").standard_normal, settings.grid.n_pixels))
        print(
            f"{name}: first day {first:.2f} s, later days {1e3 * later:.0f} ms "
            f"({later / noise:.0f} × the noise alone)"
        )


if __name__ == "__main__":
    main()
