"""Add saved days to a new survey on two workers, and print the seconds that each took, as JSON.

python benchmarks/backfill.py DAYS SURVEY [--plain]

It uses only the public API, so that `speed` can run it under any release on the same maps.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from slowglow import Beam, Cluster, Config, DayMap, RingGrid, Survey


def save(days, folder):
    folder.mkdir()
    for number, day in enumerate(days):
        about = {"grid": day.grid.model_dump(), "beam": day.beam.model_dump(), "mjd": day.mjd}
        values = {"flux": day.flux_mjy, "weight": day.weight.astype(np.float32)}
        np.savez(folder / f"{number:04}.npz", about=json.dumps(about), **values)


def load(path):
    with np.load(path) as saved:
        about = json.loads(saved["about"].item())
        grid, beam = RingGrid(**about["grid"]), Beam(**about["beam"])
        return DayMap(grid, about["mjd"], saved["flux"], saved["weight"], beam=beam, simulated=True)


def main(days, root, plain=False):
    seconds = []
    with Cluster(workers=2) as cluster, Survey(root, Config(plain=bool(plain)), cluster) as survey:
        for day in map(load, sorted(Path(days).iterdir())):
            start = time.perf_counter()
            survey.add(day)
            seconds.append(time.perf_counter() - start)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
