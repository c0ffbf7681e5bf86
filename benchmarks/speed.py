"""Every speed figure, each beside its baseline in the same run, with peak memory.

    python -m benchmarks.speed FOLDER                # everything; allow 80 GB of disk
    python -m benchmarks.speed FOLDER --only plain   # or calibrated, sunlit, chime, tenfold, band

Surveys are left in FOLDER, and a later run carries on from them instead of building them again.
"""

import argparse
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import band_average
from benchmarks.baseline import baseline
from benchmarks.measure import FillingWriter, PeakMemory
from slowglow import Cluster, Config, RingGrid, Survey
from slowglow.pipeline.process.runtime import prepare_process
from slowglow.pipeline.simulation.formats import file_name, write_day
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.grid import PAPER_GRID
from slowglow.schemas.simulation import ALL_FAULTS, AfterglowSettings, SkySettings
from slowglow.stages.search.scoring import true_source
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.injections import Injector, best_window_snr
from slowglow.stages.simulation.sky import Sky

WORKERS, STEPS, DAYS = 2, 16, 400
FAULTS = ALL_FAULTS - {"scintillation", "sun"}


def make_sky(grid=PAPER_GRID, faults=frozenset()):
    """Enough afterglows for 1000 live candidates by day 400, and spare days to time."""
    kind, snr = ("realistic", (60, 600)) if faults else ("paper", (6, 100))
    settings = SkySettings(grid=grid, days=DAYS, seed=8, sky=kind, faults=faults)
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


def fill(root, sky, config, numbers, cluster):
    with closing(FillingWriter(root, config, cluster, durable=False)) as writer:
        first = next_day(writer, sky)
        add_days(writer, sky, [number for number in numbers if number >= first])


def daily_step(root, sky, workers=WORKERS, steps=STEPS):
    """The mean over whole 8-day cycles, after two days that start the cluster and the caches."""
    with Cluster(workers=workers) as cluster, closing(Writer(root, Config(), cluster)) as writer:
        first = next_day(writer, sky)
        with PeakMemory(0.5) as memory:
            add_days(writer, sky, range(first, first + 2))
        seconds = add_days(writer, sky, range(first + 2, first + 2 + steps))
    live = sum(candidate.state == "active" for candidate in writer.state.candidates)
    return float(np.mean(seconds)), memory.gigabytes, live


def best_baseline(root):
    """The better of two runs, so that the cube is in the page cache."""
    with Cluster(workers=WORKERS) as cluster:
        runs = [baseline(Snapshot.of(root).window, cluster, WORKERS) for _ in range(2)]
    return min(run[0] for run in runs), min(run[1] for run in runs)


def show(label, text):
    print(f"{label:46}{text}", flush=True)


def completeness(root, sky):
    settings, truth = sky.settings, sky.injections
    injector = Injector(truth, settings.grid, sky.beam, sky.mjd)
    curves = injector.light_curves_mjy(injector.brightest_pixels())[:, :DAYS]
    bright = best_window_snr(curves, np.array(settings.sigma_mjy**-2)) >= 9
    source = true_source(Survey(root).candidates(), truth.vectors)
    times = Counter(np.bincount(source[source >= 0], minlength=len(truth))[bright].tolist())
    show(
        "Found once, of those with ideal S/N ≥ 9",
        f"{times[1]} of {bright.sum()}; missed {times[0]}",
    )
    show("False candidates in 400 days", int((source < 0).sum()))


def command(*arguments):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "slowglow", *map(str, arguments)], check=True, capture_output=True
    )
    return time.perf_counter() - start


def cold_starts(root, sky):
    maps = root.with_name("maps")
    shutil.rmtree(maps, ignore_errors=True)
    maps.mkdir()
    with closing(Writer(root, Config(), Cluster(workers=0))) as writer:
        first = next_day(writer, sky)
    seconds = []
    for number in range(first, first + 3):
        day = sky.day(number)
        write_day(maps / file_name(day.grid, day.mjd, "h5"), day, "h5", sky.settings.seed)
        with PeakMemory(0.5) as memory:
            seconds.append(command("ingest", root, maps))
    show("Cold one-day ingest", f"{np.median(seconds):.2f} s, {memory.gigabytes:.2f} GB")
    show(
        "  with nothing new",
        f"{np.median([command('ingest', root, maps) for _ in range(3)]):.2f} s",
    )
    show("  --help", f"{np.median([command('--help') for _ in range(3)]):.2f} s")


