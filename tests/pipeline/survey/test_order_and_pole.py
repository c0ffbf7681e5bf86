from contextlib import closing

import numpy as np
import pytest
from skies import scratch

from slowglow import Beam, HealpixGrid, RingGrid
from slowglow.schemas.simulation import ChimeSettings, SkySettings, chime_patch
from slowglow.stages.simulation.injections import Injections
from slowglow.stages.simulation.telescopes import make_sky

GAUSSIAN = {"grid": RingGrid.regular(512, 16), "beam": Beam(), "sky": "realistic"}
CHIME = {"grid": chime_patch(40, 180, 64, 10), "chime": ChimeSettings(channels=4)}


def searched(folder, sky, order):
    with closing(scratch(folder)) as writer:
        for day in filter(None, map(sky.day, order)):
            writer.add(day)
        return writer.state


@pytest.mark.parametrize(("telescope", "newest"), [(GAUSSIAN, 15), (CHIME, 7)])
def test_old_days_that_follow_the_newest_are_kept_and_raise_no_alert(tmp_path, telescope, newest):
    faults = frozenset({"sources", "drift"})
    sky = make_sky(SkySettings(**telescope, faults=faults, days=1100, seed=3), None)
    state = searched(tmp_path, sky, [*range(1100 - newest, 1100), *range(0, 140, 7)])
    assert [day.set_aside for day in state.days] == [None] * (newest + 20)
    assert not any(one.n_alerts for one in state.candidates)


def test_a_source_that_fills_the_polar_row_is_not_taken_for_its_noise(tmp_path):
    settings = SkySettings(grid=HealpixGrid(nside=16), days=30, beam=Beam(ew_deg=5, ns_deg=5))
    flux = np.interp(np.arange(30) - 12, [0, 10, 30], [0, 0.5, 1])[None]
    source = Injections(np.array([150.0]), np.array([90.0]), flux, np.array([12.0]))
    (found,) = searched(tmp_path, make_sky(settings, source), range(30)).candidates
    assert found.n_alerts and found.state == "active" and found.dec > 86
