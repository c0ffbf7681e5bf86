"""The ``map`` of a draco container and its weights, addressed by axis name."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...schemas.base import Bools, Floats
from ...stages.sky.band_average import inverse_variance
from .containers import Array, Box, Container, attribute
from .refusal import COPY_AGAIN, NOT_A_MAP, Unusable, check_limit
from .stated import text_of

MAX_VALUES = 2**36
_MAX_LENGTH = {"beam": 1024, "pol": 16, "freq": 2**14, "ra": 2**20, "el": 2**16, "pixel": 2**26}
_SKY_AXES = (("ra", "el"), ("pixel",))

Block = Mapping[str, slice]
"""One polarisation, some channels and a part of the sky. Of the beams, the first is meant."""


class NamedArray:
    """An array that gives blocks with shape ``(freq, *sky)``, whatever its order on disk.

    An axis that the array lacks has length 1.
    """

    def __init__(self, array: Array) -> None:
        names = attribute(array.data.attrs, "axis", "_ARRAY_DIMENSIONS")
        self.array = array
        self.axes = tuple(text_of(name) for name in names) if isinstance(names, list) else ()
        if not self.axes or not len(self.axes) == len(set(self.axes)) == len(array.shape):
            raise Unusable(f"its {array.name} does not name its axes; add the attribute 'axis'")
        if array.dtype.kind not in "fiu" or not set(self.axes) <= set(_MAX_LENGTH):
            raise Unusable(
                f"its {array.name} is {array.dtype} by {', '.join(self.axes)}, "
                f"not part of a sky map; {NOT_A_MAP}"
            )
        self.lengths = dict(zip(self.axes, array.shape, strict=True))
        for axis, length in self.lengths.items():
            check_limit(length, _MAX_LENGTH[axis], f"samples along {axis}")
        check_limit(math.prod(array.shape), MAX_VALUES, "values")
        if 0 in array.shape:
            raise Unusable(f"its {array.name} is empty; {COPY_AGAIN}")
        rows = (*[1] * (len(self.axes) - 1), min(array.shape[-1], 2**16))
        self.chunks = dict(zip(self.axes, array.chunks or rows, strict=True))

    def read(self, block: Block) -> NDArray[Any]:
        return self._arrange(self.array.read(self._box(block)), block)

    def absent(self, block: Block) -> "Bools | None":
        mask = self.array.absent(self._box(block))
        return None if mask is None else self._arrange(mask, block)

    def _box(self, block: Block) -> Box:
        return tuple(block.get(axis, slice(0, 1)) for axis in self.axes)

    def _arrange(self, values: NDArray[Any], block: Block) -> NDArray[Any]:
        wanted = [axis for axis in ("freq", "ra", "el", "pixel") if axis in block]
        present = [self.axes.index(axis) for axis in wanted if axis in self.axes]
        shape = [values.shape[self.axes.index(a)] if a in self.axes else 1 for a in wanted]
        return np.moveaxis(values, present, range(len(present))).reshape(shape)


class SpectralMap:
    def __init__(self, container: Container) -> None:
        self._container = container
        if (flux := container.array("map")) is None:
            way_out = NOT_A_MAP if container.sealed else f"{COPY_AGAIN} or move it away"
            raise Unusable(f"not a ring map or HEALPix map: it has no 'map' dataset; {way_out}")
        self.flux = NamedArray(flux)
        self.sky_axes = tuple(axis for axis in ("ra", "el", "pixel") if axis in self.flux.axes)
        if self.sky_axes not in _SKY_AXES:
            raise Unusable(f"its map has neither ra and el nor a pixel axis; {NOT_A_MAP}")
        self.sky_shape = tuple(self.flux.lengths[axis] for axis in self.sky_axes)
        if flux.is_unwritten():
            raise Unusable(f"its map holds no data; {COPY_AGAIN}")
        self._weight, self._rms = self._beside("weight"), self._beside("rms")
        self.noise = self._weight or self._rms

    def has_axis(self, name: str) -> bool:
        """Whether the map has the axis, and values along it."""
        return name in self.flux.axes and self._container.array(f"index_map/{name}") is not None

    def axis(self, name: str) -> NDArray[Any]:
        """The values along one of the map's axes."""
        length = self.flux.lengths[name]
        array = self._container.array(f"index_map/{name}")
        if array is None or array.shape != (length,) or array.dtype.itemsize > 256:
            raise Unusable(f"index_map/{name} is missing or does not fit its map; {COPY_AGAIN}")
        if array.absent((slice(0, length),)) is not None and length > 1:
            raise Unusable(f"index_map/{name} is incomplete; {COPY_AGAIN}")
        values = array.read((slice(0, length),))
        return np.asarray(values["centre"] if values.dtype.names else values)

    def read(self, block: Block, twin: slice | None) -> tuple[Floats, Floats, bool]:
        """Flux, weight, and whether any number in the flux has no stored weight.

        ``twin`` is the other polarisation in use. Writers leave out chunks that are all zero, so a
        chunk that is not there is either flagged or lost, and only its neighbours can tell.
        """
        no_flux = self.flux.absent(block)
        no_weight = self.noise.absent(block) if self.noise else None
        flux = self.flux.read(block)
        weight = np.ones((1,) * flux.ndim) if self.noise is None else self.noise.read(block)
        if self.noise is not None and self.noise is self._rms:
            weight = inverse_variance(weight, 1)
        if no_flux is not None and np.any(no_flux & (weight > 0)):
            raise Unusable(f"chunks of its map are missing; {COPY_AGAIN}")
        unweighted = np.zeros(1, bool) if no_weight is None else no_weight & ~np.isnan(flux)
        if no_weight is not None and not self._container.sealed:
            lost = unweighted & (flux != 0) & ~self._flagged_elsewhere(block, twin)
            if lost.any():
                raise Unusable(
                    f"chunks of its weights are missing; {COPY_AGAIN} "
                    "(if they were left out for being all zero, zip the folder)"
                )
        return flux, np.broadcast_to(weight, (len(flux), *weight.shape[1:])), bool(unweighted.any())

    def _flagged_elsewhere(self, block: Block, twin: slice | None) -> Bools:
        """Where the rms, or failing that the other polarisation, also says there are no data."""
        assert self.noise is not None
        if self._weight and self._rms and not self._rms.array.is_unwritten():
            return np.asarray(~(self._rms.read(block) > 0))
        separate = twin is not None and self.noise.chunks.get("pol") == 1
        also_absent = self.noise.absent({**block, "pol": twin}) if twin and separate else None
        return np.zeros(1, bool) if also_absent is None else also_absent

    def _beside(self, name: str) -> NamedArray | None:
        if (array := self._container.array(name)) is None:
            return None
        named = NamedArray(array)
        if not named.lengths.items() <= self.flux.lengths.items():
            raise Unusable(f"its {name} and its map differ in shape; write the file again")
        return named
