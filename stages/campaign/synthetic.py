"""The simulated maps that a campaign injects into: a patch of its own for each batch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.campaign import CampaignSettings
from ...schemas.catalog import Catalog
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.grid import PAPER_GRID, Grid, RingGrid
from ...schemas.simulation import SkySettings, chime_patch
from ..simulation.injections import Imaging, Injections
from ..simulation.observing import map_mjd
from ..simulation.positions import draw_directions
from ..simulation.run import Run
from ..simulation.telescopes import make_sky
from ..sky.astrometry import angles_deg
from ..sky.pixels import row_dec_deg, to_icrs

SEPARATION_BEAMS = 3.0
LARGEST_BATCH = 1000

_MARGIN = 6
"""Pixels between the injections and the edge of a strip."""
_PATCH_COLUMNS, _PATCH_ROWS, _PATCH_INJECTIONS = 512, 40, 30
"""CHIME's test patch. With fewer injections it is narrower."""
_FEWEST_COLUMNS, _SPARE_COLUMNS, _SPARE_ROWS = 160, 32, 8
_NORTHMOST_PATCH_DEG = 80
_TOGETHER_DEG = np.array([15, 3])
"""Given positions this near the first of a batch, in RA and dec, fit on its patch."""


class CampaignSky(Protocol):
    """The maps of a campaign, and the settings that search them."""

    @property
    def config(self) -> Config: ...
    @property
    def mjd(self) -> Floats: ...
    @property
    def numbers(self) -> Floats:
        """Of each map, in days from the first."""

    @property
    def sigma_mjy(self) -> float: ...
    @property
    def sky_fraction(self) -> float: ...
    @property
    def batch_size(self) -> int: ...

    def reaches(self, first: Floats, other: Floats) -> bool:
        """Whether a batch with one ICRS direction has room for another."""

    def place(self, rng: np.random.Generator, n: int, icrs: Floats | None) -> tuple[Grid, Floats]:
        """A grid, and ICRS directions on it: those given, or random ones."""

    def imaging(self, grid: Grid, injections: Injections) -> Imaging: ...

    def weights(self, pixels: Ints) -> Floats:
        """Of the thermal noise, shape (pixels, days)."""

    def observe(
        self, grid: Grid, injections: Injections, seed: int
    ) -> tuple[Iterator[DayMap], Catalog | None]:
        """The days with the injections in them, and the catalogue that the search is given."""


def _strip(dec_range: tuple[float, float], column: int, n_ra: int, margin: int) -> RingGrid:
    """Part of the paper's grid, in the upper transit."""
    low, high = np.searchsorted(row_dec_deg(PAPER_GRID), dec_range)
    step = PAPER_GRID.ra_step_deg
    return RingGrid(
        n_ra=min(n_ra + 2 * margin, PAPER_GRID.n_ra),
        ra_start_deg=(column - margin) % PAPER_GRID.n_ra * step,
        ra_step_deg=step,
        el=PAPER_GRID.el[max(low - margin, 0) : high + margin],
    )


@dataclass(frozen=True)
class GaussianStrips:
    """Each batch gets a strip from the equator to dec 85°, just wide enough for it."""

    settings: SkySettings
    config: Config
    batch_size = LARGEST_BATCH
    sky_fraction = 0.5

    @property
    def mjd(self) -> Floats:
        return map_mjd(self.settings)

    @property
    def numbers(self) -> Floats:
        return np.arange(self.settings.days, dtype=float)

    @property
    def sigma_mjy(self) -> float:
        return self.settings.sigma_mjy

    def reaches(self, first: Floats, other: Floats) -> bool:
        return True

    def place(self, rng: np.random.Generator, n: int, icrs: Floats | None) -> tuple[Grid, Floats]:
        beam, step = self.config.beam, PAPER_GRID.ra_step_deg
        if icrs is not None:
            ra, dec = angles_deg(icrs)
            margin = 2 * _MARGIN + int(
                3 * beam.ew_deg / step / np.cos(np.radians(dec)).min().clip(1e-3)
            )
            return _strip(
                (dec.min(), dec.max()), int(ra.min() / step), int(np.ptp(ra) / step) + 2, margin
            ), icrs
        area = beam.ew_deg * beam.ns_deg / (0.36 * 0.22)
        where = ((0.0, 85.0), int(rng.integers(PAPER_GRID.n_ra)), max(40, int(0.12 * n * area)))
        return _strip(*where, _MARGIN), self._scatter(rng, _strip(*where, 0), n)

    def _scatter(self, rng: np.random.Generator, grid: Grid, n: int) -> Floats:
        apparent = draw_directions(rng, grid, self.config.beam, n, SEPARATION_BEAMS)
        return to_icrs(grid, apparent, float(np.median(self.mjd)))

    def _run(self, grid: Grid, injections: Injections, seed: int) -> Run:
        return make_sky(self.settings.model_copy(update={"grid": grid, "seed": seed}), injections)

    def imaging(self, grid: Grid, injections: Injections) -> Imaging:
        return self._run(grid, injections, 0).imaging

    def weights(self, pixels: Ints) -> Floats:
        return np.full((len(pixels), self.settings.days), self.sigma_mjy**-2)

    def observe(
        self, grid: Grid, injections: Injections, seed: int
    ) -> tuple[Iterator[DayMap], Catalog | None]:
        run = self._run(grid, injections, seed)
        return filter(None, map(run.day, range(self.settings.days))), run.catalog()


