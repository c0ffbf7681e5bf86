"""The search from light curves to vetted sources, on arrays. Each fault has an innocent twin."""

from dataclasses import dataclass

import numpy as np
import pytest
from skies import LATITUDE, afterglow, beam_image, body_of_date, lsd_mjd, patch

from slowglow import Config, RingGrid
from slowglow.pipeline.bank.files import load_bank
from slowglow.stages.search.bins import Sums, partition, stack
from slowglow.stages.search.detection import assemble, measure, pick_peaks
from slowglow.stages.search.evidence import Evidence
from slowglow.stages.search.look import Look
from slowglow.stages.search.model import search_model
from slowglow.stages.search.nuisance import White
from slowglow.stages.search.screen import search_days

BANK, DAYS = load_bank(), np.arange(60)
GRID = patch(64, 32, dec=55)
RISE = afterglow(DAYS, 30, 25)[:, None, None]
HERE = (16, 32)


@dataclass
class Arrays:
    flux: np.ndarray

    def curves(self, pixels):
        return self.flux[:, pixels], np.ones((len(self.flux), len(pixels)))

    def bins(self, pixels):
        return stack(list(map(Sums, *self.curves(pixels))))


def search(signal, grid=GRID, **settings):
    """The vetoes of each source by its row and column, in noise of σ = 1."""
    noise = np.random.default_rng(201).normal(size=(len(DAYS), *grid.shape))
    data = Arrays((noise + signal).reshape(len(DAYS), -1))
    times = (DAYS, lsd_mjd(3000 + DAYS), partition(DAYS, 365))
    model = search_model(grid, Config(**settings))
    look = Look(model, BANK, BANK.templates[:, -len(DAYS) :], *times, White(), 19.1)
    lit = np.flatnonzero(np.abs(signal).max(axis=0) > 0.01)
    hits, peaks = pick_peaks(look, search_days(look, lit, *data.curves(lit)))
    found = assemble(look, peaks, measure(Evidence(look, data, hits.pixel, peaks)))
    return {divmod(one.pixel, grid.n_ra): one.vetoes for one in found}


def source(row=HERE[0], column=HERE[1], grid=GRID, **widths):
    dec = LATITUDE + np.degrees(np.arcsin(grid.el[row]))
    return beam_image(grid, grid.ra_start_deg + column * grid.ra_step_deg, dec, **widths)


def only(rows, columns):
    image = np.zeros(GRID.shape)
    image[rows, columns] = 1
    return image


def course(values):
    return np.asarray(values, float)[:, None, None] * source()


@pytest.mark.parametrize("flux", [4, 40, 4e4])
def test_an_afterglow_passes_them_all(flux):
    assert search(flux * RISE * source()) == {HERE: ()}


def test_a_signal_needs_a_second_day():
    assert "single_day" in search(course(30 * (DAYS == 59)))[HERE]
    assert "single_day" not in search(course(30 * (DAYS >= 58)))[HERE]


def test_daily_scatter_is_a_poor_fit_but_one_wild_day_is_not():
    rise = 20 * RISE[:, 0, 0]
    assert search(course(rise + 8 * (-1.0) ** DAYS))[HERE] == ("poor_fit",)
    assert search(course(rise + 45 * (DAYS == 9)))[HERE] == ()


