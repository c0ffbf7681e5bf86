import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import Angle
from pydantic import ValidationError

from slowglow.schemas.catalog import Catalog, Source


def test_a_source_takes_positional_arguments_and_quantities():
    source = Source("a", Angle("1h"), -0.5 * u.rad, 2 * u.Jy)
    assert (source.ra, source.dec, source.flux_mjy) == pytest.approx((15, -28.647890, 2000))
    assert Source("a", 1.0, dec=2.0) == Source(name="a", ra=1, dec=2)
    assert Source.model_validate_json(source.model_dump_json()) == source


@pytest.mark.parametrize("ra", [1 * u.m, [1, 2] * u.deg, 25 * u.hourangle, np.nan])
def test_a_source_refuses_what_is_not_one_right_ascension(ra):
    with pytest.raises(ValidationError, match="ra"):
        Source("a", ra, 0)


def test_a_catalogue_gives_back_its_sources():
    sources = [Source("Sgr A★", 266.4, -29.0, 700.0), Source("b", 1, 2)]
    catalog = Catalog.of(sources)
    assert list(catalog) == sources and list(catalog[1:]) == sources[1:]
    assert np.isnan(catalog.flux_mjy[1]) and len(Catalog.of([])) == 0
