"""FITS images as telescopes write them."""

import gzip
import random

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from fits_images import BEAM, SOURCE, header, noise_mjy, source_mjy, wcs_of, write

from slowglow.pipeline.readers import discover
from slowglow.schemas.errors import MapError
from slowglow.schemas.inputs import InputSettings
from slowglow.stages.sky.astrometry import angles_deg
from slowglow.stages.sky.geometry import geometry_of

NO_AXES = {f"{key}{n}": None for key in ("CTYPE", "CRPIX", "CRVAL", "CDELT") for n in (3, 4)}
NO_BEAM = {"BMAJ": None, "BMIN": None, "BPA": None}
NO_SCALE = {"CDELT1": None, "CDELT2": None}
SKY = ((100 * source_mjy(header()) + noise_mjy(0)) / 1000).astype("f4")
GALACTIC = {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "EQUINOX": 0.0}
GALACTIC |= {"CRVAL1": SOURCE.galactic.l.deg, "CRVAL2": SOURCE.galactic.b.deg}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "field.fits"


def place_of(day, pixels):
    return SkyCoord(*angles_deg(geometry_of(day.grid).directions(pixels)), unit="deg")


def assert_is_sky(day, atol=1e-5):
    np.testing.assert_allclose(day.flux_mjy, 1000 * SKY.ravel(), atol=atol)
    assert place_of(day, day.flux_mjy.argmax()).separation(SOURCE).deg < 1e-3


def test_an_image_states_all_that_a_survey_needs(path, load):
    day = load(write(path))
    assert_is_sky(day)
    assert (day.mjd, day.beam, day.telescope, day.simulated) == (60000.25, BEAM, "Dish", False)
    assert (day.band.channel_mhz, day.band.polarisations) == ((600,), ("I",))
    assert (day.flux_mjy.dtype, day.weight.dtype) == (np.float32, np.float32)
    np.testing.assert_allclose(day.weight**-0.5, 1, rtol=0.2)
    assert load(write(path, SLOWSIM=True)).simulated


