"""The compiled pass over a map's samples, which must keep up with their decompression."""

import numpy as np

from ...schemas.base import Bools, Floats
from ..compiled import compiled_with
from .band_average import BLANK

_STRETCH = 2048
"""Pixels taken through all the channels together: long reads, with sums that stay in the cache."""


@compiled_with()
def gather(
    factors: Floats,
    flux: Floats,
    weight: Floats,
    band_sums: Floats,
    flux_sums: Floats,
    row_sums: Floats,
    pixel_sums: Floats,
    uneven: Bools,
) -> None:
    """Add channels, in order, to the sums of a sub-band's fit and of the band average.

    ``flux`` f is ``(channels, rows, n)``, ``weight`` w the same or ``(channels, rows, 1)``, and
    ``factors`` is ``(channels, 6)``: 1, Q₁, Q₂, Q₁², Q₁Q₂ and Q₂². ``band_sums`` gains w and wf,
    ``flux_sums`` f times the first three factors, and the weight sums all six and then 1/w, for
    each usable sample. These are ``row_sums`` ``(7, rows)`` for as long as a row has one weight a
    channel, as is usual along el. Once it is ``uneven``, they go on in ``pixel_sums``.
    """
    channels, rows, n = flux.shape
    w, wf, step = np.empty(n), np.empty(n), max(_STRETCH // n, 1)
    for start in range(0, rows, step):
        for channel in range(channels):
            q = factors[channel]
            for row in range(start, min(start + step, rows)):
                f, given = flux[channel, row], weight[channel, row]
                first, faults = given[0], 0
                for i in range(len(given)):
                    faults += given[i] != first
                if not faults and not 0 < first < np.inf:
                    continue
                for i in range(n):
                    faults += not abs(f[i]) < BLANK
                    w[i], wf[i] = first, first * f[i]
                if faults:
                    _take_usable(f, given, w, wf)
                    if not uneven[row]:
                        uneven[row] = True
                        for k in range(7):
                            pixel_sums[k, row] = row_sums[k, row]
                _add(band_sums[0, row], 1.0, w)
                _add(band_sums[1, row], 1.0, wf)
                if uneven[row]:
                    variance = pixel_sums[6, row]
                    for i in range(n):
                        good = w[i] > 0
                        variance[i] += 1 / w[i] if good else 0.0
                        w[i], wf[i] = (1.0, f[i]) if good else (0.0, 0.0)
                    for k in range(3):
                        _add(flux_sums[k, row], q[k], wf)
                    for k in range(6):
                        _add(pixel_sums[k, row], q[k], w)
                else:
                    for k in range(3):
                        _add(flux_sums[k, row], q[k], f)
                    for k in range(6):
                        row_sums[k, row] += q[k]
                    row_sums[6, row] += 1 / first


@compiled_with(inline="always")
def _take_usable(f: Floats, given: Floats, w: Floats, wf: Floats) -> None:
    if len(given) > 1:
        for i in range(len(w)):
            w[i] = given[i]
    for i in range(len(w)):
        good = (w[i] > 0) & (w[i] < np.inf) & (abs(f[i]) < BLANK)
        w[i], wf[i] = (w[i], w[i] * f[i]) if good else (0.0, 0.0)


@compiled_with(inline="always")
def _add(sums: Floats, factor: float, values: Floats) -> None:
    for i in range(len(sums)):
        sums[i] += factor * values[i]
