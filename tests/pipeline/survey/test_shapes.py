"""A survey's choice of bank, and what its alerts say of a source's course."""

from contextlib import closing

import numpy as np
import pytest
from skies import beam_image, noise, patch, scratch, stream

from slowglow import Cluster, load_config
from slowglow.pipeline.store import banks
from slowglow.pipeline.survey import revise, verify
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.schemas.errors import SlowglowError

GRID = patch(12, 8)


def flare(days):
    age = np.maximum(np.arange(days) - 12, 0)
    curve = 0.8 * (age / 10) * np.exp(1 - age / 10)
    return noise(np.random.default_rng(201), GRID, days) + curve[:, None, None] * beam_image(
        GRID, 101, 45
    )


def bank_of(folder):
    return Snapshot.of(folder).window.bank


@pytest.mark.parametrize("plain", [True, False])
def test_the_feed_tells_once_that_a_source_has_begun_to_fade(tmp_path, plain):
    with closing(scratch(tmp_path, plain=plain, alerts={"update_factor": 1e6})) as writer:
        alerts = stream(writer, GRID, flare(56))
    told = [(alert.reason, alert.outlook.trend) for alert in alerts]
    assert told[0] == ("new", "rising")
    assert told[-1] == ("trend", "fading")
    assert told.count(told[-1]) == 1
    assert all(alert.outlook.flux_now_mjy <= alert.peak_flux_mjy for alert in alerts)


def test_families_choose_the_templates_until_reprocessing_chooses_others(tmp_path):
    with closing(scratch(tmp_path, plain=True, search={"families": ["step"]})) as writer:
        stream(writer, GRID, flare(3))
        assert list(bank_of(tmp_path).families) == ["step"]
        assert len(bank_of(tmp_path).templates) < 150
        with pytest.raises(SlowglowError, match="no family 'steps'; it has jet, "):
            revise.reprocess(writer, load_config(search={"families": ["steps"]}))
        revise.reprocess(writer, load_config(search={"families": ["kilonova"]}))
    assert list(bank_of(tmp_path).families) == ["kilonova"]


def test_a_survey_with_the_jet_bank_keeps_it_through_repair_but_not_reprocessing(
    tmp_path, monkeypatch
):
    with monkeypatch.context() as earlier:
        earlier.setattr(banks, "_DEFAULT", banks.JET_BANK)
        earlier.setattr(banks, "_packaged_atlases", dict)
        with closing(scratch(tmp_path, plain=True)) as writer:
            stream(writer, GRID, flare(3))
    (path,) = (tmp_path / "banks").iterdir()
    path.unlink()
    before, after = verify.repair(tmp_path, Cluster(workers=0))
    assert ([problem.kind for problem in before], after) == (["bank"], [])
    assert np.array_equal(
        banks.load_bank(path).templates, banks.load_bank(banks.JET_BANK).templates
    )
    with closing(scratch(tmp_path)) as writer:
        revise.reprocess(writer, load_config())
    assert "flare" in bank_of(tmp_path).families