@pytest.mark.parametrize(
    "cards",
    [
        {"CRVAL1": -210.0},
        {"CRPIX1": -2975, "CRVAL1": 153.46, "CRVAL2": -29.95},
        {"CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": -1e-3, "PC2_2": 1e-3},
        NO_SCALE | {"CD1_1": -8e-4, "CD1_2": 6e-4, "CD2_1": 6e-4, "CD2_2": 8e-4},
        {"PC001001": 0.8, "PC001002": 0.6, "PC002001": -0.6, "PC002002": 0.8},
        {"CROTA2": 20.0},
        {"EQUINOX": None},
        {"EQUINOX": None, "EPOCH": 1950.0, "CRVAL1": 149.44, "CRVAL2": -29.76},
        {"RADESYS": "ICRS"},
        GALACTIC,
        {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP", "CRPIX2": 900},
        {"PV2_1": 0.0, "PV2_2": -1.732, "CRPIX2": 900},
        {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": -30.0, "CRVAL2": 150.0},
        {"WCSNAMEP": "PLATE", "CTYPE1P": "PIXEL", "CRVAL1P": 7.0, "CDELT1P": 1.0},
        {"CUNIT1": "DEGREES", "CUNIT2": "deg"},
    ],
    ids=lambda cards: " ".join(cards),
)
def test_positions_are_astropys(path, load, cards):
    day, pixels = load(write(path, SKY, **cards)), np.array([0, 47, 1000, 48**2 - 1])
    stated = header(**cards | {"CUNIT1": "deg"} | ({"EQUINOX": None} if cards is GALACTIC else {}))
    expected = wcs_of(stated).pixel_to_world(*np.divmod(pixels, 48)[::-1])
    assert place_of(day, pixels).separation(expected.icrs).arcsec.max() < 1e-3


SWAPPED = {"CTYPE3": "STOKES", "CRVAL3": 1, "CDELT3": 1, "CUNIT3": None, "CRVAL4": 6e8}


@pytest.mark.parametrize(
    ("shape", "cards", "mhz"),
    [
        ((), {"WCSAXES": 2}, 600),
        ((1, 1), {}, 600),
        ((1, 1), NO_AXES, None),
        ((), NO_AXES | {"RESTFRQ": 8e8}, 800),
        ((1, 1), SWAPPED | {"CTYPE4": "FREQ-LSR"}, 600),
        ((1, 1), SWAPPED | {"CTYPE4": "VOPT", "CRVAL4": 0.0, "RESTFRQ": 1.6e10}, 16000),
        ((1,), {"CTYPE3": "FREQ-OBS", "CRVAL3": 1.4, "CUNIT3": "GHz"}, 1400),
        ((), {"CTYPE3": "LAMBDA", "CRVAL3": 0.2, "CUNIT3": None}, 1498.96),
        ((1, 1), {"CRVAL3": 23.5, "CUNIT3": "HZ"}, None),
    ],
)
def test_the_other_axes_give_the_frequency(path, load, shape, cards, mhz):
    day = load(write(path, SKY.reshape(*shape, 48, 48), **cards))
    assert_is_sky(day)
    assert (day.band and day.band.channel_mhz[0]) == (mhz and pytest.approx(mhz, rel=1e-5))


@pytest.mark.parametrize(
    ("cards", "mjd"),
    [
        ({"DATE_OBS": "2023-02-25T06:00:00.000001"}, 60000.25),
        ({"DATE_OBS": "2023-02-25"}, 60000),
        ({"DATE_OBS": "2023-02-25", "MJD_OBS": 60000.5}, 60000.5),
        ({"DATE_OBS": "19930417"}, 49094),
        ({"DATE_OBS": "17/04/93"}, 49094),
        ({"DATE_OBS": "", "MJD_OBS": 60001.5}, 60001.5),
        ({"MJD_OBS": 59994.0}, 60000.25),
    ],
)
def test_dates(path, load, caplog, cards, mjd):
    assert load(write(path, SKY, **cards)).mjd == pytest.approx(mjd, abs=1e-9)
    assert caplog.text.count("is not used") == (cards.get("MJD_OBS") == 59994)


def test_one_refusal_names_every_flag_that_is_needed(path, load, refusal):
    write(path, SKY, BUNIT=None, DATE_OBS="", **NO_BEAM)
    assert all(flag in refusal(path) for flag in ("--unit", "--beam-deg", "--date"))
    day = load(path, "2023-02-25", unit="Jy", beam_deg=(3e-3, 4e-3, 30))
    assert_is_sky(day)
    assert (day.beam, day.mjd) == (BEAM, 60000)


def test_units(path, load, refusal):
    assert_is_sky(load(write(path, SKY * 1000, BUNIT="mJy/beam")))
    area = np.pi / np.log(16) * 4e-3 * 3e-3 * units.deg**2
    mjy = units.K.to(units.mJy, 1, units.brightness_temperature(600 * units.MHz, area))
    assert_is_sky(load(write(path, SKY * 1000 / mjy, BUNIT="K")), atol=1e-4)
    assert "no frequency" in refusal(write(path, SKY, BUNIT="K", **NO_AXES))
    assert "model" in refusal(write(path, SKY, BUNIT="JY/PIXEL"), unit="Jy")


def test_beams(path, load):
    assert load(write(path, SKY), beam_deg=(5e-3, 5e-3)).beam == BEAM
    assert load(write(path, SKY, BPA=None)).beam.angle_deg == 0
    assert load(write(path, SKY, BPA=-20.0)).beam.angle_deg == -20
    north = SOURCE.galactic.directional_offset_by(0, 1 * units.arcmin)
    turned = (30 + SOURCE.position_angle(north).deg) % 180
    assert load(write(path, SKY, **GALACTIC)).beam.angle_deg % 180 == pytest.approx(turned, 1e-3)

    cards = header(**NO_BEAM)
    columns = [("BMAJ", "arcsec", 14.4), ("BMIN", "arcsec", 10.8), ("BPA", "deg", 30)]
    table = [fits.Column(name, "E", unit, array=[value]) for name, unit, value in columns]
    casa = [fits.PrimaryHDU(SKY, cards), fits.BinTableHDU.from_columns(table, name="BEAMS")]
    fits.HDUList(casa).writeto(path, overwrite=True)
    assert load(path).beam.model_dump() == pytest.approx(BEAM.model_dump())

    cards.add_history("AIPS   CLEAN BMAJ=  9.0000E-03 BMIN=  9.0000E-03 BPA=   0.00")
    cards.add_history("AIPS   CLEAN BMAJ=  4.0000E-03 BMIN=  3.0000E-03 BPA=  30.00")
    fits.writeto(path, SKY, cards, overwrite=True)
    assert load(path).beam == BEAM


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize("kind", ["double", "scaled", "extension", "tiles", "scaled tiles", "IQUV"])
def test_ways_of_storing_pixels(tmp_path, load, name, kind):
    cards, data = header(), SKY.copy()
    data[0, 1] = np.nan
    if "scaled" in kind:
        data = np.nan_to_num(np.rint((data - 0.02) / 4e-6), nan=-32768).astype("i2")
    data = {"double": data.astype("f8"), "IQUV": data * np.arange(1, 5).reshape(4, 1, 1, 1)}.get(
        kind, data
    )
    if "tiles" in kind:
        packing = {"compression_type": "GZIP_2", "quantize_level": 0} if kind == "tiles" else {}
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(data[None, None], cards, **packing)]
    elif kind == "extension":
        first = fits.PrimaryHDU(header=fits.Header({"DATE-OBS": cards.pop("DATE-OBS")}))
        hdus = [first, fits.ImageHDU(data * 0, cards, "MASK"), fits.ImageHDU(data, cards, "SCI")]
    else:
        hdus = [fits.PrimaryHDU(data, cards)]
    if "scaled" in kind:
        hdus[-1].header.update(BSCALE=4e-6, BZERO=0.02, BLANK=-32768)
    fits.HDUList(hdus).writeto(tmp_path / name)
    day = load(tmp_path / name)
    assert (np.flatnonzero(day.weight == 0).tolist(), day.mjd) == ([1], 60000.25)
    day.flux_mjy[1] = 1000 * SKY[0, 1]
    assert_is_sky(day, atol=3e-3)


def test_blanks(path, load):
    data, border = SKY.copy(), np.zeros((48, 48), bool)
    border[:1] = border[:, 40:] = True
    data[border], data[20, 20] = 0, -1
    assert ((load(write(path, data, BLANK=-1)).weight == 0) == border.ravel()).all()

    rounded = np.round(data / 5e-4) * 5e-4
    assert (rounded[~border] == 0).mean() > 0.1
    assert ((load(write(path, rounded)).weight == 0) != border.ravel()).mean() < 0.005

    all_sky = {"CDELT1": -3.0, "CDELT2": 3.0, "BMAJ": 9.0, "BMIN": 9.0}
    radius = np.radians(3) * np.hypot(*np.mgrid[-24:24, -24:24]).ravel()
    assert ((load(write(path, SKY, **all_sky)).weight > 0) == (radius < 1)).all()


@pytest.mark.parametrize(
    ("name", "cards", "cause"),
    [
        ("a.fits", {"CRVAL4": 4}, "Stokes V"),
        ("a.fits", {"CRVAL4": -5}, "Stokes XX"),
        ("a.fits", {"CRPIX4": 0}, "Stokes Q"),
        ("a_stokesV.fits", {}, "Stokes V"),
        ("image.v.SB1.cont.taylor.0.restored.fits", NO_AXES, "Stokes V"),
        ("a-MFS-U-image.fits", NO_AXES, "Stokes U"),
        ("VAST_0012.EPOCH03.V.fits", NO_AXES, "Stokes V"),
        ("STOKESV_IMAGES/a.fits", NO_AXES, "Stokes V"),
        ("a.fits", NO_AXES | {"STOKES": "V"}, "Stokes V"),
        ("a.fits", NO_AXES | {"OBJECT": "field Stokes Q"}, "Stokes Q"),
        ("a.fits", NO_AXES | {"HISTORY": "INVERT:   stokes=v"}, "Stokes V"),
        ("a_rms.fits", {}, "noise map"),
        ("a.fits", {"BTYPE": "RMS"}, "noise map"),
        ("meanMap.image.i.fits", {}, "background"),
        ("a-MFS-psf.fits", {}, "point spread"),
        ("a.fits", {"BMAJ": 14.4, "BMIN": 10.8}, "in degrees"),
        ("a.fits", {"BMAJ": "wide"}, "BMAJ"),
        ("a.fits", {"CDELT1": None}, "CDELT1"),
        ("a.fits", {"CDELT2": 0.0}, "CDELT2"),
        ("a.fits", {"CRVAL1": "10:00:00"}, "CRVAL1"),
        ("a.fits", {"CRPIX2": None}, "CRPIX2"),
        ("a.fits", {"CRVAL2": 130.0}, "WCS"),
        ("a.fits", {"CTYPE1": "RA", "CTYPE2": "DEC"}, "no projection"),
        ("a.fits", {"CTYPE1": "ELON-SIN", "CTYPE2": "ELAT-SIN"}, "not equatorial"),
        ("a.fits", {"CTYPE1": "UU", "CTYPE2": "VV"}, "no celestial WCS"),
        ("a.fits", {"RADESYS": "GAPPT"}, "GAPPT"),
    ],
)
def test_refusals_give_the_true_cause(tmp_path, refusal, name, cards, cause):
    assert cause in refusal(write(tmp_path / name, SKY, **cards))


@pytest.mark.parametrize(
    "name", ["a_Q.fits", "a_v2.fits", "model_field.fits", "a.beam17-image-pb.fits", "a.image.fits"]
)
def test_names_that_only_resemble_anothers_are_read(tmp_path, load, name):
    assert_is_sky(load(write(tmp_path / name, SKY)))


def test_what_is_not_one_image_is_refused(path, refusal):
    assert "cube of 3 planes along FREQ" in refusal(write(path, np.array([SKY] * 3)))
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(SKY, header()) for _ in range(2))]
    fits.HDUList(hdus).writeto(path, overwrite=True)
    assert "2 images" in refusal(path)
    assert "like a noise map" in refusal(write(path, 1 + source_mjy(header(CDELT1=-1e-4)) / 9))
    assert "--sigma-mjy" in refusal(write(path, -np.ones((48, 48))))