@pytest.mark.parametrize(("days", "flickers"), [(4, True), (1, False)])
def test_a_wander_over_days_flickers_but_daily_scatter_as_large_does_not(days, flickers):
    wander = 1.6 * (-1.0) ** (DAYS // days)
    assert ("flicker" in search(course(4 * RISE[:, 0, 0] + wander))[HERE]) == flickers


@pytest.mark.parametrize(
    "image", [3 * only(*HERE), 20 * source(ew=0.9, ns=0.7)], ids=["narrow", "wide"]
)
def test_a_source_must_have_the_beams_shape(image):
    assert search(RISE * image)[HERE] == ("beam_shape",)


def test_no_shape_is_asked_of_a_beam_that_falls_between_pixels():
    beam = {"ew_deg": 0.02, "ns_deg": 0.02}
    assert search(20 * RISE * only(16, slice(32, 34)), beam=beam).popitem()[1] == ()


@pytest.mark.parametrize(
    ("veto", "line"), [("row", only(16, slice(None))), ("column", only(slice(None), 32))]
)
def test_a_stripe_is_named_by_its_direction_and_a_weak_sidelobe_is_none(veto, line):
    assert {"row", "column"} & set(search(RISE * (20 * source() + 8 * line))[HERE]) == {veto}
    assert search(RISE * (100 * source() + 8 * line))[HERE] == ()


def test_a_neighbour_on_either_side_is_no_stripe():
    assert search(RISE * (20 * source() + 15 * source(11) + 15 * source(21)))[HERE] == ()


def test_a_source_beside_the_pole_may_fill_its_row():
    el = np.sin(np.radians(np.arange(88, 90, 0.125) - LATITUDE))
    grid = RingGrid(n_ra=64, ra_start_deg=0, ra_step_deg=360 / 64, el=tuple(el))
    found = search(40 * RISE * beam_image(grid, 0, 89.9), grid)
    assert found and not any("row" in vetoes for vetoes in found.values())


@pytest.mark.parametrize(
    ("north_deg", "sun_deg", "suspected"), [(7, 3, True), (20, 3, False), (7, 20, False)]
)
def test_a_signal_is_the_suns_if_it_came_only_as_the_sun_drew_near(north_deg, sun_deg, suspected):
    ra, dec = body_of_date("sun", lsd_mjd(3057.5))
    grid = patch(64, 32, dec=dec + north_deg, ra=(ra - 5.6) % 360)
    signal = 20 * afterglow(DAYS, 52, 6)[:, None, None] * source(grid=grid)
    found = search(signal, grid, masks={"sun_deg": sun_deg, "moon_deg": 0})
    assert found == {HERE: ("sun_moon",) * suspected}


@pytest.mark.parametrize(("moon_deg", "suspected"), [(8, True), (0, False)])
def test_a_signal_is_the_moons_if_it_came_as_the_moon_passed(moon_deg, suspected):
    ra, dec = body_of_date("moon", lsd_mjd(3058.5))
    grid = patch(64, 32, dec=dec + 9, ra=(ra - 5.6) % 360)
    signal = 20 * (DAYS >= 57)[:, None, None] * source(grid=grid)
    found = search(signal, grid, masks={"sun_deg": 0, "moon_deg": moon_deg})
    assert ("sun_moon" in found[HERE]) == suspected


def test_a_field_that_ripples_hides_a_weak_source_but_not_a_strong_one():
    ripple = 1.1 * np.cos(np.arange(32)[:, None] + 0.9 * np.arange(64))
    ripple *= np.hypot(*np.ogrid[-16:16, -32:32]) > 5
    assert search(RISE * (2.6 * source() + ripple))[HERE] == ("busy_field",)
    assert search(RISE * (6 * source() + ripple))[HERE] == ()


def test_a_field_that_is_nearly_all_above_the_threshold_is_busy():
    fault = 8 * (np.hypot(*np.ogrid[-16:16, -32:32]) > 5) * (np.indices(GRID.shape).sum(axis=0) % 2)
    found = search(RISE * (2.6 * source() + fault), vetoes={"disabled": ["row", "column"]})
    assert found[HERE] == ("busy_field",)


def test_bright_neighbours_do_not_make_a_field_busy():
    crowd = sum(source(row, column) for row in (11, 21) for column in (17, 25, 39, 47))
    assert search(RISE * (2.6 * source() + 40 * crowd))[HERE] == ()


@pytest.mark.parametrize(
    ("row", "column", "shape", "vetoes"),
    [
        (380, 20, RISE, ("alias",)),
        (300, 20, RISE, ()),
        (380, 26, RISE, ()),
        (380, 20, np.exp(-DAYS / 30)[:, None, None], ()),
    ],
    ids=["alias", "too near", "at another time", "of another shape"],
)
def test_the_fainter_of_two_is_an_alias_only_where_and_as_one_would_be(row, column, shape, vetoes):
    grid = RingGrid(n_ra=32, ra_start_deg=10, ra_step_deg=0.4, el=tuple(np.linspace(-1, 1, 511)))
    signal = 60 * RISE * source(20, 20, grid) + 25 * shape * source(row, column, grid)
    assert search(signal, grid) == {(20, 20): (), (row, column): vetoes}


def test_a_veto_can_be_disabled_and_a_plain_search_has_none():
    signal = RISE * 3 * only(*HERE)
    assert search(signal, vetoes={"disabled": ["beam_shape"]}) == {HERE: ()}
    assert search(signal, vetoes={"disabled": ["row"]}) == {HERE: ("beam_shape",)}
    assert search(signal, plain=True) == {HERE: ()}
