import numpy as np
import pytest

from slowglow import Config, RingGrid
from slowglow.schemas.candidate import Detection
from slowglow.schemas.catalog import Catalog
from slowglow.stages.search.background import (
    Background,
    real_sources,
    true_dimmings,
    vetted,
    with_listed_variables,
)
from slowglow.stages.search.model import search_model
from slowglow.stages.search.tracking import follow

MJD = 60000.0


def model(**settings):
    return search_model(RingGrid.regular(64, 16), Config(**settings))


def at(ra, ln_lambda=30.0, change=5.0, steady=100.0):
    sizes = {"ln_lambda": ln_lambda, "peak_flux_mjy": change, "steady_mjy": steady}
    shapes = {"ra_dec_error": (0.02, 0.02, 0), "resolution_deg": (0.3, 0.3)}
    return Detection(ra=ra, dec=40, pixel=0, vetoes=(), **sizes, **shapes)


def a_year_of(*ln_lambda):
    dimmings = [at(10.0 * i, value) for i, value in enumerate(ln_lambda)]
    return Background.empty(MJD).counted(dimmings, [], MJD + 365.25)


def vetoes(found, background, new=True, **settings):
    return vetted(model(**settings), [found], np.array([new]), background)[0].vetoes


def test_a_dimming_seen_on_many_days_counts_once_at_its_strongest():
    background = a_year_of(40).counted([at(0.1, 25), at(50, 22)], [], MJD + 372)
    assert background.ln_lambda.tolist() == [40, 22]


def test_the_fall_of_an_alerted_source_and_old_dimmings_do_not_count():
    assert not a_year_of(40).counted([], [at(0.05)], MJD + 372).ln_lambda.size
    assert not a_year_of(40).counted([], [], MJD + 1200).ln_lambda.size
    assert true_dimmings([at(0), at(9)], np.array([50.0, 5.0])) == [at(9)]


def test_the_rate_is_the_count_of_stronger_dimmings_and_is_never_zero():
    background = a_year_of(20, 25, 40)
    assert background.per_year(19.1, 19.1, 10) == pytest.approx(3.5)
    assert 1 < background.per_year(30, 19.1, 10) < 1.5
    assert 0 < background.per_year(500, 19.1, 10) < 0.01


def test_what_the_background_makes_commonplace_is_vetoed_as_the_operator_chooses():
    background = a_year_of(50, 60, 70, 80, 90)
    assert vetoes(at(200, 55), background) == ("commonplace",)
    assert vetoes(at(200, 65), background) == ()
    assert vetoes(at(200, 55), background, alerts={"max_false_per_year": 4}) == ()


def test_a_change_beyond_any_dimmings_share_passes_as_does_an_alerted_source():
    background = a_year_of(50, 60, 70, 80, 90)
    assert vetoes(at(200, 25, steady=20), background) == ()
    assert vetoes(at(200, 25), background, new=False) == ()


def test_without_a_filter_a_bright_listed_source_in_the_ellipse_is_a_variable():
    catalog = Catalog(np.array([b"a"]), np.array([10.0]), np.array([40.0]), np.array([100.0]))
    found = with_listed_variables(model(), [at(10), at(10, change=80), at(10.2)], catalog)
    assert [one.vetoes for one in found] == [("known_variable",), (), ()]


def test_in_a_crowd_of_variables_a_source_must_be_well_clear_of_the_strongest():
    crowd, few = a_year_of(*np.geomspace(30, 1000, 12)), a_year_of(800, 900, 1000)
    assert vetoes(at(200, 3000), crowd) == ("commonplace",)
    assert vetoes(at(200, 3000), few) == ()
    assert vetoes(at(200, 9000), crowd) == ()
    assert vetoes(at(200, 3000, steady=20), crowd) == ()
    assert vetoes(at(200, 3000, steady=0), crowd) == ()  # a filter has weighed the variables


@pytest.mark.parametrize(
    ("n_found", "n_dimmings", "left"), [(120, 20, 0), (120, 55, 55), (8, 1, 1)]
)
def test_afterglows_that_come_together_are_not_each_others_background(n_found, n_dimmings, left):
    found = [at(2.0 * i) for i in range(n_found)]
    real = real_sources(found, found[:n_dimmings], [])
    assert len(Background.empty(MJD).counted(found[:n_dimmings], real, MJD + 9).share) == left


def test_alerts_that_were_retracted_add_to_the_rate():
    known = follow([], [at(100, 60), at(110, 60), at(120, 60)], [MJD + 9] * 3, {}, MJD + 9)
    fates = [{"n_alerts": 2, "state": "vetoed"}, {"n_alerts": 1}, {"state": "vetoed"}]
    known = [one.model_copy(update=fate) for one, fate in zip(known, fates, strict=True)]
    before, after = a_year_of(20), a_year_of(20).with_retractions(known)
    assert after.per_year(50, 19.1, 3) == pytest.approx(before.per_year(50, 19.1, 3) + 1)
    assert after.per_year(70, 19.1, 3) == before.per_year(70, 19.1, 3)