@dataclass(frozen=True)
class ChimePatches(GaussianStrips):
    """Each batch gets a test patch: at ``dec_deg``, or else anywhere in the north."""

    dec_deg: float | None = None
    batch_size = _PATCH_INJECTIONS

    def reaches(self, first: Floats, other: Floats) -> bool:
        return bool(
            (np.abs(np.subtract(angles_deg(first), angles_deg(other))) < _TOGETHER_DEG).all()
        )

    def place(self, rng: np.random.Generator, n: int, icrs: Floats | None) -> tuple[Grid, Floats]:
        if icrs is not None:
            ra, dec = map(float, angles_deg(icrs[0]))
            return chime_patch(max(dec, -40), ra, _PATCH_COLUMNS, _PATCH_ROWS), icrs
        sine = rng.uniform(0, np.sin(np.radians(_NORTHMOST_PATCH_DEG)))
        dec = float(np.degrees(np.arcsin(sine))) if self.dec_deg is None else self.dec_deg
        ra, columns = rng.uniform(25, 335), _PATCH_COLUMNS * n // _PATCH_INJECTIONS
        columns = max(columns, _FEWEST_COLUMNS)
        inner = chime_patch(dec, ra, columns - _SPARE_COLUMNS, _PATCH_ROWS - _SPARE_ROWS)
        return chime_patch(dec, ra, columns, _PATCH_ROWS), self._scatter(rng, inner, n)


def synthetic_sky(campaign: CampaignSettings) -> CampaignSky:
    search, chime = campaign.search, campaign.chime
    given = {"faults": campaign.faults, "sigma_mjy": campaign.sigma_mjy, "chime": chime}
    settings = SkySettings.model_validate(
        {"days": campaign.days or 365, "sky": campaign.sky, "beam": None if chime else search.beam}
        | {name: value for name, value in given.items() if value is not None}
    )
    if chime is not None:
        chime = chime.model_copy(update={"sub_bands": search.input.sub_bands})
        return ChimePatches(settings.model_copy(update={"chime": chime}), search, campaign.dec_deg)
    # Injections are packed ten times as densely as real sources, which would pass for aliases.
    vetoes = search.vetoes.model_copy(update={"disabled": (*search.vetoes.disabled, "alias")})
    return GaussianStrips(settings, search.model_copy(update={"vetoes": vetoes}))


def share_out(sky: CampaignSky, n: int, icrs: Floats | None) -> list[Ints]:
    """Equal batches. Sources with fixed positions go into different ones if they are close."""
    size, beam = sky.batch_size, sky.config.beam
    if icrs is None:
        return list(np.array_split(np.arange(n), -(-n // size)))
    apart = np.cos(np.radians(SEPARATION_BEAMS * max(beam.ew_deg, 2 * beam.ns_deg)))
    batches: list[list[int]] = []
    for i, vector in enumerate(icrs):
        for batch in batches:
            free = len(batch) < size and (icrs[batch] @ vector).max() < apart
            if free and sky.reaches(icrs[batch[0]], vector):
                batch.append(i)
                break
        else:
            batches.append([i])
    return [np.array(batch) for batch in batches]
