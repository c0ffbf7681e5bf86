import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from fields import Field

from slowglow import RingGrid, Source, Survey, load_config
from slowglow.pipeline.followup.site import write_site
from slowglow.schemas.simulation import SkySettings
from slowglow.stages.simulation.draw import broken_power_law
from slowglow.stages.simulation.injections import Injections
from slowglow.stages.simulation.sky import Sky

GRID = RingGrid(n_ra=48, ra_start_deg=150, ra_step_deg=0.18, el=tuple(np.arange(-60, -30) / 255))
DAYS, WINDOW = 70, 16


@dataclass
class Story:
    """A plain survey: one source long gone, one rising, one fading, and one retracted."""

    folder: Path
    sky: Sky

    def named(self, which):
        place = ["gone", "rising", "fading"].index(which)
        ra, dec = self.sky.injections.ra_deg[place], self.sky.injections.dec_deg[place]
        return min(Survey(self.folder).candidates(), key=lambda c: np.hypot(c.ra - ra, c.dec - dec))

    def add(self, number, **options):
        with Survey(self.folder) as survey:
            return survey.add(self.sky.day(number), **options)


@pytest.fixture(scope="session")
def story(tmp_path_factory):
    """With its site. Tests that change it take `own_story`."""
    t = np.arange(DAYS + 2.0)
    gone = np.interp(t, [4, 9, 14], [0, 0.4, 0])
    rising, fading = np.clip(0.04 * (t - 60), 0, None), 2 * broken_power_law(t - 44, 8)
    ra, dec = np.array([151.5, 154.0, 157.0]), np.array([37.5, 40.5, 38.0])
    injections = Injections(ra, dec, np.array([gone, rising, fading]), np.array([4, 60, 44]))
    sky = Sky(SkySettings(grid=GRID, days=DAYS + 2, seed=2), injections)
    folder = tmp_path_factory.mktemp("story") / "survey"
    known = [Source(name="</script><script>alert(1)</script>", ra=154, dec=40.5)]
    known += [Source(name="=1+1", ra=157, dec=38)]
    with Survey(folder, load_config(plain=True, search={"window_days": WINDOW})) as survey:
        for number in range(DAYS - 1):
            survey.add(sky.day(number))
        last = sky.day(DAYS - 1)
        survey.add(replace(last, flux_mjy=last.flux_mjy + (np.arange(GRID.n_pixels) == 1200)))
        survey.add(last, replace=True)
        survey.ingest([], catalog=known)
    write_site(folder)
    return Story(folder, sky)


@pytest.fixture(scope="session")
def visited(tmp_path_factory):
    """A turned field across RA 0, and its plain survey, with a catalogue and a site."""
    field, folder = Field(ra=0.002, dec=-62, turn_deg=20), tmp_path_factory.mktemp("field") / "s"
    host = Source(name="host", ra=field.rising.ra.deg, dec=field.rising.dec.deg + 1 / 3600)
    with Survey(folder, load_config(plain=True)) as survey:
        for week in (*range(9), 12, 16):
            survey.add(field.visit(week))
        survey.ingest([], catalog=[host])
    write_site(folder)
    return field, folder


@pytest.fixture
def own_story(story, tmp_path):
    return Story(shutil.copytree(story.folder, tmp_path / "survey"), story.sky)


@pytest.fixture
def maps(cli, tmp_path):
    """A few days of files, with afterglows that a plain survey alerts on."""
    assert cli("simulate", tmp_path / "maps", "--days", 4, "--grid", "ring:32x16").status == 0
    return tmp_path / "maps"


@pytest.fixture
def ingest(cli, maps, tmp_path):
    """Runs `slowglow ingest` of `maps` into ``tmp_path / "s"``."""
    return lambda *more: cli("ingest", tmp_path / "s", maps, "--plain", "--workers", 0, *more)


@pytest.fixture(autouse=True)
def _no_sink_of_the_developers(monkeypatch):
    for name in [n for n in os.environ if n.startswith(("SLOWGLOW_WEBHOOK", "SLOWGLOW_KAFKA"))]:
        monkeypatch.delenv(name)
