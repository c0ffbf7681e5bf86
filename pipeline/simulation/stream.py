"""Simulated days straight into a survey, with no files between."""

from contextlib import closing
from pathlib import Path

from ...schemas.config import Config
from ...schemas.simulation import AfterglowSettings, SkySettings
from ...schemas.survey import Status
from ...stages.simulation.run import Run
from ..cluster import Cluster
from ..library.survey import Survey
from ..process.progress import track
from ..store.folder import LEDGER
from ..survey.settings import overlay
from ..survey.snapshot import Snapshot
from ..survey.writer import Writer
from .truth import check_folder, window_days_for, write_catalogs, write_truth


def _in_force(folder: Path, config: Config) -> Config:
    """The settings that a survey in the folder has, or will have."""
    begun = (folder / LEDGER).exists()
    return overlay(Snapshot.of(folder).state.config, config) if begun else config


def as_surveyed(
    folder: Path, config: Config, sky: SkySettings, afterglows: AfterglowSettings
) -> tuple[SkySettings, AfterglowSettings]:
    """With the sub-bands and the search window of the survey in the folder."""
    config = _in_force(folder, config)
    chime = sky.chime and sky.chime.model_copy(update={"sub_bands": config.input.sub_bands})
    return (
        sky.model_copy(update={"chime": chime}),
        afterglows.model_copy(update={"window_days": window_days_for(sky.grid, config)}),
    )


def add_days(folder: Path, sky: Run, cluster: Cluster, config: Config) -> None:
    """Search each day in turn. A new survey is given the sky's catalogue."""
    catalog = sky.catalog()
    with closing(Writer(folder.absolute(), config, cluster)) as writer:
        for day in track(range(sky.settings.days), "Streaming days", sky.settings.days):
            if day_map := sky.day(day):
                writer.add(day_map, catalog=catalog)


def stream_sky(folder: Path, sky: Run, cluster: Cluster, config: Config | None = None) -> Status:
    """Add every day to a new survey, beside its truth table. A second run completes the first."""
    config = config or Config()
    if not check_folder(folder, sky, "survey"):
        window_days = window_days_for(sky.settings.grid, _in_force(folder, config))
        write_truth(folder, sky, "survey", window_days)
    write_catalogs(folder, sky)
    add_days(folder, sky, cluster, config)
    return Survey(folder).status()
