"""The paper grid's speed figures, each beside its baseline in the same run.

    python -m benchmarks.speed FOLDER [--only plain calibrated sunlit] [--release PYTHON]

``--release`` is the interpreter of an earlier release's environment, which is given the same maps.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import backfill
from benchmarks.baseline import baseline
from benchmarks.measure import FillingWriter, PeakMemory
from slowglow import Cluster, Config, Survey
from slowglow.pipeline.process.runtime import prepare_process
from slowglow.pipeline.simulation.formats import file_name, write_day
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.grid import PAPER_GRID
from slowglow.schemas.simulation import ALL_FAULTS, AfterglowSettings, SkySettings
from slowglow.stages.search.scoring import true_source
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.sky import Sky

WORKERS, YEAR, STEPS, DAYS = 2, 365, 16, 400
"""A daily step is the mean of `STEPS` days: whole cycles of the bins, with their weekly work."""
FAULTS = ALL_FAULTS - {"scintillation", "sun"}


def make_sky(faults=frozenset()):
    """Enough afterglows for 1000 live candidates after a year, and spare days to time."""
    kind, snr = ("realistic", (60, 600)) if faults else ("paper", (6, 100))
    settings = SkySettings(grid=PAPER_GRID, days=DAYS, seed=8, sky=kind, faults=faults)
    wanted = AfterglowSettings(
        count=1050, snr_range=snr, min_separation_beams=4, merger_range=(0, 0.75)
    )
    found = draw_injections(settings, wanted)
    found = replace(found, flux_mjy=np.pad(found.flux_mjy, ((0, 0), (0, 200)), mode="edge"))
    return Sky(settings.model_copy(update={"days": DAYS + 200}), found)


def next_day(writer, sky):
    return int(np.argmin(np.abs(sky.mjd - writer.state.days[-1].mjd))) + 1 if writer.exists else 0


def add_days(writer, sky, numbers):
    """Seconds for each day, without the simulation of its map."""
    seconds = []
    for day in filter(None, map(sky.day, numbers)):
        start = time.perf_counter()
        writer.add(day)
        seconds.append(time.perf_counter() - start)
    return seconds


def show(label, text):
    print(f"{label:39} {text}", flush=True)


def run(python, *arguments):
    """Seconds, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run([python, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start, done.stdout


def against_baseline(root, sky, step):
    """The better of two runs, so that the cube is in the page cache."""
    with Cluster(workers=WORKERS) as cluster:
        whole = min(baseline(Snapshot.of(root).window, cluster) for _ in range(2))
    show("  baseline", f"{whole:.1f} s: {whole / step:.1f} times the step")
    found = Survey(root).candidates()
    real = true_source(found, sky.injections.vectors) >= 0
    for label, wanted in (("afterglows", True), ("other candidates", False)):
        chosen = [one for one, true in zip(found, real, strict=True) if true == wanted]
        alerted = sum(one.n_alerts > 0 for one in chosen)
        show(f"  {label}", f"{dict(Counter(one.state for one in chosen))}, {alerted} ever alerted")


def cold_starts(python, root, sky):
    maps, day = root.with_name("maps"), sky.day(YEAR + STEPS + 1)
    shutil.rmtree(maps, ignore_errors=True)
    maps.mkdir()
    write_day(maps / file_name(day.grid, day.mjd, "h5"), day, "h5", sky.settings.seed)
    ingest = ("ingest", root, maps)
    for label, command, n in (
        ("a day", ingest, 1),
        ("nothing", ingest, 7),
        ("--help", ["--help"], 7),
    ):
        seconds = np.median([run(python, "-m", "slowglow", *command)[0] for _ in range(n)])
        show(f"  from the command line: {label}", f"{seconds:.2f} s")


def streamed(folder, name, pythons):
    """A year from an empty survey with a search after every day, and then the daily step."""
    sky, days = make_sky(FAULTS if name == "calibrated" else frozenset()), folder / f"{name}-days"
    if not days.exists():
        backfill.save(filter(None, map(sky.day, range(YEAR + STEPS))), days)
    for python in pythons:
        shutil.rmtree(root := folder / name, ignore_errors=True)
        flags = ["--plain"] * (name == "plain")
        seconds = json.loads(run(python, backfill.__file__, days, root, *flags)[1])
        step = np.mean(seconds[-STEPS:])
        show(f"{name}, {python}", f"year {sum(seconds[:-STEPS]):.0f} s, daily step {step:.2f} s")
        if python == sys.executable:
            against_baseline(root, sky, step)
        if name == "plain":
            cold_starts(python, root, sky)
    shutil.rmtree(days)


def sunlit(folder):
    """The window is filled without a search. A later run carries on from it."""
    root, sky = folder / "sunlit", make_sky(FAULTS | {"sun"})
    with Cluster(workers=WORKERS) as cluster:
        with closing(FillingWriter(root, Config(), cluster, durable=False)) as writer:
            add_days(writer, sky, range(next_day(writer, sky), YEAR))
        with closing(Writer(root, Config(), cluster)) as writer:
            first = next_day(writer, sky)
            with PeakMemory(0.5) as memory:
                add_days(writer, sky, range(first, first + 2))
            step = np.mean(add_days(writer, sky, range(first + 2, first + 2 + STEPS)))
    show("sunlit", f"daily step {step:.2f} s, {memory.gigabytes:.1f} GB")
    against_baseline(root, sky, step)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = ["plain", "calibrated", "sunlit"]
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--release", nargs=1, default=[], metavar="PYTHON")
    options = parser.parse_args()
    prepare_process()
    (folder := options.folder.absolute()).mkdir(parents=True, exist_ok=True)
    for name in options.only:
        if name == "sunlit":
            sunlit(folder)
        else:
            streamed(folder, name, [*options.release, sys.executable])


if __name__ == "__main__":
    main()
