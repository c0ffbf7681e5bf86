"""Three years of the default search: CPU time a day, memory and cache, by half-year."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil

from slowglow import Cluster, Config, RingGrid
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.simulation import AfterglowSettings, SkySettings
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.sky import Sky

HALF_YEAR = 183


def main():
    grid = RingGrid(n_ra=128, ra_start_deg=100, ra_step_deg=0.25, el=tuple(np.arange(64) / 256))
    settings = SkySettings(grid=grid, days=6 * HALF_YEAR)
    afterglows = AfterglowSettings(
        count=60, shape="gw170817", merger_range=(-0.3, 1), min_separation_beams=4
    )
    sky = Sky(settings, draw_injections(settings, afterglows))
    with (
        tempfile.TemporaryDirectory() as name,
        closing(Writer(Path(name), Config(), Cluster(workers=0), False)) as writer,
    ):
        for half in range(6):
            start = time.process_time()
            for number in range(half * HALF_YEAR, (half + 1) * HALF_YEAR):
                writer.add(sky.day(number))
            cache = sum(path.stat().st_size for path in Path(name, "cache").rglob("*"))
            print(
                f"year {(half + 1) / 2}: "
                f"{(time.process_time() - start) / HALF_YEAR * 1e3:.0f} ms a day, "
                f"{psutil.Process().memory_info().rss / 1e6:.0f} MB of memory, "
                f"{cache / 1e6:.0f} MB of cache, {len(writer.state.candidates)} candidates",
                flush=True,
            )


if __name__ == "__main__":
    main()
