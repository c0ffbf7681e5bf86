"""Days of a filtered survey: bad ones, late ones, and those beside a bright source's mask."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from skies import scratch

from slowglow.pipeline.store.filters import read_plane
from slowglow.pipeline.survey.window import Window
from slowglow.schemas.simulation import ChimeSettings, SkySettings, chime_patch
from slowglow.stages.simulation.chime_sky import ChimeSky


def sky_of(dec=40, ra=180, days=20, faults=()):
    faults, chime = frozenset({"sources", "drift", *faults}), ChimeSettings(channels=4)
    grid = chime_patch(dec, ra, 64, 10)
    return ChimeSky(SkySettings(grid=grid, chime=chime, faults=faults, days=days, seed=3))


def streamed(folder, days):
    with closing(scratch(folder)) as writer:
        for day in days:
            writer.add(day)
        return writer.folder, writer.state


def test_bad_days_are_set_aside_by_cause_and_spoil_no_other(tmp_path):
    days = list(map(sky_of().day, range(18)))
    noise = np.random.default_rng(0).normal(0, 5, days[0].sub_flux_mjy.shape)
    faults = {4: lambda x: x[:, ::-1], 11: lambda x: 1.6 * x, 13: lambda x: x + noise}
    faults[15] = lambda x: x[:, ::-1]
    for number, spoil in faults.items():
        days[number] = replace(days[number], sub_flux_mjy=spoil(days[number].sub_flux_mjy))
    state = streamed(tmp_path, days)[1]
    reasons = {day.slot: day.set_aside for day in state.days if day.set_aside}
    assert reasons.keys() == faults.keys() and not state.candidates
    assert "gain is 1.6" in reasons[11] and "its noise is" in reasons[13]
    assert state.days[-1].quality.sigma_mjy == pytest.approx(0.15, rel=0.25)


def test_a_flag_on_a_day_that_comes_months_late_is_filled_from_its_own_time(tmp_path):
    sky = sky_of(days=190)
    order = [*range(180, 190), *range(0, 28, 7)]
    last, gap = sky.day(28), np.array([[1], [1], [1], [0]])
    planes = []
    for name, day in (
        ("whole", last),
        ("flagged", replace(last, sub_weight=last.sub_weight * gap)),
    ):
        folder, state = streamed(tmp_path / name, [*map(sky.day, order), day])
        planes.append(read_plane(folder, state.days[-1].plane, slice(None))[0])
    assert np.std(planes[0] - planes[1]) < 0.15


def test_a_bright_sources_mask_adds_no_noise_to_the_sky_beside_it(tmp_path):
    sky = sky_of(dec=12.4, ra=191.5)  # Vir A's mask covers one end
    window = Window.of(*streamed(tmp_path, map(sky.day, range(11))))
    weight, own = window.read_day(10, 0)[1], window.planes.filter
    seen = weight > 0
    assert 0.3 < seen.mean() < 0.9
    assert np.median(1 / (weight * own.slow_variance[: len(weight)])[seen]) < 1.3
