"""Regridding, against sources drawn on each grid through astropy's WCS."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from fits_images import BEAM, grid_of, header, source_mjy, wcs_of

from slowglow import Beam
from slowglow.stages.sky.geometry import Image
from slowglow.stages.sky.regrid import Regridder, carried


def regridder(source, target, size=48):
    return Regridder(Image(grid_of(source, size)), Image(grid_of(target, size)))


@pytest.mark.parametrize(
    "cards",
    [
        {"CRPIX1": 25.5, "CRPIX2": 25.5},
        {"CDELT1": -7e-4, "CDELT2": 7e-4},
        {"CROTA2": 40.0, "CDELT1": 1e-3},
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL2": -31.0, "CRPIX2": -975.3},
    ],
)
def test_a_source_of_three_pixels_keeps_its_shape_and_peak(cards):
    source, target = header(**cards), header()
    flux, weight = regridder(source, target)(source_mjy(source), np.full((48, 48), 4.0))
    assert np.nanmax(np.abs(flux - source_mjy(target))) < 0.01
    assert (weight > 0).mean() > 0.4 and np.allclose(weight[np.isfinite(flux)], 4)


def test_whole_pixels_are_copied_exactly():
    flux = np.random.default_rng(0).normal(size=(48, 48))
    new, weight = regridder(header(CRPIX1=28, CRPIX2=20), header())(flux, flux**2)
    assert (new[5:, :-3] == flux[:-5, 3:]).all() and (weight > 0).sum() == 43 * 45
    assert not regridder(header(CRPIX1=280), header())(flux, flux**2)[1].any()


def test_a_blank_spreads_by_two_pixels():
    flux, weight = np.zeros((48, 48)), np.ones((48, 48))
    flux[20, 20], weight[20, 20] = np.nan, 0
    new, _ = regridder(header(CRPIX1=25.4, CRPIX2=25.4), header())(flux, weight)
    assert np.isnan(new[:-1, :-1]).sum() == 16


@pytest.mark.parametrize(("pixel_deg", "code"), [(0.002, "TAN"), (0.1, "ZEA"), (0.7, "SIN")])
def test_the_mapping_is_exact_to_a_hundredth_of_a_pixel(pixel_deg, code):
    scale = {"CDELT1": -pixel_deg, "CDELT2": pixel_deg}
    target = header(200, **scale)
    kind = {"CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}", "CRVAL2": -30 - 40 * pixel_deg}
    source = header(200, **scale | kind)
    sky = wcs_of(target).pixel_to_world_values(*np.mgrid[:200, :200][::-1])
    places = np.concatenate([part for _, part in regridder(source, target, 200).places()], axis=1)
    np.testing.assert_allclose(places, wcs_of(source).world_to_pixel_values(*sky), atol=0.01)


def test_nine_projections_about_the_pole_agree():
    where, beam = SkyCoord(286, -66, unit="deg"), Beam(ew_deg=0.24, ns_deg=0.24)
    headers = []
    for code in ("SIN", "AIT", "ARC", "CAR", "HPX", "NCP", "SFL", "TAN", "ZEA"):
        cards = {"CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}", "CRVAL1": 0.0, "CRVAL2": -90.0}
        cards |= {"CDELT1": -1 / 15, "CDELT2": 1 / 15, "CRPIX1": 0, "CRPIX2": 0, "LONPOLE": 180.0}
        x, y = wcs_of(header(**cards)).world_to_pixel(where)
        headers.append(header(**cards | {"CRPIX1": 24 - int(x), "CRPIX2": 24 - int(y)}))
    first, *others = [source_mjy(cards, where=where, beam=beam) for cards in headers]
    for cards, image in zip(headers[1:], others, strict=True):
        flux, _ = regridder(cards, headers[0])(image, np.ones((48, 48)))
        assert np.nanmax(np.abs(flux - first)) < 0.01 and np.nanmax(flux) > 0.85


def test_a_beams_angle_follows_the_meridians():
    places = [SkyCoord(ra, -85, unit="deg") for ra in (10, 20)]
    images = [Image(grid_of(header(CRVAL1=p.ra.deg, CRVAL2=-85.0, CRPIX1=24.5))) for p in places]
    turn = places[1].position_angle(places[0]).deg - 180 - places[0].position_angle(places[1]).deg
    assert carried(BEAM, *images).angle_deg == pytest.approx(30 + turn, abs=0.05)
