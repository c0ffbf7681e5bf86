"""A year of CHIME's cube on disk, from one synthetic day for each kind of weight."""

import tempfile
import time
from pathlib import Path

import numpy as np

from slowglow import Band, RingGrid
from slowglow.pipeline.store import cube
from slowglow.pipeline.store.folder import Folder

GRID, SUB_BANDS = RingGrid.regular(4096, 512), 16
BAND = Band(channel_mhz=np.linspace(400, 800, SUB_BANDS), sub_band=range(SUB_BANDS))


def main():
    rng = np.random.default_rng(201)
    flux = 300 * rng.standard_normal((SUB_BANDS, GRID.n_pixels), np.float32)
    along_ra = rng.uniform(0.5, 1, (SUB_BANDS, 1, GRID.n_ra)).astype(np.float32)
    factors = {
        "the same along el": np.ones((GRID.n_el, 1)),
        "smooth along el": 1 + 0.01 * np.array(GRID.el)[:, None] ** 2,
        "random": rng.uniform(0.5, 1, GRID.shape),
    }
    for kind, factor in factors.items():
        weight = (along_ra * factor.astype(np.float32)).reshape(flux.shape)
        with tempfile.TemporaryDirectory() as name:
            (folder := Folder.new(Path(name), GRID, BAND)).prepare()
            start = time.process_time()
            cube.write_day(folder, 0, flux[0], weight[0])
            cube.write_day(folder, 0, flux, weight, cube.SUB_BANDS)
            seconds = time.process_time() - start
            sizes = {
                array: sum(chunk.stat().st_size for _, chunk in cube.chunks(folder, [array]))
                for array in (*cube.AVERAGE, *cube.SUB_BANDS)
            }
        listed = ", ".join(f"{array} {365 * size / 1e9:.1f}" for array, size in sizes.items())
        print(f"weights {kind}: GB a year: {listed}; {seconds:.1f} s of CPU to write a day")


if __name__ == "__main__":
    main()
