import numpy as np
import pytest
from pydantic import ValidationError

from slowglow.schemas.grid import Beam
from slowglow.schemas.inputs import InputSettings

RAMP = np.arange(48.0)
FOURS = np.full(48, 4.0)


@pytest.mark.parametrize(
    ("mjy", "spellings"),
    [
        (1e3, ["Jy", "JY/BEAM", "Jy beam-1", "Jy beam^-1", "jansky", "Jy / beam", "beam-1 Jy"]),
        (1, ["mJy", "MJY", "mjy/beam", "Mjy/Beam", "[mJy]", "mJy.beam**-1", "mJy per beam"]),
        (1e-3, ["uJy", "UJY/BEAM", "microJy", "muJy"]),
        (276, ["K", "k", "Kelvin", "K_CMB", "K_RJ"]),
        (0.276, ["mK", "MK", "mK,thermodynamic"]),
    ],
)
def test_units_are_read_in_any_spelling(healpix_fits, load, mjy, spellings):
    for unit in spellings:
        day = load(healpix_fits(("T", unit, RAMP), ("SIGMA", None, FOURS)), unit="uK")
        np.testing.assert_allclose(day.flux_mjy, RAMP * mjy, err_msg=unit)
        np.testing.assert_allclose(day.weight, (4 * mjy) ** -2.0, err_msg=unit)


@pytest.mark.parametrize("unit", ["µJy", "μJy", "µJy".upper()])
def test_micro_may_be_either_letter(healpix_fits, load, unit):
    assert load(healpix_fits(("T", None, FOURS)), unit=unit, sigma_mjy=1).flux_mjy[0] == 0.004


@pytest.mark.parametrize("unit", ["MJy/sr", "MJY/SR", "Jy sr-1"])
def test_a_surface_brightness_is_never_read_as_millijansky(healpix_fits, refusal, unit):
    path = healpix_fits(("T", unit, RAMP))
    assert "surface brightness" in refusal(path, unit="mJy", sigma_mjy=1)


@pytest.mark.parametrize("unit", [None, "unknown", "MJy", "counts", "mJy2"])
def test_an_unclear_unit_needs_the_flag(healpix_fits, load, refusal, unit):
    path = healpix_fits(("T", unit, RAMP))
    assert "--unit" in refusal(path, sigma_mjy=1)
    assert load(path, unit="Jy", sigma_mjy=1).flux_mjy[1] == 1000


@pytest.mark.parametrize(
    "flags", [{"unit": "MJy/sr"}, {"unit": "Jy^2"}, {"unit": ""}, {"freq_range_mhz": (800, 400)}]
)
def test_senseless_settings_are_rejected(flags):
    with pytest.raises(ValidationError):
        InputSettings(**flags)


@pytest.mark.parametrize(
    ("name", "unit", "weight"),
    [
        ("VARIANCE", None, 1 / 4e6),
        ("variance", "Jy", 1 / 4e6),
        ("FLUX_VAR", "mJy^2", 1 / 4),
        ("I_VAR", "(mJy/beam)**2", 1 / 4),
        ("II_COV", "mJy2 / beam2", 1 / 4),
        ("SIGMA", "mJy", 1 / 16),
        ("flux_err", "Jy", 1 / 16e6),
        ("WEIGHT", None, 4e-6),
        ("IVAR", "1/mJy^2", 4),
        ("WEIGHT", "mJy-2", 4),
        ("WEIGHT", "(mJy/beam)^-2", 4),
        ("WEIGHT", "beam2 / mJy2", 4),
        ("Q_STOKES", "Jy", 100),
        ("QQ_COV", "Jy2", 100),
        ("N_OBS", "counts", 100),
    ],
)
def test_the_noise_column_goes_by_its_name_and_own_unit(healpix_fits, load, name, unit, weight):
    for order in (1, -1):
        path = healpix_fits(*[("FLUX", "Jy", RAMP), (name, unit, FOURS)][::order])
        day = load(path, sigma_mjy=0.1)
        np.testing.assert_allclose(day.weight, weight)
        np.testing.assert_allclose(day.flux_mjy, 1000 * RAMP)


