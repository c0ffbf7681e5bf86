"""A telescope and a veto each take their own code and one line of registration."""

from contextlib import closing

import numpy as np
import pytest
from skies import LATITUDE, afterglow, noise, patch, scratch, stream

from slowglow import Survey
from slowglow.stages.response import RESPONSES
from slowglow.stages.response.gaussian import Gaussian
from slowglow.stages.search.vetoes import VETOES, PeakVeto
from slowglow.stages.sky.beam import offsets_deg

GRID = patch(48, 32, dec=LATITUDE)
RISE = afterglow(np.arange(16), 10, 5)[:, None, None]


class Dish(Gaussian):
    """A made-up telescope, whose beam is a product of Lorentzians 1° wide."""

    def __init__(self, grid, config, band, product):
        super().__init__(grid, config, band, product)
        self.zenith_fwhm_deg, self.alias_el = (1.0, 1.0), None

    def fwhm_deg(self, pixels):
        return np.ones(pixels.shape), np.ones(pixels.shape)

    def lobe(self, pixels, offsets_deg):
        return 1 / (1 + 4 * offsets_deg**2)

    def footprint(self, pixels, sources):
        offsets = np.array(offsets_deg(self.geometry.directions(pixels), sources))
        return self.lobe(pixels, offsets).prod(axis=0)


def in_the_north(evidence):
    """A made-up veto."""
    return evidence.position[0][:, 2] > np.sin(np.radians(LATITUDE))


def dish_image(ra, dec):
    east = (GRID.ra_start_deg + GRID.ra_step_deg * np.arange(48) - ra) * np.cos(np.radians(dec))
    north = LATITUDE + np.degrees(np.arcsin(GRID.el))[:, None] - dec
    return 1 / (1 + 4 * east**2) / (1 + 4 * north**2)


def candidates(folder, *places, **settings):
    flux = noise(np.random.default_rng(201), GRID, 16)
    with closing(scratch(folder, **settings)) as writer:
        stream(writer, GRID, flux + 0.3 * RISE * sum(dish_image(*place) for place in places))
    return Survey(folder).candidates()


def test_a_second_telescope_finds_what_the_first_ones_beam_rejects(tmp_path, monkeypatch):
    monkeypatch.setitem(RESPONSES, "dish", Dish)
    (found,) = candidates(tmp_path / "dish", (104.1, 49.4), response="dish")
    assert (found.state, found.resolution_deg) == ("active", (1, 1))
    assert found.dec == pytest.approx(49.4 + 0.03, abs=0.03)  # 22 years of precession
    assert "beam_shape" in candidates(tmp_path / "other", (104.1, 49.4))[0].vetoes


@pytest.mark.parametrize(("disabled", "vetoes"), [([], ("north",)), (["north"], ())])
def test_a_new_veto_is_applied_named_and_can_be_disabled(tmp_path, monkeypatch, disabled, vetoes):
    monkeypatch.setitem(RESPONSES, "dish", Dish)
    monkeypatch.setitem(VETOES, "north", PeakVeto(in_the_north))
    places, settings = [(102, 47.5), (106, 51)], {"vetoes": {"disabled": disabled}}
    found = candidates(tmp_path, *places, response="dish", **settings)
    assert [one.vetoes for one in sorted(found, key=lambda one: one.dec)] == [(), vetoes]
