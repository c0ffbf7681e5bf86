import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from slowglow import SlowglowError
from slowglow.pipeline.campaign.table import read_sources

PLACE = SkyCoord("12:29:06.70 -00:30:08.6", unit="hour,deg")


def injections_of(tmp_path, content):
    (path := tmp_path / "injections.csv").write_text(content, encoding="utf-8")
    return read_sources(path)


@pytest.mark.parametrize(
    ("header", "day", "mjy"),
    [
        ("age_days,flux_ujy", 1, 1000),
        ("Time (Hours),Flux Density [µJy]", 24, 1000),
        ("t_sec,flux_Jy", 86_400, 0.001),
        ("days,flux_microJy", 1, 1000),
        ("time_in_years,FLUX_NJY", 1 / 365.25, 1e6),
        ("mjd,age,flux_mjy,t_dec", 1, 1),
        ("t_s,flux_mjy", 86_400, 1),
    ],
)
def test_an_injections_units_are_taken_from_the_names(tmp_path, header, day, mjy):
    row = "6e4,{},{},9" if "mjd" in header else "{},{}"
    rows = [header, row.format(day, mjy), row.format(2 * day, 3 * mjy)]
    assert np.ravel(injections_of(tmp_path, "\n".join(rows)).curves) == pytest.approx([1, 2, 1, 3])


def test_injections_are_placed_as_a_catalogues_sources_are(tmp_path):
    header = "e_iso,n,theta_j_rad,theta_obs (rad),distance_gpc,RA (B1950),Dec (B1950)"
    place = PLACE.fk4.to_string("hmsdms").replace(" ", ",")
    found = injections_of(tmp_path, f"{header}\n1e52,0.01,0.1,0.5,0.2,{place}").columns
    assert np.ravel(list(found.values())) == pytest.approx(
        [1e52, 0.01, 5.72958, 28.6479, 200, 187.27792, -0.50239], rel=2e-5
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,flux_mjy\n59581,1\n59590,2", "'time' holds dates, not days since the merger"),
        ("t_days,flux_mjy\n2459581,1\n2459590,2", "holds dates"),
        ("time (MJD),flux_mjy\n9581,1\n9590,2", "holds dates"),
        ("MJD,flux_mjy\n59581,1\n59590,2", "holds dates"),
        ("age,flux,merger_day\n1,1,59581\n2,2,59581", "not days since the first map"),
        ("e_iso,n,theta_j,theta_obs,distance\n1e52,1,0.6,0.8,100", "look like radians"),
        ("e_iso,n,theta_j,theta_obs,distance\n1e52,1,0.1,0.3,100", "look like radians"),
        ("ages,flux\n1,1\n2,2", "no column age_days"),
        ("age,flux (K)\n1,1\n2,2", "does not convert to mJy"),
        ("age,flux_jy,flux_ujy\n1,1,1\n2,2,2", "mean the same"),
        ("age,flux,ra\n1,1,1\n2,2,1", "no column of declination"),
    ],
)
def test_an_injections_unit_is_not_guessed(tmp_path, content, message):
    with pytest.raises(SlowglowError, match=message):
        injections_of(tmp_path, content)
