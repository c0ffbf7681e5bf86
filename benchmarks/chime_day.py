"""Time, memory and disk for a day of CHIME's whole grid, with 16 sub-bands and two million sources.

python -m benchmarks.chime_day FOLDER [--workers 2 1] [--days 2] [--scheduler ADDRESS]

The window is 62 single days, which are as many time bins as a year has. It is filled without a
search, and the next day designs the filter. Then so many ``--days`` are timed on each number of
workers, after one that starts them. A later run carries on where this one stops.

To spare the simulator, the true sky is drawn on three days and interpolated between them. Noise,
gains, offsets, weights and flags are new each day. Each simulated channel is declared as two, so
that the search also looks for flagged channels inside the sub-bands, as it must in real maps.
"""

import argparse
import multiprocessing
import pickle
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from slowglow import Band, Cluster, Config, load_config
from slowglow.pipeline.process.runtime import prepare_process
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

from .measure import FillingWriter, PeakMemory

FILLED, DAYS = 62, 85
KNOTS = (0, DAYS // 2, DAYS - 1)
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
    def __init__(self, folder):
        super().__init__(SETTINGS)
        self.knots = np.load(folder / "knots.npy", mmap_mode="r")

    def true_sky_mjy(self, day):
        shares = np.linalg.solve(np.vander(KNOTS).T, np.vander([day], len(KNOTS))[0])
        return np.tensordot(shares.astype(np.float32), self.knots, 1)

    def day(self, day):
        band = self.band
        pairs = np.add.outer(band.channel_mhz, [-1e-3, 1e-3]).ravel().tolist()
        doubled = Band(channel_mhz=pairs, sub_band=np.repeat(band.sub_band, 2).tolist())
        return replace(super().day(day), band=doubled)


def draw_sky(folder):
    afterglows = AfterglowSettings.of_test_patch((20, 200), count=100)
    sky = ChimeSky(SETTINGS, draw_injections(SETTINGS, afterglows))
    np.save(folder / "knots.npy", [sky.true_sky_mjy(day).astype(np.float32) for day in KNOTS])
    (folder / "catalog.pickle").write_bytes(pickle.dumps(sky.catalog(CATALOGUE_LIMIT_MJY)))


def fill(folder):
    sky, catalog = Interpolated(folder), pickle.loads((folder / "catalog.pickle").read_bytes())
    print(f"{len(catalog.ra):,} catalogued sources", flush=True)
    config = load_config(search={"window_days": FILLED})
    with closing(FillingWriter(folder / "survey", config, Cluster(workers=0), False)) as writer:
        for number in range(len(writer.state.days) if writer.exists else 0, FILLED):
            writer.add(sky.day(number), catalog=catalog)


def save_day(folder, number):
    (folder / "day.pickle").write_bytes(pickle.dumps(Interpolated(folder).day(number)))


def apart(work, *arguments):
    """In another process, so that its memory is not counted."""
    process = multiprocessing.get_context("spawn").Process(target=work, args=arguments)
    process.start()
    process.join()
    assert process.exitcode == 0


def gigabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def timed(folder, writer, label):
    apart(save_day, folder, len(writer.state.days))
    day = pickle.loads((folder / "day.pickle").read_bytes())
    with PeakMemory(interval_s=1) as memory:
        start, cpu = time.perf_counter(), time.thread_time()
        writer.add(day)
        seconds, cpu = time.perf_counter() - start, time.thread_time() - cpu
    disk = {part.name: round(gigabytes(part), 2) for part in writer.root.glob("c*")}
    print(
        f"day {len(writer.state.days)}, {label}: {seconds:.1f} s, of which {cpu:.1f} s serial; "
        f"{memory.gigabytes:.1f} GB; disk in GB {disk}; "
        f"candidates {dict(Counter(one.state for one in writer.state.candidates))}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--workers", type=int, nargs="+", default=[2, 1])
    parser.add_argument("--scheduler", help="instead of local workers")
    options = parser.parse_args()
    prepare_process()
    folder = options.folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "catalog.pickle").exists():
        apart(draw_sky, folder)
    apart(fill, folder)
    for workers in [None] if options.scheduler else options.workers:
        with (
            Cluster(options.scheduler, workers) as cluster,
            closing(Writer(folder / "survey", Config(), cluster)) as writer,
        ):
            for _ in range(1 + options.days):
                timed(folder, writer, options.scheduler or f"{workers} workers")


if __name__ == "__main__":
    main()
