"""The dirty image of all the sources in one strip of declination, in a few transforms.

The response is band-limited and the same at every RA, so the cost need not grow with the sources:

1. They are spread on to nodes of RA and declination, at a few frequencies, and transformed along
   RA, as in a non-uniform FFT (Barnett, Magland and af Klinteberg 2019).
2. For each channel, a product with the transform of each node's track through the beam gives what
   the cylinders see at nodes of y, the direction cosine along them.
3. One matrix takes those to the map's rows, with all sidelobes and aliases.

The error is about a millionth of the brightest source.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...schemas.base import Floats, Ints
from ...schemas.simulation import CHIME_GRID
from ..compiled import compiled_with
from .chime_array import FEED_SPACING_M, FEEDS, LATITUDE, LIGHT_M_MHZ, Array

Spectra = NDArray[np.complex64]

SAMPLE = 2 * np.pi / CHIME_GRID.n_ra
NODE = 1 / 900
"""Radians of declination: four nodes to the finest fringe at 800 MHz."""

_TAPS, _SHARPNESS = 8, 18.4
"""Of the bell that spreads along RA and y. It is divided out again."""
_DEC_TAPS, _DEC_SHARPNESS = 16, 12.6
"""Of the tapered sinc that interpolates in declination."""
_TABLE_STEPS = 4096
_FARTHEST_HOUR_ANGLE = float(np.radians(128))
_HANDOVER_MODES = 60
_FAINTEST_MODE = 3e-7
"""A line is cut off where it falls below this for good, which halves the memory and the time."""


def _bell(offset: Floats, taps: int = _TAPS, sharpness: float = _SHARPNESS) -> Floats:
    return np.exp(sharpness * (np.sqrt(np.maximum(1 - (2 * offset / taps) ** 2, 0)) - 1))


def _bell_transform(cycles_per_node: Floats) -> Floats:
    offset = np.arange(-4 * _TAPS, 4 * _TAPS + 1) / 8
    return np.asarray(np.cos(2 * np.pi * cycles_per_node[:, None] * offset) @ _bell(offset) / 8)


def _tap_offsets(fraction: Floats, taps: int) -> Floats:
    """From a point to the nodes about it, the first of which is ``taps / 2 - 1`` below its own."""
    return np.arange(1 - taps // 2, 1 + taps // 2) - fraction[..., None]


_FRACTIONS = np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS
_RA_TABLE = _bell(_tap_offsets(_FRACTIONS, _TAPS))
_DEC_OFFSETS = _tap_offsets(_FRACTIONS, _DEC_TAPS)
_DEC_TABLE = np.sinc(_DEC_OFFSETS) * _bell(_DEC_OFFSETS, _DEC_TAPS, _DEC_SHARPNESS)


@compiled_with(fastmath=True)
def _spread(
    nodes: Floats, row: Floats, column: Floats, flux: Floats, dec_table: Floats, ra_table: Floats
) -> None:
    """Add ``flux[source, frequency]`` to ``nodes[dec, ra × frequency]``, from the first tap on."""
    n = flux.shape[1]
    line = np.empty(_TAPS * n, np.float32)
    for s in range(row.size):
        first_row, first_column = int(row[s]), int(column[s])
        at = (column[s] - first_column) * _TABLE_STEPS
        i = int(at)
        for tap in range(_TAPS):
            share = ra_table[i, tap] + (at - i) * (ra_table[i + 1, tap] - ra_table[i, tap])
            for q in range(n):
                line[tap * n + q] = share * flux[s, q]
        at = (row[s] - first_row) * _TABLE_STEPS
        i = int(at)
        for tap in range(_DEC_TAPS):
            part = np.float32(
                dec_table[i, tap] + (at - i) * (dec_table[i + 1, tap] - dec_table[i, tap])
            )
            target = nodes[first_row + tap, first_column * n :]
            for k in range(line.size):
                target[k] += part * line[k]


@compiled_with(fastmath=True)
def _follow(
    seen: Spectra, sky: Spectra, lines: Spectra, n_modes: Ints, origin: Ints, target: Ints
) -> None:
    """seen[target[i], p, m] += line(i, p)[m] · sky[origin[i], m], with the lines end to end."""
    start = 0
    for i in range(origin.size):
        source = sky[origin[i]]
        for p in range(2):
            out, line = seen[target[i], p], lines[start : start + n_modes[i, p]]
            start += line.size
            for m in range(line.size):
                out[m] += line[m] * source[m]


@dataclass(frozen=True)
class Tracks:
    """One channel's response to a strip. Each of ``lines`` joins a node of dec to a node of y."""

    lines: Spectra
    n_modes: Ints
    origin: Ints
    target: Ints
    to_rows: Floats
    """Shape ``(rows, nodes of y + 1)``; the last node carries the floor."""


