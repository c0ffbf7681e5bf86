"""Simulated days straight into a survey, with no files between."""

from pathlib import Path

from ...schemas.config import Config
from ...schemas.survey import Status
from ...stages.simulation.sky import Sky
from ..cluster import Cluster
from ..process.progress import track
from ..store.folder import LEDGER
from ..survey.settings import overlay
from ..survey.snapshot import Snapshot
from ..survey.survey import Survey
from .truth import check_folder, write_truth


def window_days(folder: Path, config: Config) -> int:
    """The search window that a survey in the folder has, or will have."""
    if (folder / LEDGER).exists():
        config = overlay(Snapshot.of(folder).state.config, config)
    return config.search.window_days


def stream_sky(folder: Path, sky: Sky, cluster: Cluster, config: Config | None = None) -> Status:
    """Add every day to a new survey, beside its truth table. A second run completes the first."""
    config = config or Config()
    if not check_folder(folder, sky, "survey"):
        write_truth(folder, sky, "survey", window_days(folder, config))
    with Survey(folder, config, cluster) as survey:
        for day in track(range(sky.settings.days), "Streaming", sky.settings.days):
            if day_map := sky.day(day):
                survey.add(day_map)
        return survey.status()
