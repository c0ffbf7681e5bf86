"""Streaming, batch and the paper's equation agree."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from skies import (
    SIGMA,
    afterglow,
    beam_image,
    noise,
    paper_ln_lambda,
    patch,
    ring_day,
    scratch,
    stream,
)

from slowglow import RingGrid, Survey
from slowglow.pipeline.store import cube
from slowglow.pipeline.survey.snapshot import Snapshot

SPARSE = RingGrid.regular(24, 12, (-0.8, -0.1))
"""Pixels far wider than the beam, each seen once a day."""


def hard_sky(rng, days):
    """Gaps, uneven weights, a 3 kJy source, and afterglows about the threshold in 72 pixels."""
    weight = SIGMA**-2 * rng.lognormal(0, 0.7, (days, *SPARSE.shape))
    flux = 2760 + rng.standard_normal(weight.shape) / np.sqrt(weight)
    flux[:, 4, 6] += 3e6
    for row, column in np.ndindex(6, 12):
        curve = afterglow(np.arange(days), rng.uniform(-50, days), rng.uniform(5, 200))
        snr = rng.uniform(4, 12) if (row, column) != (2, 3) else 15
        flux[:, 2 * row, 2 * column] += curve * snr * SIGMA / max(curve.std() * days**0.5, 1e-6)
    weight[rng.random(weight.shape) < 0.1] = 0
    for _ in range(12):
        start, column = rng.integers(days), rng.integers(24)
        weight[start : start + rng.integers(40), :, column : column + 5] = 0
    flux[weight == 0] = 1e9
    return flux, weight


def check_against_the_equation(folder, flux, weight, present):
    templates = Snapshot.of(folder).window.bank.templates
    days = np.array([day for day in sorted(present) if day > max(present) - templates.shape[1]])
    flux, weight = (values[days].reshape(len(days), -1).T for values in (flux, weight))
    shapes = templates[:, days - days[-1] - 1]
    exact = np.array([paper_ln_lambda(x, w, shapes) for x, w in zip(flux, weight, strict=True)])

    survey = Survey(folder)
    batch = {found.pixel: found for found in survey.search()}
    candidates = survey.candidates()
    active = {found.pixel: found for found in candidates if found.state == "active"}
    assert active.keys() == batch.keys()
    assert len(batch) >= 5
    above = np.flatnonzero(exact >= 19.1)
    assert set(batch) <= set(above)
    for pixel in set(above) - set(batch):  # only a stronger neighbour may stand in for it
        assert any(abs(other - pixel) in (1, 23, 24, 25, 47) for other in above)
    for found in [*candidates, *batch.values()]:
        assert found.ln_lambda == pytest.approx(exact[found.pixel], rel=1e-5)
    for pixel, found in active.items():
        assert (found.ra, found.dec) == pytest.approx((batch[pixel].ra, batch[pixel].dec), abs=1e-5)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=4,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
@given(seed=st.integers(0, 2**32))
@example(seed=608289)  # its beam fits fall between pixels, where their sums underflow
@pytest.mark.parametrize("shuffled", [False, True])
def test_streaming_equals_batch_and_the_equation(tmp_path_factory, shuffled, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("survey")
    flux, weight = hard_sky(rng, 110)
    present = np.flatnonzero(rng.random(110) > 0.08)
    with closing(scratch(folder, plain=True, search={"window_days": 90})) as writer:
        stream(writer, SPARSE, flux, weight, rng.permutation(present) if shuffled else present)
    check_against_the_equation(folder, flux, weight, present)


def test_they_agree_beyond_day_365_and_a_normal_day_leaves_old_maps_alone(tmp_path, monkeypatch):
    flux, weight = hard_sky(np.random.default_rng(7), 400)
    with closing(scratch(tmp_path, plain=True)) as writer:
        for end in (120, 365, 385):
            stream(
                writer,
                SPARSE,
                flux,
                weight,
                range(len(writer.state.days) if writer.exists else 0, end),
            )
            check_against_the_equation(tmp_path, flux, weight, range(end))

        slots, read_chunk = [], cube.read_chunk

        def counted(folder, array, slot, tile, **options):
            slots.append(slot)
            return read_chunk(folder, array, slot, tile, **options)

        monkeypatch.setattr(cube, "read_chunk", counted)
        whole_maps = []
        for day in range(385, 400):
            slots.clear()
            stream(writer, SPARSE, flux, weight, [day])
            whole_maps.append(len(set(slots)))
        assert 1 <= min(whole_maps) <= 2
    check_against_the_equation(tmp_path, flux, weight, range(400))


def test_losing_every_cache_changes_no_alert(tmp_path):
    flux, weight = hard_sky(np.random.default_rng(8), 85)
    feeds = []
    for forget in (False, True):
        folder, alerts = tmp_path / str(forget), []
        with closing(scratch(folder, plain=True, search={"window_days": 70})) as writer:
            for day in range(85):
                alerts += stream(writer, SPARSE, flux, weight, [day])
                for path in list(folder.glob("cache/curves/*")) if forget else []:
                    path.unlink()
        feeds.append([alert.model_dump(exclude={"alert_datetime"}) for alert in alerts])
    assert len(feeds[0]) > 30
    assert feeds[0] == feeds[1]


def test_a_source_hidden_by_an_outlier_appears_when_the_outlier_leaves_the_window(tmp_path):
    flux = noise(np.random.default_rng(9), SPARSE, 32)
    flux[:, 5, 5] += 6 * SIGMA * np.linspace(0, 1, 32)
    flux[0, 5, 5] += 60 * SIGMA
    with closing(scratch(tmp_path, plain=True, search={"window_days": 30})) as writer:
        for day in range(32):
            stream(writer, SPARSE, flux, order=[day])
            active = {c.pixel for c in writer.state.candidates if c.state == "active"}
            assert active == {found.pixel for found in Survey(tmp_path).search()}
    assert active == {5 * 24 + 5}


def test_dask_workers_give_the_same_alerts_as_one_process(tmp_path, dask_cluster):
    grid = patch(256, 128)
    flux = noise(np.random.default_rng(10), grid, 14)
    edge = 49.3207092194 + np.degrees(np.arcsin(np.mean(grid.el[63:65])))  # between the two tiles
    flux += beam_image(grid, 120.03, edge) * afterglow(np.arange(14), 9, 5)[:, None, None]
    feeds = []
    for name, cluster in (("inline", None), ("dask", dask_cluster)):
        with Survey(tmp_path / name, cluster=cluster) as survey:
            for number, image in enumerate(flux):
                survey.add(ring_day(grid, number, image))
            assert len(survey.candidates()) == len(survey.search()) == 1
            feeds.append(
                [alert.model_dump(exclude={"alert_datetime"}) for alert in survey.alerts()]
            )
    assert feeds[0] == feeds[1] != []
