"""Reducing a file to its band average and sub-bands, in blocks of whole chunks.

One task sums one polarisation of one tile of sky over the band, channel by channel. Every pixel's
sum is thus made in the same order whatever the chunks, the format or the number of workers.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby, product
from pathlib import Path
from types import EllipsisType

import numpy as np

from ...schemas.band import Band
from ...schemas.base import Floats
from ...schemas.errors import MapError
from ...stages.sky.band_average import accumulate, weighted_mean
from ...stages.sky.sub_bands import BandReduction, mean_of_polarisations
from ..cluster import Cluster
from ..process.progress import track
from .formats import open_container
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
class Selection:
    """What to use of a file. ``channels`` are in the order of the band, if that is known."""

    pols: Sequence[int]
    channels: Sequence[int]
    band: Band | None

    @property
    def split_band(self) -> Band | None:
        """The band, if it has sub-bands to make."""
        return self.band if self.band and self.band.n_sub_bands > 1 else None


@dataclass(frozen=True)
class _Part:
    """A task's result, as in ``BandReduction``."""

    sums: Floats
    sub_bands: Floats | None
    weights_absent: bool


@dataclass(frozen=True)
class Plan:
    """``steps`` is the size of a block along the frequency axis and each sky axis."""

    path: Path
    sky: dict[str, int]
    chosen: Selection
    steps: dict[str, int]

    def tasks(self) -> list[Task]:
        by_block = groupby(sorted(self.chosen.channels), lambda at: at // self.steps["freq"])
        groups = tuple(tuple(group) for _, group in by_block)
        cuts = (
            [slice(at, min(at + self.steps[axis], n)) for at in range(0, n, self.steps[axis])]
            for axis, n in self.sky.items()
        )
        pols = [slice(pol, pol + 1) for pol in self.chosen.pols]
        twins = pols[::-1] if len(pols) == 2 else [None]
        return [
            Task(pol, twin, dict(zip(self.sky, tile, strict=True)), groups)
            for tile in product(*cuts)
            for pol, twin in zip(pols, twins, strict=True)
        ]


def plan(path: Path, source: SpectralMap, chosen: Selection) -> Plan:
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
    return Plan(path, {axis: lengths[axis] for axis in source.sky_axes}, chosen, steps)


def reduce_band(plan: Plan, cluster: Cluster) -> tuple[Floats, Floats | None]:
    """Flux and weight in the file's unit: of the band, and of its sub-bands if it has several.

    The shapes are ``(2, *sky)`` and ``(2, sub-bands, *sky)``.
    """
    tasks, chosen, shape = plan.tasks(), plan.chosen, tuple(plan.sky.values())
    values = math.prod(shape) * len(chosen.pols) * len(chosen.channels)
    if values <= LOCAL_VALUES:
        parts: Iterable[_Part] = _run(plan.path, chosen, tasks)
    else:
        size = max(1, len(tasks) * _BATCH_VALUES // values)
        batches = [tasks[at : at + size] for at in range(0, len(tasks), size)]
        done = cluster.imap(partial(_run, plan.path.absolute(), chosen), batches)
        parts = chain.from_iterable(track(done, f"averaging {plan.path.name}", len(batches)))
    sums, band = np.zeros((2, *shape)), chosen.split_band
    sub_bands = np.empty((2, band.n_sub_bands, *shape), np.float32) if band else None
    weights_absent, fits = False, []
    for part, task in zip(parts, tasks, strict=True):
        tile: tuple[EllipsisType | slice, ...] = (..., *task.tile.values())
        sums[tile] += part.sums
        weights_absent |= part.weights_absent
        if sub_bands is not None and part.sub_bands is not None:
            fits.append((part.sub_bands[0], part.sub_bands[1]))
            if len(fits) == len(chosen.pols):  # a tile's polarisations follow each other
                sub_bands[0][tile], sub_bands[1][tile] = mean_of_polarisations(fits)
                fits.clear()
    if weights_absent and not sums[0].any():
        raise MapError(f"{plan.path}: its weights are missing; {COPY_AGAIN}")
    return np.array(weighted_mean(sums)), sub_bands


def _run(path: Path, chosen: Selection, tasks: Sequence[Task]) -> list[_Part]:
    with refusing(path), open_container(path) as container:
        source = SpectralMap(container)
        return [_reduce_tile(source, chosen, task) for task in tasks]


def _reduce_tile(source: SpectralMap, chosen: Selection, task: Task) -> _Part:
    pixels = tuple(part.stop - part.start for part in task.tile.values())
    split = BandReduction(band, pixels) if (band := chosen.split_band) else None
    sums = split.sums if split else np.zeros((2, *pixels))
    places = {channel: place for place, channel in enumerate(chosen.channels)}
    weights_absent = False
    for block, channels in task.blocks():
        flux, weight, absent = source.read(block, task.twin)
        if len(channels) < len(flux):
            wanted = np.subtract(channels, channels[0])
            flux, weight = flux[wanted], weight[wanted]
        if split:
            split.add([places[channel] for channel in channels], flux, weight)
        else:
            accumulate(sums, flux, weight)
        weights_absent |= absent
        del flux, weight  # or two blocks would be in memory during the next read
    return _Part(sums, split.maps if split else None, weights_absent)
