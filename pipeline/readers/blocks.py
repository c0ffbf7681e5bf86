"""Band-averaging a file in blocks of whole chunks.

One task sums one polarisation of one tile of sky over the band, channel by channel. Every pixel's
sum is thus made in the same order whatever the chunks, the format or the number of workers.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, product
from pathlib import Path

import numpy as np

from ...schemas.base import Floats
from ...schemas.errors import MapError
from ...stages.sky.band_average import accumulate, weighted_mean
from ..cluster import Cluster
from ..process.progress import track
from .containers import open_container
from .refusal import COPY_AGAIN, refusing
from .spectral import Block, SpectralMap

LOCAL_VALUES = 2**24
"""Up to this many values are read sooner than a cluster starts."""

_BLOCK_VALUES = 2**20
_BATCH_VALUES = 2**24  # enough work to pay for a Dask task and for opening the file
_TILE_PIXELS = 2**18
_MAX_SHARED_VALUES = 2**25


@dataclass(frozen=True)
class Task:
    pol: slice
    twin: slice | None
    tile: dict[str, slice]
    channels: tuple[tuple[int, ...], ...]
    """The channels to use, in groups that are read together."""

    def blocks(self) -> Iterator[tuple[Block, tuple[int, ...]]]:
        for group in self.channels:
            yield {"pol": self.pol, "freq": slice(group[0], group[-1] + 1), **self.tile}, group


@dataclass(frozen=True)
class Plan:
    """``steps`` is the size of a block along the frequency axis and each sky axis."""

    path: Path
    sky: dict[str, int]
    pols: Sequence[int]
    channels: Sequence[int]
    steps: dict[str, int]

    def tasks(self) -> list[Task]:
        by_block = groupby(self.channels, lambda channel: channel // self.steps["freq"])
        groups = tuple(tuple(group) for _, group in by_block)
        cuts = (
            [slice(at, min(at + self.steps[axis], n)) for at in range(0, n, self.steps[axis])]
            for axis, n in self.sky.items()
        )
        pols = [slice(pol, pol + 1) for pol in self.pols]
        twins = pols[::-1] if len(pols) == 2 else [None]
        return [
            Task(pol, twin, dict(zip(self.sky, tile, strict=True)), groups)
            for tile in product(*cuts)
            for pol, twin in zip(pols, twins, strict=True)
        ]


def plan(path: Path, source: SpectralMap, pols: Sequence[int], channels: Sequence[int]) -> Plan:
    """Blocks of a few megabytes, or of one chunk if that is larger."""
    lengths = {"freq": 1} | source.flux.lengths
    axes = ("freq", *source.sky_axes)
    steps = {axis: min(source.flux.chunks.get(axis, 1), lengths[axis]) for axis in axes}
    if source.noise and set(source.sky_axes) <= set(source.noise.axes):
        shared = {
            axis: min(math.lcm(step, source.noise.chunks.get(axis, 1)), lengths[axis])
            for axis, step in steps.items()
        }
        steps = shared if math.prod(shared.values()) <= _MAX_SHARED_VALUES else steps
    for axis in reversed(axes):
        room = _BLOCK_VALUES // math.prod(steps.values())
        if axis != "freq":
            room = min(room, _TILE_PIXELS // math.prod(steps[a] for a in source.sky_axes))
        steps[axis] = min(steps[axis] * max(room, 1), lengths[axis])
    return Plan(path, {axis: lengths[axis] for axis in source.sky_axes}, pols, channels, steps)


def band_average(plan: Plan, cluster: Cluster) -> tuple[Floats, Floats]:
    """The mean and its weight in the file's unit, with the shape of its sky axes."""
    tasks = plan.tasks()
    shape = tuple(plan.sky.values())
    values = math.prod(shape) * len(plan.pols) * len(plan.channels)
    if values <= LOCAL_VALUES:
        results: Iterable[tuple[Floats, bool]] = _run(plan.path, tasks)
    else:
        size = max(1, len(tasks) * _BATCH_VALUES // values)
        batches = [tasks[at : at + size] for at in range(0, len(tasks), size)]
        done = cluster.imap(partial(_run, plan.path.absolute()), batches)
        results = chain.from_iterable(track(done, f"averaging {plan.path.name}", len(batches)))
    sums = np.zeros((2, *shape))
    weights_absent = False
    for (part, absent), task in zip(results, tasks, strict=True):
        sums[(slice(None), *task.tile.values())] += part
        weights_absent |= absent
    if weights_absent and not sums[0].any():
        raise MapError(f"{plan.path}: its weights are missing; {COPY_AGAIN}")
    return weighted_mean(sums)


def _run(path: Path, tasks: Sequence[Task]) -> list[tuple[Floats, bool]]:
    with refusing(path), open_container(path) as container:
        source = SpectralMap(container)
        return [_sum_band(source, task) for task in tasks]


def _sum_band(source: SpectralMap, task: Task) -> tuple[Floats, bool]:
    sums = np.zeros((2, *(part.stop - part.start for part in task.tile.values())))
    weights_absent = False
    for block, channels in task.blocks():
        flux, weight, absent = source.read(block, task.twin)
        if len(channels) < len(flux):
            chosen = np.subtract(channels, channels[0])
            flux, weight = flux[chosen], weight[chosen]
        accumulate(sums, flux, weight)
        weights_absent |= absent
        del flux, weight  # or two blocks would be in memory during the next read
    return sums, weights_absent
