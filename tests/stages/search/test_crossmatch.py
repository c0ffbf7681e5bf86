import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from slowglow import Detection, Source
from slowglow.schemas.catalog import Catalog
from slowglow.stages.search.crossmatch import label
from slowglow.stages.search.tracking import follow


def candidates(places, ellipse):
    fixed = {"ln_lambda": 30, "peak_flux_mjy": 1, "pixel": 0, "resolution_deg": (0.3, 0.3)}
    found = [Detection(ra=ra, dec=dec, ra_dec_error=ellipse, **fixed) for ra, dec in places]
    return follow([], found, [0] * len(found), {}, 0)


def catalog_of(places):
    catalog = Catalog.of(Source(str(i), ra, dec) for i, (ra, dec) in enumerate(places))
    return catalog.take(np.argsort(catalog.dec))


@pytest.mark.parametrize("decs", [(-3, 3), (78, 82), (88, 90), (-90, -88)])
def test_the_match_is_astropys_nearest_across_ra_zero_and_at_the_poles(decs):
    rng, half = np.random.default_rng(201), 180 if 90 in np.abs(decs) else 8
    ours, theirs = (
        np.column_stack([rng.uniform(-half, half, n) % 360, rng.uniform(*decs, n)])
        for n in (150, 25)
    )
    index, apart, _ = SkyCoord(ours, unit="deg").match_to_catalog_sky(SkyCoord(theirs, unit="deg"))
    found = label(catalog_of(theirs), candidates(ours, (0.2, 0.2, 0)), 0.1)
    expected = [str(i) if d < 0.5 else None for i, d in zip(index, apart.deg, strict=True)]
    assert [one.known_source for one in found] == expected
    assert 10 < expected.count(None) < 140
    separations = [one.known_source_separation_deg for one in found if one.known_source]
    assert separations == pytest.approx(apart.deg[apart.deg < 0.5])


@pytest.mark.parametrize(
    ("place", "name"), [((10, -37.8), "0"), ((10, -37), None), ((10.2, -38), None)]
)
def test_a_long_ellipse_claims_only_a_source_that_is_inside_it_and_near(place, name):
    found = label(catalog_of([place]), candidates([(10, -38)], (2, 0.02, 0)), 0.03)
    assert found[0].known_source == name


def test_a_label_is_taken_back_unless_the_candidate_has_not_changed():
    named = label(catalog_of([(10, 20)]), candidates([(10, 20)], (0.1, 0.1, 0)), 0)
    assert label(catalog_of([]), named, 0)[0].known_source is None
    assert label(catalog_of([]), named, 0, unless_among=named)[0].known_source == "0"