class Strip:
    """Sources between two unfolded declinations, as ``n_columns`` samples of RA see them.

    Angles are in radians. No source may drift more than ``drift`` out of the strip.
    """

    def __init__(
        self,
        array: Array,
        dec_range: tuple[float, float],
        n_columns: int,
        mhz: Floats,
        drift: float,
    ) -> None:
        self.array, self.dec_range, self.n_columns = array, dec_range, n_columns
        pad = drift + NODE * (_DEC_TAPS // 2 + 1)
        self._dec = np.arange(dec_range[0] - pad, dec_range[1] + pad, NODE)
        sine = array.reach(mhz.min()) / np.abs(np.cos(self._dec)).min()
        hour_angle = np.arcsin(sine) if sine < 1 else _FARTHEST_HOUR_ANGLE
        self.reach = int(hour_angle / SAMPLE) + 1
        """In samples of RA."""
        length = fft.next_fast_len(n_columns + 2 * self.reach, real=True)
        self._length: int = min(length, CHIME_GRID.n_ra)
        modes = np.arange(self._modes(mhz.max()))
        self._unspread = (1 / _bell_transform(modes / (2 * self._length))).astype(np.float32)

    def _modes(self, mhz: float) -> int:
        """How many Fourier modes along RA the response fills."""
        cos_dec = np.abs(np.cos(self._dec)).max()
        along = 2 * np.pi * FEEDS * FEED_SPACING_M * mhz / LIGHT_M_MHZ * np.sin(LATITUDE)
        curving = along * min(cos_dec, self.array.reach(mhz))
        per_turn = self.array.fastest_fringe(mhz) * cos_dec + curving + _HANDOVER_MODES
        return min(int(per_turn * self._length / CHIME_GRID.n_ra) + 2, self._length // 2)

    def spectra(self, column: Floats, dec: Floats, flux_mjy: Floats) -> Spectra:
        """Step 1, shape ``(frequencies, dec nodes, modes)``, from ``flux_mjy[source, frequency]``.

        ``column`` is where each source transits, in samples after the first.
        """
        n, fine = flux_mjy.shape[1], 2 * self._length
        row = (dec - self._dec[0]) / NODE - (_DEC_TAPS // 2 - 1)
        if row.size and not 0 <= row.min() <= row.max() < self._dec.size - _DEC_TAPS + 1:
            raise ValueError("a source has drifted out of its strip")
        nodes = np.zeros((self._dec.size, fine + _TAPS, n), np.float32)
        first = (2 * column - (_TAPS // 2 - 1)) % fine
        _spread(nodes.reshape(len(nodes), -1), row, first, flux_mjy, _DEC_TABLE, _RA_TABLE)
        nodes[:, :_TAPS] += nodes[:, fine:]
        spectra = fft.rfft(np.moveaxis(nodes[:, :fine], 2, 0))[..., : self._unspread.size]
        return np.ascontiguousarray(spectra * self._unspread)

    def tracks(self, el: Floats, mhz: float) -> Tracks:
        """What steps 2 and 3 need; it is the same every day."""
        lags, n_dec = np.arange(-self.reach, self.reach + 1), self._dec.size
        node, lag = np.nonzero(self.array.sees(lags * SAMPLE, self._dec[:, None], mhz))
        lag = lags[lag]
        y, peak, floor = self.array.along_track(lag * SAMPLE, self._dec[node], mhz)
        cycles = np.arange(FEEDS) * FEED_SPACING_M * mhz / LIGHT_M_MHZ
        step = 1 / (4 * cycles[-1])
        below = np.floor(y / step).astype(np.int64)
        starts = np.searchsorted(node, np.arange(n_dec))
        lowest = np.minimum.reduceat(below, starts)
        count = np.maximum.reduceat(below, starts) - lowest + _TAPS
        first_line = count.cumsum() - count
        origin = np.repeat(np.arange(n_dec), count)
        target = np.arange(origin.size) + (lowest - lowest.min() - first_line)[origin]

        lines = np.zeros((origin.size + n_dec, 2, self._length), np.float32)
        line = (first_line - lowest)[node] + below
        for tap, share in enumerate(_bell(_tap_offsets(y / step - below, _TAPS)).T):
            lines[line + tap, :, lag] = (peak * share).T
        lines[origin.size + node, :, lag] = floor.T

        y_nodes = (lowest.min() + 1 - _TAPS // 2 + np.arange(target.max() + 1)) * step
        pairs = np.where(cycles > 0, 2, 1) * (FEEDS - np.arange(FEEDS)) / FEEDS**2
        to_rows = np.exp(2j * np.pi * el[:, None] * cycles) * pairs / _bell_transform(cycles * step)
        to_rows = (to_rows @ np.exp(-2j * np.pi * cycles[:, None] * y_nodes)).real
        spectra = fft.rfft(lines)[..., : self._unspread.size]
        kept = np.logical_or.accumulate(np.abs(spectra[..., ::-1]) > _FAINTEST_MODE, axis=-1)
        return Tracks(
            spectra[kept[..., ::-1]],
            kept.sum(axis=-1),
            np.concatenate([origin, np.arange(n_dec)]),
            np.concatenate([target, np.full(n_dec, y_nodes.size)]),
            np.column_stack([to_rows, np.ones(el.size)]).astype(np.float32),
        )

    def image(self, sky: Spectra, tracks: Tracks) -> Floats:
        """Shape ``(2, rows, n_columns)``, from one channel's ``sky[dec node, mode]``."""
        n_rows, n_nodes = tracks.to_rows.shape
        seen = np.zeros((n_nodes, 2, tracks.n_modes.max()), np.complex64)
        _follow(seen, sky, tracks.lines, tracks.n_modes, tracks.origin, tracks.target)
        rows = (tracks.to_rows @ seen.view(np.float32).reshape(n_nodes, -1)).view(np.complex64)
        image = fft.irfft(rows.reshape(n_rows, 2, -1), self._length).transpose(1, 0, 2)
        if self.n_columns > self._length:
            return np.asarray(image.take(np.arange(self.n_columns), axis=2, mode="wrap"))
        return np.asarray(image[..., : self.n_columns])