def plain(folder):
    root, sky, backfill = folder / "plain", make_sky(), None
    if not root.exists():
        with (
            Cluster(workers=WORKERS) as cluster,
            closing(Writer(root, Config(plain=True), cluster)) as writer,
        ):
            backfill = add_days(writer, sky, range(DAYS))[:365]
        completeness(root, sky)
    step, gigabytes, live = daily_step(root, sky)
    whole, arithmetic = best_baseline(root)
    show("Batch baseline", f"{whole:.2f} s, of which arithmetic {arithmetic:.2f} s")
    show(
        f"Daily step, plain, {live} live candidates",
        f"{step:.2f} s, {whole / step:.1f}× faster, {gigabytes:.2f} GB",
    )
    if backfill:
        ratio = arithmetic / np.mean(backfill)
        show(
            "Backfill of a year",
            f"{sum(backfill):.0f} s, {ratio:.1f}× faster a day than the arithmetic",
        )
    show("Two workers against one: daily step", f"{daily_step(root, sky, 1)[0] / step:.2f}×")
    searches = [command("search", root, "--workers", workers) for workers in (1, WORKERS)]
    show("  slowglow search", f"{searches[0] / searches[1]:.2f}× ({searches[1]:.1f} s)")
    cold_starts(root, sky)


def calibrated(folder, name, faults, build_only=False):
    root, sky = folder / name, make_sky(faults=faults)
    with Cluster(workers=WORKERS) as cluster:
        fill(root, sky, Config(), range(370), cluster)
    if not build_only:
        step, gigabytes, live = daily_step(root, sky)
        whole = best_baseline(root)[0]
        show("Batch baseline", f"{whole:.2f} s")
        show(
            f"Daily step, {name}, {live} live candidates",
            f"{step:.2f} s, {whole / step:.1f}× faster, {gigabytes:.2f} GB",
        )
        found = Survey(root).candidates()
        false = true_source(found, sky.injections.vectors) < 0
        states = Counter(one.state for one, bad in zip(found, false, strict=True) if bad)
        show("  candidates that are no afterglow", dict(states))
        show("Two workers against one: daily step", f"{daily_step(root, sky, 1, 8)[0] / step:.2f}×")


def first_fortnight(root, sky):
    """Seconds and peak memory of a default survey's warm-up and first refits."""
    shutil.rmtree(root, ignore_errors=True)
    with (
        Cluster(workers=WORKERS) as cluster,
        closing(Writer(root, Config(), cluster)) as writer,
        PeakMemory(0.25) as memory,
    ):
        seconds = sum(add_days(writer, sky, range(14)))
    shutil.rmtree(root)
    return seconds, memory.gigabytes


def scaled(folder, name, grid, build_only=False):
    """To spare the disk, both surveys hold every fourth day: as many bins, but thinner."""
    figures = []
    for label, each in (("sparse", PAPER_GRID), (name, grid)):
        sky = make_sky(each)
        fill(
            folder / label,
            sky,
            Config(plain=True),
            [*range(0, 352, 4), *range(352, 370)],
            Cluster(workers=0),
        )
        if not build_only:
            step = daily_step(folder / label, sky, steps=8)[:2]
            figures.append((step, first_fortnight(folder / "young", sky)))
    if build_only:
        return
    show(f"{grid.n_ra} × {grid.n_el}", f"{grid.n_pixels / PAPER_GRID.n_pixels:.1f}× the pixels")
    labels = ("  daily step, plain", "  first 14 days, calibrated")
    for label, (small, _), (large, gigabytes) in zip(labels, *figures, strict=True):
        show(label, f"{large:.2f} s, {large / small:.1f}× the time, {gigabytes:.2f} GB")


def band(folder):
    with Cluster(workers=WORKERS) as cluster:
        show(
            "Band average of 8 GB",
            {k: round(v, 2) for k, v in band_average.run(folder, cluster).items()},
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--only", nargs="+", choices=["plain", "calibrated", "sunlit", "chime", "tenfold", "band"]
    )
    parser.add_argument("--build-only", action="store_true", help="fill the surveys; time nothing")
    options = parser.parse_args()
    prepare_process()
    folder, build = options.folder.absolute(), options.build_only
    folder.mkdir(parents=True, exist_ok=True)
    parts = {
        "plain": lambda: build or plain(folder),
        "calibrated": lambda: calibrated(folder, "calibrated", FAULTS, build),
        "sunlit": lambda: calibrated(folder, "sunlit", FAULTS | {"sun"}, build),
        "chime": lambda: scaled(folder, "chime", RingGrid.regular(4096, 512), build),
        "tenfold": lambda: scaled(folder, "tenfold", RingGrid.regular(4456, 1616), build),
        "band": lambda: build or band(folder),
    }
    for name in options.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
