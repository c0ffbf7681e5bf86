import numpy as np
import pytest
from skies import patch

from slowglow import Config, SlowglowError
from slowglow.stages.search.bins import Sums, add_up, stack
from slowglow.stages.search.model import plausible_alerts, search_model


def test_a_response_is_built_once_for_equal_settings():
    first, again, other = (
        search_model(patch(), Config(beam={"ew_deg": width})).response for width in (1, 1, 2)
    )
    assert first is again
    assert other.zenith_fwhm_deg == (2, 0.22)


def test_an_unknown_response_is_refused_with_the_known_ones():
    with pytest.raises(SlowglowError, match=r"no response is called 'lofar'.*gaussian"):
        search_model(patch(), Config(response="lofar"))


@pytest.mark.parametrize(("searched", "days"), [(100, 1), (99, 1), (96, 4), (50, 10), (None, 10)])
def test_the_flood_guard_allows_for_a_backlog_of_up_to_ten_days(searched, days):
    assert plausible_alerts(7, 100.0, searched) == 7 * days


def test_light_curves_add_up_to_their_sums_until_one_value_is_wrong():
    flux, weight = 3e6 + np.random.default_rng(201).normal(size=(50, 4)), np.ones((50, 4))
    sums, level = stack(list(map(Sums, flux, weight)))
    error = np.zeros((50, 4))
    error[7, 2] = 0.2
    assert add_up(flux, weight, level, sums.weight)
    assert not add_up(flux + error, weight, level, sums.weight)
    assert not add_up(level + 0 * flux, weight + error, level, sums.weight)
