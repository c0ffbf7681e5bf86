"""The batch baseline: read the window from the cube, then three float32 matrix products a block.

It is written as a careful NumPy user would: through zarr, a task for each chunk of the sky, blocks
that fit the cache, and no temporary that can be avoided.
"""

import time
from functools import partial

import numpy as np
import zarr

_BLOCK = 1024


def _tile(path, slots, templates, rows):
    cube = zarr.open_group(path, mode="r")
    flux_array, weight_array = cube["flux"], cube["weight"]
    level = np.nan_to_num(flux_array[slots[0], rows].ravel())
    flux, weight = np.empty((2, len(slots), level.size), np.float32)
    for i, slot in enumerate(slots):
        np.subtract(flux_array[slot, rows].ravel(), level, out=flux[i], casting="unsafe")
        weight[i] = weight_array[slot, rows].ravel()
        np.copyto(flux[i], 0, where=weight[i] == 0)

    shapes = (templates - templates.mean(axis=1, keepdims=True)).astype(np.float32)
    squares, best = shapes**2, np.empty(level.size, np.float32)
    with np.errstate(all="ignore"):
        for block in (slice(i, i + _BLOCK) for i in range(0, level.size, _BLOCK)):
            w = weight[:, block]
            wx, total = w * flux[:, block], w.sum(axis=0)
            wx -= w * (wx.sum(axis=0) / total)
            snr, mean, power = shapes @ wx, shapes @ w, squares @ w
            mean *= mean
            mean /= total
            power -= mean
            snr /= np.sqrt(power, out=power)
            best[block] = snr.max(axis=0)
    return int((best > np.sqrt(2 * 19.1)).sum())


def baseline(window, cluster):
    """Its time in seconds."""
    folder = window.folder
    step = folder.tile_pixels // folder.grid.n_ra
    rows = [slice(tile * step, (tile + 1) * step) for tile in folder.tiles]
    slots = [day.slot for day in window.days]
    start = time.perf_counter()
    cluster.map(partial(_tile, folder.root / "cube.zarr", slots, window.templates), rows)
    return time.perf_counter() - start