def test_a_noise_unit_that_contradicts_the_name_is_refused(healpix_fits, refusal):
    assert "WEIGHT" in refusal(healpix_fits(("FLUX", "Jy", RAMP), ("WEIGHT", "Jy^2", FOURS)))


def test_blank_and_unusable_pixels_are_missing(healpix_fits, load):
    flux, sigma = RAMP.copy(), FOURS.copy()
    flux[:5] = np.nan, np.inf, -1.6375e30, np.float32(-1.6375e30), -999
    sigma[5:10] = 0, -1, np.nan, np.inf, -1.6375e30
    day = load(healpix_fits(("T", "uJy", flux), ("RMS", None, sigma), BAD_DATA=-999.0))
    assert np.array_equal(np.isnan(day.flux_mjy), RAMP < 10)
    assert np.array_equal(day.weight == 0, RAMP < 10)


def test_a_partial_nested_map_is_returned_in_ring_order(healpix_fits, load):
    columns = ("PIXEL", None, np.array([3, 0, 47])), ("T", "mJy", np.array([1.0, 2, 3]))
    day = load(healpix_fits(*columns, ORDERING="nested", INDXSCHM="EXPLICIT"), sigma_mjy=1)
    # The first pixels of the HEALPix paper's nside 2 figure.
    assert {i: day.flux_mjy[i] for i in np.flatnonzero(day.weight)} == {0: 1, 13: 2, 35: 3}


@pytest.mark.parametrize(
    ("card", "frame"), [("E", "ecliptic"), ("g", "galactic"), ("CELESTIAL", "equatorial")]
)
def test_a_stated_frame_beats_the_flag(healpix_fits, load, caplog, card, frame):
    flag = "galactic" if frame == "equatorial" else "equatorial"
    assert load(healpix_fits(COORDSYS=card), frame=flag).grid.frame == frame
    assert f"--frame {flag} is not used" in caplog.text


def test_a_stated_unit_beats_the_flag_with_a_warning(healpix_fits, load, caplog):
    assert load(healpix_fits(), unit="MJY/beam").flux_mjy[1] == 1 and not caplog.text
    assert load(healpix_fits(), unit="Jy").flux_mjy[1] == 1
    assert "--unit Jy is not used" in caplog.text


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"COORDSYS": None}, "--frame"),
        ({"COORDSYS": "unknown"}, "--frame"),
        ({"ORDERING": None}, "ORDERING"),
        ({"NSIDE": 4}, "NSIDE is 4"),
        ({"NSIDE": -2}, "NSIDE is -2"),
        ({"INDXSCHM": "EXPLICIT"}, "PIXEL"),
        ({"PIXTYPE": None, "ORDERING": None, "NSIDE": None}, "not a HEALPix map"),
    ],
)
def test_what_cannot_be_known_is_refused(healpix_fits, refusal, cards, cause):
    assert cause in refusal(healpix_fits(**cards))


@pytest.mark.parametrize(
    ("pixels", "nside", "cause"),
    [([1, 1], 2, "twice"), ([0, 48], 2, "leaves"), ([0, 1], None, "NSIDE"), ([0], 2**20, "limit")],
)
def test_bad_partial_maps_are_refused(healpix_fits, refusal, pixels, nside, cause):
    columns = ("PIXEL", None, np.array(pixels)), ("T", "mJy", np.ones(len(pixels)))
    assert cause in refusal(healpix_fits(*columns, NSIDE=nside), sigma_mjy=1)


def test_nside_follows_from_a_whole_sphere(healpix_fits, load):
    assert load(healpix_fits(NSIDE=None)).grid.nside == 2


def test_simulated_files_are_marked_and_state_their_beam(healpix_fits, load):
    day = load(healpix_fits(SLOWSIM=True, BEAM_EW=1.0, BEAM_NS=2.0, BEAM_MAX=3.0))
    assert (day.simulated, day.beam) == (True, Beam(ew_deg=1, ns_deg=2, max_ns_deg=3))
    assert not load(healpix_fits()).simulated
