"""Time, memory and disk for a day of CHIME's whole grid, with 16 sub-bands.

python -m benchmarks.chime_day FOLDER [--days 14] [--workers 2] [--no-catalog]

The tenth day ends the warm-up and designs the filter. A later run carries on where this one stops.
To spare the simulator, the true sky is drawn on two days and interpolated between them. Noise,
gains, offsets, weights and flags are new each day.
"""

import argparse
import multiprocessing
import pickle
import time
from collections import Counter
from contextlib import closing
from functools import cached_property
from pathlib import Path

from slowglow import Cluster, Config
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.simulation import (
    CHIME_GRID,
    LIVELY_FAULTS,
    AfterglowSettings,
    ChimeSettings,
    SkySettings,
)
from slowglow.stages.simulation.chime_sky import ChimeSky
from slowglow.stages.simulation.draw import draw_injections

from .measure import PeakMemory

DAYS = 14
CATALOGUE_LIMIT_MJY = 3.8
"""Deep enough for two million sources."""
SETTINGS = SkySettings(
    chime=ChimeSettings(channels=16),
    grid=CHIME_GRID,
    faults=LIVELY_FAULTS - {"missing_days", "timing"} | {"bright_sources", "glow"},
    days=DAYS,
    seed=201,
)


class Interpolated(ChimeSky):
    @cached_property
    def ends(self):
        return [ChimeSky.true_sky_mjy(self, day) for day in (0, DAYS - 1)]

    def true_sky_mjy(self, day):
        first, last = self.ends
        return first + day / (DAYS - 1) * (last - first)


def simulate(folder):
    afterglows = AfterglowSettings.of_test_patch((20, 200), count=100)
    sky = Interpolated(SETTINGS, draw_injections(SETTINGS, afterglows))
    for day in range(DAYS):
        (folder / f"{day}.pickle").write_bytes(pickle.dumps(sky.day(day)))
    (folder / "catalog.pickle").write_bytes(pickle.dumps(sky.catalog(CATALOGUE_LIMIT_MJY)))


def gigabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=DAYS, choices=range(DAYS + 1))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--no-catalog", action="store_true")
    options = parser.parse_args()
    folder, survey = options.folder.absolute(), options.folder.absolute() / "survey"
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "catalog.pickle").exists():  # apart, so that its memory is not counted
        (simulator := multiprocessing.Process(target=simulate, args=(folder,))).start()
        simulator.join()
    catalog = pickle.loads((folder / "catalog.pickle").read_bytes())
    catalog = None if options.no_catalog else catalog
    print(f"{0 if catalog is None else len(catalog.ra):,} catalogued sources", flush=True)
    with (
        Cluster(workers=options.workers) as cluster,
        closing(Writer(survey, Config(), cluster)) as writer,
    ):
        for number in range(len(writer.state.days) if writer.exists else 0, options.days):
            day = pickle.loads((folder / f"{number}.pickle").read_bytes())
            with PeakMemory(interval_s=0.5) as memory:
                start, cpu = time.perf_counter(), time.process_time()
                writer.add(day, catalog=catalog)
                seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
            disk = {part.name: round(gigabytes(part), 2) for part in survey.glob("c*")}
            states = dict(Counter(one.state for one in writer.state.candidates))
            print(
                f"day {number + 1}: {seconds:.1f} s, {cpu:.1f} s of the driver's CPU, "
                f"{memory.gigabytes:.1f} GB; disk in GB {disk}; candidates {states}",
                flush=True,
            )


if __name__ == "__main__":
    main()
