"""The library takes what an astronomer has at hand, and returns types that can be named."""

import typing
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import Angle
from astropy.time import Time
from astropy.utils.masked import Masked

import slowglow
from slowglow import Beam, Config, DayMap, HealpixGrid, MapError, RingGrid, Survey

GRID = HealpixGrid(1)
FLUX = np.linspace(100, 200, 12)
BARE = Path(__file__).parent / "data" / "samples" / "healpix" / "bare_defaults.fits"


def test_beams_and_grids_take_their_fields_in_order_and_angles_as_angles():
    assert Beam(1, 2, 3) == Beam(ew_deg=1, ns_deg=2, max_ns_deg=3)
    assert Beam(30 * u.arcmin, ns_deg=2 * u.deg) == Beam(ew_deg=0.5, ns_deg=2)
    assert Beam(1).model_fields_set == {"ew_deg"}
    assert HealpixGrid(4, "galactic") == HealpixGrid(nside=4, frame="galactic")
    assert RingGrid(4, 0, 90, np.array([-1, 1])) == RingGrid.regular(4, 2)
    for wrong in (lambda: Beam(1, 2, 3, 4, 5), lambda: Beam(1, ew_deg=1)):
        with pytest.raises(TypeError, match="ew_deg, ns_deg, max_ns_deg"):
            wrong()


@pytest.mark.parametrize(
    "time",
    [
        60000,
        60000 * u.day,
        Time(60000, format="mjd"),
        Time("2023-02-25T00:00:37", scale="tai"),
        datetime(2023, 2, 25),
        datetime(2023, 2, 24, 16, tzinfo=timezone(timedelta(hours=-8))),
    ],
)
def test_a_maps_time_becomes_an_mjd_in_utc(time):
    assert DayMap(GRID, time, FLUX, FLUX).mjd == pytest.approx(60000, abs=1e-9)


@pytest.mark.parametrize(("unit", "mjy"), [(u.Jy, 1e3), (u.uJy, 1e-3), (u.Jy / u.beam, 1e3)])
def test_fluxes_weights_and_positions_are_converted(tmp_path, unit, mjy):
    flux = Masked(FLUX / mjy * unit, mask=np.arange(12) == 0)
    with Survey(tmp_path, Config(plain=True)) as survey:
        result = survey.add(DayMap(GRID, 60000, flux, np.full(12, 4 * mjy**2) / unit**2))
        curve = survey.light_curve(Angle("6h"), 0 * u.rad)
    assert result.day.quality.coverage == 11 / 12
    assert (curve.pixel, *curve.flux_mjy, *curve.sigma_mjy) == pytest.approx((5, FLUX[5], 0.5))


@pytest.mark.parametrize(
    ("flux", "weight", "cause"),
    [(FLUX * u.K, FLUX, "flux_mjy is in K"), (FLUX, FLUX * u.mJy, "weight is in mJy")],
)
def test_a_unit_that_does_not_convert_is_refused(tmp_path, flux, weight, cause):
    with Survey(tmp_path) as survey, pytest.raises(MapError, match=cause):
        survey.add(DayMap(GRID, 60000, flux, weight))


@pytest.mark.parametrize("spelt", [str, Path])
def test_ingest_takes_a_catalogues_path_and_a_time(tmp_path, spelt):
    (known := tmp_path / "known.csv").write_text("name,ra,dec\nA,10,20\n")
    stated = {"unit": "mJy", "frame": "equatorial", "sigma_mjy": 1}
    with Survey(tmp_path / "s", slowglow.load_config(plain=True, input=stated)) as survey:
        report = survey.ingest(BARE, date=Time("2022-01-01"), catalog=spelt(known))
        assert (report.refused, survey.days()[0].day) == ([], 59580)
    assert len(list((tmp_path / "s" / "catalog").iterdir())) == 1


def test_what_a_surveys_methods_return_is_exported():
    hints = [typing.get_type_hints(f)["return"] for n, f in vars(Survey).items() if n[0] != "_"]
    types = {part for hint in hints for part in (hint, *typing.get_args(hint))}
    ours = {kind.__name__ for kind in types if kind.__module__.startswith("slowglow")}
    assert {"DayResult", "Alert", "Results"} <= ours <= set(slowglow.__all__)
