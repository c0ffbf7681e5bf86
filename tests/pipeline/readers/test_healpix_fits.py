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


@pytest.mark.parametrize(
    "cards",
    [
        {"RADESYS": "FK4", "EQUINOX": 1950.0},
        {"primary": {"RADECSYS": "fk4-no-e"}},
        {"RADESYS": "GAPPT"},
        {"RADESYS": "FK5", "EQUINOX": "J2025"},
        {"primary": {"EPOCH": 1950}},
        {"COORDSYS": "E", "EQUINOX": 2025.5},
        {"COORDSYS": "B1950"},
    ],
)
def test_another_equinox_is_refused_whatever_the_flag(healpix_fits, refusal, cards):
    assert "resample" in refusal(healpix_fits(**cards), frame="equatorial")


@pytest.mark.parametrize(
    "cards",
    [
        {"RADESYS": "FK5", "EQUINOX": 2000.0, "EPOCH": 2022.1},
        {"EQUINOX": "J2000"},
        {"RADESYS": "ICRS", "EPOCH": 2022.1},
        {"COORDSYS": "G", "EQUINOX": 1950.0},
    ],
)
def test_an_equinox_that_moves_nothing_is_accepted(healpix_fits, load, cards):
    assert load(healpix_fits(**cards)).flux_mjy[5] == 5


@pytest.mark.parametrize(
    ("cards", "widths", "warned"),
    [
        ({"BMAJ": 20.0, "BMIN": 20.0, "BPA": 30.0}, (20, 20), False),
        ({"primary": {"BMAJ": 2.0, "BMIN": 1.0}}, (1, 2), False),
        ({"BMAJ": (120, "[arcmin]"), "BMIN": "3600 arcsec", "BPA": -90}, (2, 1), False),
        ({"FWHM": (30, "beam, in arcminutes")}, (0.5, 0.5), False),
        ({"BMAJ": 7.0, "BMIN": 1.0, "BPA": 45.0}, (5, 5), True),
        ({"BMAJ": 7.0, "BMIN": 1.0, "COORDSYS": "G"}, (5, 5), True),
        ({"BMAJ": 0.0, "BMIN": 0.0}, None, False),
        ({"FWHM": 30}, None, True),
    ],
)
def test_the_usual_beam_cards_are_read(healpix_fits, load, caplog, cards, widths, warned):
    expected = widths and Beam(ew_deg=widths[0], ns_deg=widths[1], max_ns_deg=widths[1])
    assert (load(healpix_fits(**cards)).beam, bool(caplog.text)) == (expected, warned)


@pytest.mark.parametrize(
    ("cards", "mhz"),
    [
        ({"FREQ": 1.4e9}, 1400),
        ({"primary": {"RESTFRQ": 6e8}}, 600),
        ({"FREQ": (408, "[MHz] centre")}, 408),
        ({"FREQ": "1.4 GHz"}, 1400),
        ({"CTYPE3": "FREQ", "CRVAL3": 700, "CDELT3": 50, "CRPIX3": 3, "CUNIT3": "MHz"}, 600),
        ({"CTYPE1": "FREQ", "CRVAL1": 6e8, "RESTFREQ": 1.42e9}, 600),
        ({"FREQ": 100}, None),
        ({"FREQ": "W-band"}, None),
    ],
)
def test_a_stated_frequency_is_the_band(healpix_fits, load, cards, mhz):
    band = load(healpix_fits(**cards)).band
    assert (band and band.channel_mhz) == (mhz and pytest.approx((mhz,)))


@pytest.mark.parametrize(
    ("shape", "cards"),
    [
        ((48, 4), {"NSIDE": None}),
        ((4, 48), {"NSIDE": None}),
        ((48, 4), {}),
        ((4, 48), {}),
        ((192,), {"NCHAN": 4}),
        ((192,), {"NCHAN": 4, "NSIDE": None}),
    ],
)
def test_channels_are_never_taken_for_a_finer_sphere(healpix_fits, refusal, shape, cards):
    assert "cube of 4 channels" in refusal(healpix_fits(("T", "K", np.ones(shape)), **cards))


def test_other_cubes_and_multi_order_maps_are_named(healpix_fits, refusal):
    pixels, plane = ("PIXEL", None, np.arange(48)), ("T", "K", RAMP)
    assert "cube of 3" in refusal(healpix_fits(pixels, ("T", "K", np.ones((48, 3)))))
    assert "cube" in refusal(healpix_fits(("CHANNEL0", "K", RAMP), ("CHANNEL1", "K", RAMP)))
    assert "flatten" in refusal(healpix_fits(("UNIQ", *pixels[1:]), plane, ORDERING="NUNIQ"))
    assert "LOCAL" in refusal(healpix_fits(pixels, plane, INDXSCHM="LOCAL"))


@pytest.mark.parametrize(
    ("shape", "cards"),
    [((12, 1024), {"NSIDE": None}), ((12, 1024), {"NSIDE": 32, "NCHAN": 1024}), ((12, 4), {})],
)
def test_rows_of_many_pixels_are_one_map(healpix_fits, load, shape, cards):
    values = np.arange(np.prod(shape), dtype=float)
    day = load(healpix_fits(("T", "mJy", values.reshape(shape)), **cards), sigma_mjy=1)
    assert np.array_equal(day.flux_mjy, values)


def test_coordinates_are_not_the_flux(healpix_fits, load):
    path = healpix_fits(("RA", "deg", FOURS), ("DEC", "deg", FOURS), ("SKY", "mJy", RAMP))
    assert np.array_equal(load(path, sigma_mjy=1).flux_mjy, RAMP)
