"""The time and memory of `slowglow ingest` against TraP's, on the same simulated images.

python benchmarks/images_speed.py FOLDER --trap PATH/trap-run
python benchmarks/images_speed.py FOLDER --trap PATH/trap-run --images 8 --size 512

The images stay in the folder for the next run: 2 GB of them by default. They hold as many steady
sources for their area as any simulated field. Both programs get one core unless --workers is given.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from board.searches import run_trap
from measure import PeakMemory


def slowglow(*arguments):
    command = [sys.executable, "-m", "slowglow", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=sys.stderr)


def timed(name, work, *arguments):
    start = time.perf_counter()
    with PeakMemory() as memory:
        work(*arguments)
    seconds = time.perf_counter() - start
    print(f"{name}: {seconds:.0f} s, {memory.gigabytes:.2f} GB at the peak", flush=True)
    return seconds


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trap", type=Path, metavar="PROGRAM", help="the path of trap-run")
    parser.add_argument("--images", type=int, default=30)
    parser.add_argument("--size", type=int, default=4096, help="pixels a side")
    parser.add_argument("--workers", type=int, default=0, help="and as many threads for TraP")
    parser.add_argument("--plain", action="store_true", help="time the statistic alone")
    options = parser.parse_args()
    images = options.folder / f"{options.images}-of-{options.size}"
    flags = f"--grid image:{options.size}x{options.size} --days {7 * options.images} --seed 301"
    slowglow("simulate", images, "--telescope", "images", "--cadence-days", 7, *flags.split())
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        ingest = "ingest", Path(scratch, "survey"), images, "--workers", options.workers
        ours = timed("slowglow", slowglow, *ingest, *["--plain"] * options.plain)
        if options.trap:
            trap = options.trap, images, Path(scratch, "trap"), max(options.workers, 1)
            print(f"slowglow takes {ours / timed('TraP', run_trap, *trap):.2f} of TraP's time")


if __name__ == "__main__":
    main()