def test_truncated_and_oversized_files_are_refused(path, refusal):
    whole = write(path, SKY).read_bytes()
    for content in (whole[:1000], whole[:-3000], gzip.compress(whole)[:-9]):
        path.write_bytes(content)
        assert "truncated" in refusal(path)
    for width, cause in ((16384, "truncated"), (16385, "limit of 16,384²"), (10**9, "limit")):
        cards = fits.PrimaryHDU(SKY, header()).header
        cards.update(NAXIS1=width, NAXIS2=16384)
        path.write_bytes(cards.tostring().encode())
        assert cause in refusal(path)


@pytest.mark.parametrize(
    ("image", "noise"),
    [
        ("a.fits", "a_rms.fits"),
        ("a.fits.gz", "a.rms.fits"),
        ("a.fits", "noiseMap.a.fits"),
        ("a.fits", "a.noiseMap.fits"),
        ("a.tt0.subim.fits", "a.tt0.rms.subim.fits"),
    ],
)
def test_a_noise_map_is_used_and_is_no_epoch(tmp_path, load, image, noise):
    sigma = np.tile(np.linspace(0, 3, 48), (48, 1))
    paths = [write(tmp_path / image, SKY), write(tmp_path / noise, sigma, BUNIT="mJy/beam")]
    weight = load(paths[0], sigma_mjy=9).weight.reshape(48, 48)
    np.testing.assert_allclose(weight[:, 1:], sigma[:, 1:] ** -2, rtol=1e-6)
    assert not weight[:, 0].any()
    for given in ([tmp_path], paths):
        assert discover(given, InputSettings()).maps == paths[:1]


