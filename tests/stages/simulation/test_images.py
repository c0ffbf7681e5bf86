"""Simulated images, read back from their files by astropy alone."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from slowglow.schemas.simulation import SkySettings, image_field
from slowglow.stages.simulation.image_epochs import Epoch
from slowglow.stages.simulation.positions import in_field
from slowglow.stages.simulation.telescopes import make_sky

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")


@pytest.fixture
def simulate(cli, tmp_path):
    def run(flags):
        return cli("simulate", tmp_path / "maps", "--telescope", "images", *flags.split())

    return run


def read(path):
    """The image in mJy a beam, the places of its pixels, and its header."""
    data, header = fits.getdata(path, header=True)
    sky = WCS(header).celestial.pixel_to_world(*np.indices(data.shape[2:])[::-1])
    return 1e3 * data[0, 0].astype(float), sky, header


def beam_at(place, sky, header):
    turn = place.position_angle(sky).rad - np.radians(header["BPA"])
    inverse_width = np.hypot(np.cos(turn) / header["BMAJ"], np.sin(turn) / header["BMIN"])
    return 0.5 ** (2 * place.separation(sky).deg * inverse_width) ** 2


def test_an_afterglow_has_each_headers_beam_at_its_true_place_and_snr(simulate, tmp_path):
    flags = "--grid image:64x48 --centre 359.99 -70 --days 200 --cadence-days 25 --afterglows 1"
    assert simulate(f"{flags} --snr 1e5 1e5 --faults beams,pointing").status == 0
    (truth,) = Table.read(tmp_path / "maps" / "truth.ecsv")
    place, peaks, headers = SkyCoord(truth["ra"], truth["dec"], unit="deg"), [], []
    for image, sky, header in map(read, sorted((tmp_path / "maps").glob("*.fits"))):
        beam = beam_at(place, sky, header)
        flux = np.sum(image * beam) / np.sum(beam**2)
        assert np.std(image - flux * beam) < 0.03 * 1.2 + 1e-4 * flux
        peaks.append(flux)
        headers.append(header)
    assert np.sqrt(len(peaks)) * np.std(peaks) / 0.03 == pytest.approx(1e5, rel=0.1)
    assert all(header["SLOWSIM"] for header in headers)
    assert np.diff([header["MJD-OBS"] for header in headers]).tolist() == [25] * 7
    for card in ("BMAJ", "BMIN", "BPA", "CRVAL1", "CRVAL2"):
        assert len({header[card] for header in headers}) == 8


def test_the_noise_is_as_weighted_and_correlated_as_the_beam():
    settings = SkySettings(grid=image_field(width=512, height=384), faults={"beams", "depth"})
    day = make_sky(settings).day(7)
    unit = (day.flux_mjy * np.sqrt(day.weight)).reshape(384, 512)
    assert unit.std() == pytest.approx(1, rel=0.03)
    assert day.weight.max() / day.weight.reshape(384, 512)[192, 0] == pytest.approx(2, rel=0.02)
    wcs = WCS(fits.Header.fromstring(day.grid.wcs))
    header = {"BMAJ": day.beam.ns_deg, "BMIN": day.beam.ew_deg, "BPA": day.beam.angle_deg}
    for y, x in ((0, 2), (2, 0), (2, 2), (2, -2)):
        places = wcs.pixel_to_world([256, 256 + x], [192, 192 + y])
        measured = np.mean(unit * np.roll(unit, (y, x), (0, 1)))
        assert measured == pytest.approx(beam_at(*places, header), abs=0.04)


def test_a_steady_source_keeps_its_flux_but_for_the_scale_and_moves_by_the_shift():
    faults = {"extended_sources", "beams", "gains", "shifts"}
    settings = SkySettings(grid=image_field(width=192, height=192), faults=faults, seed=3)
    sky, blank = make_sky(settings), make_sky(settings.model_copy(update={"faults": {"beams"}}))
    one = np.abs(sky.sources.places - 96).max(axis=1).argmin()
    sky.sources.flux_mjy[:] = np.arange(len(sky.sources.flux_mjy)) == one
    for number in (0, 7, 14):
        day, epoch = sky.day(number), Epoch.of(settings, number)
        image = (day.flux_mjy - blank.day(number).flux_mjy).reshape(192, 192)
        beam_pixels = 1.1331 * day.beam.ew_deg * day.beam.ns_deg * 1800**2
        assert image.sum() / beam_pixels == pytest.approx(epoch.gain, rel=1e-3)
        centre = (np.indices(image.shape)[::-1] * image).sum(axis=(1, 2)) / image.sum()
        assert centre == pytest.approx(sky.sources.places[one] + epoch.shift, abs=1e-3)
        assert epoch.gain != 1


def test_the_catalogue_lists_the_sources_and_only_scintillation_varies_them(simulate, tmp_path):
    assert simulate("--days 1 --afterglows 0 --faults sources").status == 0
    listed, true = (Table.read(tmp_path / "maps" / f) for f in ("catalog.csv", "sources.csv"))
    image, sky, _ = read(tmp_path / "maps" / "image_2022-01-01.fits")
    places = SkyCoord(listed["ra"], listed["dec"], unit="deg")
    nearest, away, _ = places.match_to_catalog_sky(sky.ravel())
    ratio = (image.ravel()[nearest] / listed["flux_mjy"])[away.arcsec < 1.5]
    assert len(ratio) > 20
    assert np.median(ratio) == pytest.approx(0.97, abs=0.12)
    assert not true["modulation"].any()
    sources = make_sky(SkySettings(grid=image_field(), sky="lively")).sources
    scatter = np.log([sources.flux_on(day) for day in range(0, 20_000, 50)]).std(axis=0)
    assert scatter == pytest.approx(sources.modulation, rel=0.25, abs=1e-9)
    assert 3 < np.count_nonzero(sources.modulation) < 30


def test_places_fill_a_field_evenly_and_its_area_is_right():
    grid = image_field(10, 85, 300, 100)
    vectors, share = in_field(np.random.default_rng(1), grid, 100_000)
    assert share * 41252.96 == pytest.approx(300 * 100 / 1800**2, rel=0.02)
    places = SkyCoord(*vectors.T, representation_type="cartesian")
    x, y = WCS(fits.Header.fromstring(grid.wcs)).world_to_pixel(places)
    counts = np.histogram2d(x, y, 3, [[-0.5, 299.5], [-0.5, 99.5]])[0]
    assert counts == pytest.approx(np.full((3, 3), len(x) / 9), rel=0.06)


@pytest.mark.parametrize(("days", "maps"), [("--days 30", 30), ("--days 100", 34), ("", 53)])
def test_a_run_of_any_length_has_enough_images(simulate, days, maps):
    assert simulate(f"--grid image:32x32 --json {days}").json["maps"] == maps


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--grid healpix:8", "image:WxH"),
        ("--grid image:8x8", "32 to 8192"),
        ("--centre 0 95", "dec -89"),
        ("--faults sun", "no sun"),
        ("--beam-deg 1 1", "own beams"),
        ("--format h5", "as fits"),
        ("--telescope gaussian --cadence-days 7", "needs --telescope images"),
        ("--telescope gaussian --grid image:64x64", "needs --telescope images"),
        ("--telescope chime --faults pointing", "only images"),
    ],
)
def test_what_does_not_suit_is_refused(simulate, tmp_path, flags, cause):
    outcome = simulate(flags)
    assert outcome.status == 2
    assert cause in " ".join(outcome.err.replace("│", " ").split())
    assert not (tmp_path / "maps").exists()


@pytest.mark.parametrize("files", [True, False])
def test_a_survey_finds_the_afterglow_from_the_files_or_without_them(
    cli, simulate, tmp_path, files
):
    flags = "--grid image:64x64 --days 300 --cadence-days 25 --afterglows 1 --snr 25 25"
    flags += " --faults beams,depth,pointing" + " --survey --plain" * (not files)
    assert simulate(flags).status == 0
    survey = tmp_path / ("survey" if files else "maps")
    if files:
        assert cli("ingest", survey, tmp_path / "maps", "--plain", "--workers", 0).status == 0
    truth = Table.read(tmp_path / "maps" / "truth.ecsv")
    (found,) = cli("candidates", survey, "--json").json
    places = SkyCoord([found["ra"], *truth["ra"]], [found["dec"], *truth["dec"]], unit="deg")
    assert places[0].separation(places[1]).arcsec < 2
    assert np.sqrt(2 * found["ln_lambda"]) == pytest.approx(25, rel=0.25)
    status = cli("status", survey, "--json").json
    assert (status["simulated"], status["window_days"]) == (True, truth.meta["window_days"])
