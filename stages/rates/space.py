"""The volume that mergers fill, in shells of comoving distance."""

from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats
from ..afterglow.model import REFERENCE_MPC

SHELLS = 30
_STEPS = 32
_REDSHIFT_NODE_SPACING = 0.35  # in ln(1 + z)


@dataclass(frozen=True)
class Space:
    """Arrays have shape ``(SHELLS, steps)``: each shell is integrated in finer steps."""

    distance_mpc: Floats
    stretch: Floats
    """1 + z."""
    volume_gpc3: Floats
    """Over the whole sky, divided by 1 + z because distant mergers seem less frequent."""

    @property
    def dimming(self) -> Floats:
        """(1 + z) / d_L² in units of the reference distance, with d_L = (1 + z) r."""
        return np.asarray((REFERENCE_MPC / self.distance_mpc) ** 2 / self.stretch)

    @property
    def shell_volume_gpc3(self) -> Floats:
        return np.asarray(self.volume_gpc3.sum(axis=1))

    @property
    def stretch_nodes(self) -> Floats:
        """The values of 1 + z at which to compute light curves; just 1 in Euclidean space."""
        largest = float(self.stretch.max())
        return np.geomspace(1, largest, 1 + int(np.ceil(np.log(largest) / _REDSHIFT_NODE_SPACING)))

    def between_nodes(self, values: Floats) -> Floats:
        """Interpolate the last axis from `stretch_nodes` to the shells, linearly in ln(1 + z)."""
        nodes, shells = np.log(self.stretch_nodes), np.log(self.stretch.mean(axis=1))
        shares = [np.interp(shells, nodes, row) for row in np.eye(len(nodes))]
        return np.asarray(values @ shares)


def make_space(max_distance_mpc: float, cosmology: bool = False) -> Space:
    """Euclidean and static, or expanding as in Planck 2018."""
    edges = np.linspace(0, max_distance_mpc, SHELLS * _STEPS + 1)
    distance_mpc = (edges[1:] + edges[:-1]) / 2
    stretch = np.ones_like(distance_mpc)
    if cosmology:
        from astropy.cosmology import Planck18

        z = np.linspace(0, 3, 601)
        stretch += np.interp(distance_mpc, Planck18.comoving_distance(z).to_value("Mpc"), z)
    volume_gpc3 = 4 / 3 * np.pi * np.diff((edges / 1000) ** 3) / stretch
    return Space(*(a.reshape(SHELLS, _STEPS) for a in (distance_mpc, stretch, volume_gpc3)))


def not_obscured(space: Space, sources_per_gpc3: float, pixels: int) -> Floats:
    """The paper's ((n − 1) / n) ^ (closer sources) for each shell, counting every closer source."""
    volume = space.shell_volume_gpc3
    closer = sources_per_gpc3 * (np.cumsum(volume) - volume / 2)
    return np.asarray(np.exp(closer * np.log1p(-1 / pixels)))