def test_a_bad_noise_map_is_named(path, load, refusal):
    np.testing.assert_allclose(load(write(path, SKY), sigma_mjy=2).weight, 0.25)
    noise = path.with_name("field_rms.fits")
    for data, cards in ((SKY, {}), (abs(SKY[:40]), {}), (abs(SKY), {"CRPIX1": 3})):
        write(noise, data, **cards)
        assert f"its noise map {noise}" in refusal(path)
    noise.write_bytes(write(noise, abs(SKY)).read_bytes()[:4000])
    assert "truncated" in refusal(path)


def test_a_folder_gives_only_its_epochs(tmp_path, healpix_fits):
    others = ("MFS-psf", "MFS-dirty", "MFS-model", "MFS-residual-pb", "MFS-image", "0001-image")
    for name in (*(f"a-{kind}" for kind in (*others, "0001-image-pb")), "b.meanMap", "b_bkg"):
        write(tmp_path / f"{name}.fits", SKY)
    epochs = [write(tmp_path / f"{name}.fits", SKY) for name in ("a-MFS-image-pb", "b")]
    epochs.append(healpix_fits(name="sky_model.fits"))
    assert discover([tmp_path], InputSettings()).maps == epochs


JUNK = ("", "0", "-1", "3", "1E99", "1E-99", "NAN", "T", "'x'", "''", "'1.5'", "(1, 2)", "1 2", "'")


@pytest.mark.filterwarnings("ignore")
def test_a_mangled_header_is_read_as_it_says_or_refused(path, load):
    extra = {"PV2_1": 0.0, "LONPOLE": 180.0, "RADESYS": "FK5", "CUNIT1": "deg", "BSCALE": 1.0}
    whole, rng = write(path, SKY[None, None], **extra).read_bytes(), random.Random(1)
    cards, accepted = whole.index(b"END     ") // 80, 0
    for _ in range(300):
        content, at = bytearray(whole), 80 * rng.randrange(cards)
        if rng.random() < 0.6:
            content[at + 10 : at + 80] = rng.choice(JUNK).rjust(20).ljust(70).encode()
        else:
            content[at + rng.randrange(31)] = rng.choice(b" 0129-.EX='/\0\xe9")
        path.write_bytes(content)
        try:
            day = load(path)
        except MapError as error:
            assert "; " in str(error) and "\n" not in str(error)
            continue
        accepted += 1
        card = content[at : at + 80].decode(errors="replace")
        assert (np.isfinite(day.flux_mjy) == (day.weight > 0)).all(), card
        # A number may be any other, but nothing else may change what is read.
        try:
            float(card[10:].replace(" ", "").strip("'").partition("/")[0] if card[8] == "=" else "")
        except ValueError:
            np.testing.assert_allclose(day.flux_mjy, 1000 * SKY.ravel(), atol=1e-5, err_msg=card)
            assert place_of(day, day.flux_mjy.argmax()).separation(SOURCE).deg < 1e-3, card
    assert accepted > 60
