"""A survey's own days, as the maps that a campaign injects into."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...schemas.afterglow import Physics
from ...schemas.band import Band
from ...schemas.base import Floats, Ints
from ...schemas.catalog import Catalog
from ...schemas.config import Config
from ...schemas.day import DayMap
from ...schemas.errors import SlowglowError
from ...schemas.grid import Beam, Grid
from ...schemas.simulation import SkySettings
from ...schemas.survey import DayRecord
from ...stages.campaign.image_injection import ImageInjector
from ...stages.campaign.injection import SurveyInjector
from ...stages.campaign.synthetic import LARGEST_BATCH, SEPARATION_BEAMS
from ...stages.rates.volume import Visits
from ...stages.search.timeline import numbered
from ...stages.simulation.injections import Injections
from ...stages.simulation.observing import sky_beam
from ...stages.simulation.positions import draw_directions, in_field
from ...stages.sky.beam import typical_beam
from ...stages.sky.geometry import Image, geometry_of
from ...stages.sky.pixels import pixel_at, to_icrs
from ..offline.achieved import frequency_of
from ..store import cube
from ..store.catalog import load_catalog
from ..store.folder import Folder
from ..survey.snapshot import Snapshot

_BEAMS_FOR_EACH_INJECTION = 60
_TRIALS = 200_000


@dataclass(frozen=True)
class SurveySky:
    """Each batch is the whole survey again, from its cube. Nothing there is opened for writing."""

    folder: Folder
    records: list[DayRecord]
    numbers: Floats
    config: Config
    n_slots: int
    band: Band | None
    product: str | None
    catalog: str | None

    @staticmethod
    def of(snapshot: Snapshot, days: int | None, n_slots: int) -> "SurveySky":
        folder, state = snapshot.folder, snapshot.state
        records, numbers = numbered(state.days[:n_slots])
        start = numbers[-1] - days if days and len(numbers) else -np.inf
        kept = [
            i
            for i, day in enumerate(records)
            if numbers[i] > start and day.quality.coverage
            if not (day.set_aside_by_operator or day.sub_bands_dropped)
        ]
        if len(kept) < (
            needed := 2 if state.config.plain else state.config.calibration.warmup_days
        ):
            raise SlowglowError(
                f"{folder.root}: a campaign needs {needed} days, and it has {len(kept)}"
            )
        search = state.config.search.model_copy(update={"bank": str(folder.bank_path(state.bank))})
        config = state.config.model_copy(update={"search": search})
        return (SurveyField if folder.grid.kind == "image" else SurveySky)(
            folder,
            [records[i] for i in kept],
            (numbers[kept] - numbers[kept[0]]).astype(float),
            config,
            n_slots,
            state.band,
            state.product,
            state.catalog,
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
        trial = np.random.default_rng(0).normal(size=(_TRIALS, 3))
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        upper, lower = (pixel_at(self.folder.grid, trial, lower=side) for side in (False, True))
        return float(np.mean((upper >= 0) | (lower >= 0)))

    @property
    def batch_size(self) -> int:
        beams = 41253 * self.sky_fraction / (self._spacing.ew_deg * self._spacing.ns_deg)
        return int(np.clip(beams / _BEAMS_FOR_EACH_INJECTION, 1, LARGEST_BATCH))

    def reaches(self, first: Floats, other: Floats) -> bool:
        return True

    def place(self, rng: np.random.Generator, n: int, icrs: Floats | None) -> tuple[Grid, Floats]:
        grid = self.folder.grid
        if icrs is None:
            apparent = draw_directions(rng, grid, self._spacing, n, SEPARATION_BEAMS)
            icrs = to_icrs(grid, apparent, float(np.median(self.mjd)))
        return grid, icrs

    def weights(self, pixels: Ints) -> Floats:
        """As delivered, shape (pixels, days)."""
        return np.array([cube.read_day(self.folder, day.slot, pixels)[1] for day in self.records]).T

    def imaging(self, grid: Grid, injections: Injections) -> SurveyInjector | ImageInjector:
        return SurveyInjector(injections, self.mjd, grid, self.config, self.band, self.product)

    def _read(self, day: DayRecord) -> DayMap:
        folder, sub_flux, sub_weight = self.folder, None, None
        if day.sub_digest:
            parts = [cube.read_sub_band(folder, day.slot, i) for i in range(folder.n_sub_bands)]
            sub_flux, sub_weight = np.array(parts, np.float32).swapaxes(0, 1)
        return DayMap(
            folder.grid,
            day.mjd,
            *cube.read_day(folder, day.slot),
            product=self.product,
            simulated=True,
            beam=day.beam,
            band=self.band,
            sub_flux_mjy=sub_flux,
            sub_weight=sub_weight,
        )

    def observe(
        self, grid: Grid, injections: Injections, seed: int
    ) -> tuple[Iterator[DayMap], Catalog | None]:
        injector = self.imaging(grid, injections)
        days = (injector.add_to(self._read(day), i) for i, day in enumerate(self.records))
        return days, None if self.catalog is None else load_catalog(self.folder, self.catalog)


class SurveyField(SurveySky):
    """A survey of images, which are far apart in time and have beams of their own."""

    @property
    def _image(self) -> Image:
        image = geometry_of(self.folder.grid).image
        assert image is not None
        return image

    @property
    def _beams(self) -> list[Beam]:
        return [day.beam or self.config.beam for day in self.records]

    @property
    def _spacing(self) -> Beam:
        """Round, and as wide as the typical beam is long or as a pixel."""
        pixel_deg = float(np.linalg.norm(self._image.projection.degrees_per_pixel, 2))
        width_deg = max(typical_beam(self._beams).ns_deg, pixel_deg)
        return Beam(ew_deg=width_deg, ns_deg=width_deg, max_ns_deg=width_deg)

    @cached_property
    def sky_fraction(self) -> float:
        return in_field(np.random.default_rng(0), self._image.grid, _TRIALS)[1]

    @property
    def physics(self) -> Physics:
        return Physics(frequency_mhz=frequency_of(self.folder.root, self.band))

    @property
    def sigma_mjy(self) -> float:
        """The noise of daily maps that would go as deep as these do in their median pixels."""
        weight = sum((day.quality.raw_sigma_mjy or np.inf) ** -2 for day in self.records)
        return float((weight / (self.numbers[-1] + 1)) ** -0.5)

    @property
    def visits(self) -> Visits:
        """In each image's quietest part, so that a population leaves out nothing within reach."""
        weight = []
        for day in self.records:
            stated, q = cube.read_day(self.folder, day.slot)[1], day.quality
            gained = q.raw_sigma_mjy / q.sigma_mjy if q.raw_sigma_mjy and q.sigma_mjy else 1
            weight.append(np.quantile(stated[stated > 0], 0.99) * max(gained, 1) ** 2)
        return Visits(self.mjd - self.mjd[0], np.array(weight))

    def imaging(self, grid: Grid, injections: Injections) -> ImageInjector:
        return ImageInjector(injections, self._image, self._beams)
