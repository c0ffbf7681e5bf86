"""Reducing a ring map to sub-bands, against only reading the chunks that it needs.

    python -m benchmarks.band_average [--gigabytes 8] [--workers 2] [--folder SCRATCH] [--uneven]

The file has CHIME's axes, compression and each of its two chunk shapes in turn. As in CHIME's
data, a third of the channels are flagged, but every chunk of XX and YY holds some that are not.
A sub-band has as many channels as in CHIME's whole band, so a smaller file has fewer sub-bands.
Weights do not vary along el, as draco writes them, unless ``--uneven`` is given.
Both sides run on the same started workers with the file in the page cache, which is the hardest
case for the ratio: a slow disk would add the same time to both.
"""

import argparse
import json
import math
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np

from slowglow.pipeline.cluster import Cluster
from slowglow.pipeline.readers import inspect, read
from slowglow.schemas.inputs import SUB_BANDS, InputSettings

from .measure import PeakMemory

CHUNK_SHAPES = ((32, 512, 512), (64, 128, 128))
N_FREQ, N_RA, N_EL = 1024, 4096, 512
POLS = (b"XX", b"reXY", b"imXY", b"YY")
LEAST_CHANNELS = 2 * N_FREQ // SUB_BANDS
ROUNDS = 3

Shape = tuple[int, int, int]
"""Frequency, RA and el."""


def run(
    folder: Path, cluster: Cluster, gigabytes: float = 8, uneven: bool = False
) -> dict[str, float]:
    """Figures for a file whose map and weights hold at least so much, uncompressed.

    Keys that depend on the chunk shape end in it, as in ``ratio_32x512x512``; ``ratio`` and
    ``peak_gb`` are the worse of the two.
    """
    bytes_a_sample = 2 * len(POLS) * 8
    strips = math.ceil(gigabytes * 1e9 / (bytes_a_sample * LEAST_CHANNELS * 512 * N_EL))
    n_ra = min(512 * strips, N_RA)
    shape = (LEAST_CHANNELS * math.ceil(512 * strips / n_ra), n_ra, N_EL)
    figures = {"gigabytes": bytes_a_sample * math.prod(shape) / 1e9, "channels": float(shape[0])}
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        path = Path(scratch).absolute() / "ringmap_lsd_3000.h5"
        for chunk in CHUNK_SHAPES:
            _write(path, shape, chunk, uneven)
            for name, value in _measure(path, shape, cluster).items():
                figures[f"{name}_{'x'.join(map(str, chunk))}"] = value
                if name in ("ratio", "peak_gb"):
                    figures[name] = max(value, figures.get(name, 0))
    return figures


def _measure(path: Path, shape: Shape, cluster: Cluster) -> dict[str, float]:
    settings = InputSettings(sub_bands=SUB_BANDS * shape[0] // N_FREQ)
    strips = [(path, pol, ra) for ra in range(0, shape[1], 512) for pol in (0, 3)]

    def average() -> None:
        day = read(inspect(path, settings), settings, cluster)
        assert day.sub_weight is not None and day.sub_weight.all() and day.weight.all()

    def only_read() -> None:
        assert sum(cluster.map(_read_strip, strips)) == 4 * math.prod(shape)

    with PeakMemory() as memory:  # this also warms up; sampling would slow the timed rounds
        average()
    rounds = [(_seconds(only_read), _seconds(average)) for _ in range(ROUNDS)]
    read_s, average_s = np.median(rounds, axis=0).tolist()
    return {
        "file_gb": path.stat().st_size / 1e9,
        "read_s": read_s,
        "average_s": average_s,
        "ratio": average_s / read_s,
        "peak_gb": memory.gigabytes,
        "extrapolated_1024_channels_s": average_s * N_FREQ * N_RA / (shape[0] * shape[1]),
    }


def _seconds(work: Callable[[], None]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _read_strip(task: tuple[Path, int, int]) -> int:
    """Decompress each chunk of one polarisation and 512 RA samples into one reused buffer."""
    path, pol, ra = task
    values = 0
    with h5py.File(path, rdcc_nbytes=0) as file:
        for data, lead in ((file["map"], (0, pol)), (file["weight"], (pol,))):
            buffer = np.empty(data.chunks)
            box = (*(slice(i, i + 1) for i in lead), *np.s_[:, ra : ra + 512, :])
            for chunk in data.iter_chunks(box):
                data.read_direct(buffer, chunk)
                values += buffer.size
    return values


def _write(path: Path, shape: Shape, chunk: Shape, uneven: bool) -> None:
    """One chunk of each dataset is compressed and then stored everywhere, to save minutes."""
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.5e4, 2e4, (*chunk[:2], chunk[2] if uneven else 1)) * np.ones(chunk)
    weight[::3] = 0
    with h5py.File(path, "w") as file:
        file.attrs.update(lsd=3000, slowglow_patch=True)
        file["index_map/pol"] = np.array(POLS)
        file["index_map/freq"] = 800 - 400 / N_FREQ * np.arange(shape[0])
        file["index_map/ra"] = 360 / N_RA * np.arange(shape[1])
        file["index_map/el"] = np.linspace(-1, 1, shape[2])
        for name, axes, lead, values in (
            ("map", ["beam", "pol"], (1, len(POLS)), rng.normal(0, 0.01, chunk)),
            ("weight", ["pol"], (len(POLS),), weight),
        ):
            chunks = (*[1] * len(lead), *chunk)
            data = file.create_dataset(
                name, (*lead, *shape), "f8", chunks=chunks, **hdf5plugin.Bitshuffle(cname="lz4")
            )
            data.attrs["axis"] = [*axes, "freq", "ra", "el"]
            # Single precision stands in for the truncation that makes real maps compress.
            data[tuple(map(slice, chunks))] = values.astype(np.float32).reshape(chunks)
            file.flush()
            _, packed = data.id.read_direct_chunk((0,) * data.ndim)
            for origin in product(*map(range, [0] * data.ndim, data.shape, chunks)):
                data.id.write_direct_chunk(origin, packed)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the band average of a large ring map.")
    parser.add_argument("--gigabytes", type=float, default=8, help="uncompressed size, at least")
    parser.add_argument("--workers", type=int, help="default: one a core")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()))
    parser.add_argument("--uneven", action="store_true", help="weights that vary along el")
    arguments = parser.parse_args()
    with Cluster(workers=arguments.workers) as cluster:
        figures = run(arguments.folder, cluster, arguments.gigabytes, arguments.uneven)
    print(json.dumps(figures, indent=2))


if __name__ == "__main__":
    main()
