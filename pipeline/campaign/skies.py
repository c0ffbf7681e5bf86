"""The maps that a campaign injects into: a synthetic patch, or a survey's own days."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...schemas.base import Floats, Ints
from ...schemas.campaign import CampaignSettings
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.errors import SlowglowError
from ...schemas.grid import PAPER_GRID, Beam, Grid, RingGrid
from ...schemas.simulation import SkySettings
from ...schemas.survey import DayRecord
from ...stages.search.timeline import numbered
from ...stages.simulation.injections import Injections, Injector
from ...stages.simulation.observing import map_mjd, sky_beam
from ...stages.simulation.positions import draw_directions
from ...stages.simulation.sky import Sky
from ...stages.sky.astrometry import angles_deg
from ...stages.sky.pixels import pixel_at, row_dec_deg, to_icrs
from ..store import cube
from ..store.folder import BANKS, Folder
from ..survey.snapshot import Snapshot

SEPARATION_BEAMS = 3.0
_BATCH = 1000
_MARGIN = 6
"""Pixels between the injections and the edge of a synthetic patch."""


def _patch(dec_range: tuple[float, float], column: int, n_ra: int, margin: int) -> RingGrid:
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
class SyntheticSky:
    """Each batch gets a strip of its own, from the equator to dec 85°, just wide enough for it."""

    settings: SkySettings
    config: Config
    batch_size = _BATCH
    sky_fraction = 0.5

    @staticmethod
    def of(campaign: CampaignSettings) -> "SyntheticSky":
        given = {"faults": campaign.faults, "sigma_mjy": campaign.sigma_mjy}
        settings = SkySettings.model_validate(
            {"days": campaign.days or 365, "sky": campaign.sky, "beam": campaign.search.beam}
            | {name: value for name, value in given.items() if value is not None}
        )
        # Injections are packed ten times as densely as real sources, which would pass for aliases.
        vetoes = campaign.search.vetoes
        vetoes = vetoes.model_copy(update={"disabled": (*vetoes.disabled, "alias")})
        return SyntheticSky(settings, campaign.search.model_copy(update={"vetoes": vetoes}))

    @property
    def mjd(self) -> Floats:
        return map_mjd(self.settings)

    @property
    def numbers(self) -> Floats:
        return np.arange(self.settings.days, dtype=float)

    @property
    def sigma_mjy(self) -> float:
        return self.settings.sigma_mjy

    def place(self, rng: np.random.Generator, n: int, icrs: Floats | None) -> tuple[Grid, Floats]:
        """A grid, and ICRS directions on it: those given, or random ones."""
        beam, step = self.config.beam, PAPER_GRID.ra_step_deg
        if icrs is not None:
            ra, dec = angles_deg(icrs)
            margin = 2 * _MARGIN + int(
                3 * beam.ew_deg / step / np.cos(np.radians(dec)).min().clip(1e-3)
            )
            return _patch(
                (dec.min(), dec.max()), int(ra.min() / step), int(np.ptp(ra) / step) + 2, margin
            ), icrs
        area = beam.ew_deg * beam.ns_deg / (0.36 * 0.22)
        where = ((0.0, 85.0), int(rng.integers(PAPER_GRID.n_ra)), max(40, int(0.12 * n * area)))
        apparent = draw_directions(rng, _patch(*where, 0), beam, n, SEPARATION_BEAMS)
        grid = _patch(*where, _MARGIN)
        return grid, to_icrs(grid, apparent, float(np.median(self.mjd)))

    def weights(self, pixels: Ints) -> Floats:
        """Of thermal noise alone, shape (pixels, days)."""
        return np.full((len(pixels), self.settings.days), self.sigma_mjy**-2)

    def days(self, grid: Grid, injections: Injections, seed: int) -> Iterator[DayMap]:
        sky = Sky(self.settings.model_copy(update={"grid": grid, "seed": seed}), injections)
        return filter(None, map(sky.day, range(self.settings.days)))


@dataclass(frozen=True)
class SurveySky:
    """Each batch is the whole survey again, from its cube. Nothing there is opened for writing."""

    folder: Folder
    records: list[DayRecord]
    numbers: Floats
    config: Config
    n_slots: int

    @staticmethod
    def of(snapshot: Snapshot, days: int | None, n_slots: int) -> "SurveySky":
        folder, state = snapshot.folder, snapshot.state
        records, numbers = numbered(state.days[:n_slots])
        start = numbers[-1] - days if days and len(numbers) else -np.inf
        kept = [
            i
            for i, day in enumerate(records)
            if numbers[i] > start and day.quality.coverage and not day.set_aside_by_operator
        ]
        if len(kept) < (
            needed := 2 if state.config.plain else state.config.calibration.warmup_days
        ):
            raise SlowglowError(
                f"{folder.root}: a campaign needs {needed} days, and it has {len(kept)}"
            )
        search = state.config.search.model_copy(
            update={"bank": str(folder.root / BANKS / f"{state.bank}.npz")}
        )
        config = state.config.model_copy(update={"search": search})
        return SurveySky(
            folder,
            [records[i] for i in kept],
            (numbers[kept] - numbers[kept[0]]).astype(float),
            config,
            n_slots,
        )

    @property
    def mjd(self) -> Floats:
        return np.array([day.mjd for day in self.records])

    @property
    def sigma_mjy(self) -> float:
        """The quietest day's, so that no source within reach is left out of a population."""
        figures = (day.quality for day in self.records)
        return min(q.sigma_mjy or q.raw_sigma_mjy or np.inf for q in figures)

    @property
    def _spacing(self) -> Beam:
        """The beam, or the pixels where they are wider."""
        ours, pixels = self.config.beam, sky_beam(SkySettings(grid=self.folder.grid))
        return Beam(
            **{name: max(value, getattr(pixels, name)) for name, value in vars(ours).items()}
        )

    @property
    def sky_fraction(self) -> float:
        trial = np.random.default_rng(0).normal(size=(200_000, 3))
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        upper, lower = (pixel_at(self.folder.grid, trial, lower=side) for side in (False, True))
        return float(np.mean((upper >= 0) | (lower >= 0)))

    @property
    def batch_size(self) -> int:
        beams = 41253 * self.sky_fraction / (self._spacing.ew_deg * self._spacing.ns_deg)
        return int(np.clip(beams / 60, 1, _BATCH))

    def place(self, rng: np.random.Generator, n: int, icrs: Floats | None) -> tuple[Grid, Floats]:
        grid = self.folder.grid
        if icrs is None:
            apparent = draw_directions(rng, grid, self._spacing, n, SEPARATION_BEAMS)
            icrs = to_icrs(grid, apparent, float(np.median(self.mjd)))
        return grid, icrs

    def weights(self, pixels: Ints) -> Floats:
        """As delivered, shape (pixels, days)."""
        return np.array([cube.read_day(self.folder, day.slot, pixels)[1] for day in self.records]).T

    def days(self, grid: Grid, injections: Injections, seed: int) -> Iterator[DayMap]:
        injector = Injector(injections, grid, self.config.beam, self.mjd)
        for i, day in enumerate(self.records):
            flux, weight = cube.read_day(self.folder, day.slot)
            yield DayMap(grid, day.mjd, injector.inject(flux, i), weight, simulated=True)
