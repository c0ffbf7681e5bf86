import erfa
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from slowglow import Config, Detection, RingGrid
from slowglow.schemas.catalog import Catalog
from slowglow.stages.followup.lobes import lobes_of
from slowglow.stages.followup.neighbours import Neighbourhoods
from slowglow.stages.followup.telescopes import TELESCOPES, visibility
from slowglow.stages.response import response_of
from slowglow.stages.response.chime import Chime

RNG = np.random.default_rng(3)


def scattered(n, dec_from):
    dec = np.degrees(np.arcsin(RNG.uniform(np.sin(np.radians(dec_from)), 1, n)))
    return RNG.uniform(0, 360, n), dec


N = 30_000
CAP = Catalog(np.arange(N).astype("S"), *scattered(N, 70), 1 / RNG.uniform(size=N))


def detection(ra, dec):
    size = {"ra_dec_error": (0.05, 0.03, 0), "resolution_deg": (0.3, 0.3)}
    return Detection(ra=ra, dec=dec, ln_lambda=30, peak_flux_mjy=1, pixel=0, **size)


@pytest.mark.parametrize("centre", [(0.0, 75.0), (200.0, 89.5), (0.0, 90.0)])
def test_a_cone_holds_what_astropy_finds(centre):
    distance = SkyCoord(*centre, unit="deg").separation(SkyCoord(CAP.ra, CAP.dec, unit="deg")).deg
    rows, found = Neighbourhoods(CAP).cone(*centre, 1.5)
    assert rows.tolist() == np.argsort(distance)[: (distance < 1.5).sum()].tolist()
    assert found == pytest.approx(distance[rows])


def test_random_places_have_a_source_as_near_and_bright_as_often_as_stated():
    sky = Neighbourhoods(CAP)
    places = list(zip(*scattered(1500, 74), strict=True))
    cones = [sky.cone(ra, dec, 0.5) for ra, dec in places]
    stated, counted = [], []
    for place in places[:15]:
        listed = sky.nearby(detection(*place))
        assert 3 <= len(listed) <= 6 and listed[0].name == str(sky.cone(*place, 1)[0][0])
        for one in listed:
            hits = [
                ((CAP.flux_mjy[r] >= one.flux_mjy) & (d <= one.separation_deg)).any()
                for r, d in cones
            ]
            stated.append(one.chance_probability)
            counted.append(np.mean(hits))
    assert min(counted) < 0.1 and max(counted) > 0.8
    error = np.subtract(stated, counted)  # each density is counted from a few dozen sources
    assert abs(error.mean()) < 0.02 and error.std() < 0.05


def test_an_empty_field_lists_nothing():
    assert Neighbourhoods(CAP).nearby(detection(10, -30)) == []
    assert Neighbourhoods(Catalog.of([])).nearby(detection(10, 30)) == []


@pytest.mark.parametrize("name", TELESCOPES)
def test_hours_above_the_limit_are_those_counted_along_the_track(name):
    latitude, lowest = TELESCOPES[name]
    hour_angle = np.radians(np.arange(-180, 180, 0.1))
    for dec in (-90, -50, -10, 30, 46, 80, 90):
        elevation = np.degrees(erfa.hd2ae(hour_angle, np.radians(dec), np.radians(latitude))[1])
        expected = (elevation.max(), 23.9345 * (elevation > lowest).mean())
        assert visibility(TELESCOPES[name], dec) == pytest.approx(expected, abs=0.02)


def test_the_lobes_are_those_of_the_response():
    grid = RingGrid.regular(4096, 64)
    (main,) = lobes_of(response_of(grid, Config(beam={"ew_deg": 0.5})))
    assert main == pytest.approx((0, 0.5, 1), abs=0.005)
    west, _, east = lobes_of(Chime(grid, Config(), None, "ringmap"))
    # A grating lobe lies at λ / 22 m, which is 1° to 2° across the band; they pile up at the top.
    assert (west.east_deg, east.east_deg, east.share) == pytest.approx((-1.1, 1.1, 0.13), abs=0.04)
    nearest = sorted(
        lobes_of(Chime(grid, Config(), None, "ringmap_intercyl")), key=lambda one: abs(one[0])
    )
    assert (abs(nearest[1].east_deg), nearest[1].share) == pytest.approx((0.35, -0.25), abs=0.04)


def test_a_fine_beam_takes_its_chances_from_a_catalogue_of_the_field_alone():
    rng, side_deg, n = np.random.default_rng(4), 0.6, 1000
    ra, dec = 50 + side_deg * rng.uniform(-0.5, 0.5, n), side_deg * rng.uniform(-0.5, 0.5, n)
    sky = Neighbourhoods(Catalog(np.arange(n).astype("S"), ra, dec, np.ones(n)))
    fine = {"ra_dec_error": (1e-4, 1e-4, 0), "resolution_deg": (0.002, 0.002)}
    listed = sky.nearby(detection(50, 0).model_copy(update=fine))
    assert listed and max(one.separation_deg for one in listed) <= 0.02
    for one in listed:
        expected = 1 - np.exp(-np.pi * one.separation_deg**2 * n / side_deg**2)
        assert one.chance_probability == pytest.approx(expected, rel=0.3)
