from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from astropy.time import Time

from slowglow.pipeline.readers.dates import date_in_name, date_text, parse_date
from slowglow.pipeline.readers.refusal import Unusable
from slowglow.stages.sky.time import lsd_to_mjd

JANUARY_24 = 59603  # of 2022; sidereal day 3000 starts at 23:46:28 the evening before
UNDATED = {"MJD-OBS": None}


@pytest.mark.parametrize(
    ("hours", "texts"),
    [
        (0, ["2022-01-24", "20220124", "2022_01_24", "2022.1.24", "24Jan2022", "2022-Jan-24"]),
        (0, ["January 24, 2022", "24-01-2022", "01-24-2022", "mjd59603", "MJD_59603"]),
        (6, ["2022-01-24T06:00:00", "20220124T0600Z", "20220124_060000", "20220124060000"]),
        (6, ["2022-01-24 06:00", "2022-01-24_06-00-00", "mjd59603.25"]),
    ],
)
def test_usual_spellings_mean_the_same_typed_or_in_a_name(hours, texts):
    for text in texts:
        assert parse_date(text).mjd == JANUARY_24 + hours / 24, text
        for name in (f"sky_{text}.fits.gz", f"{text}_nside512_v2.h5", f"n64-600_{text}.fits"):
            assert date_in_name(name).mjd == JANUARY_24 + hours / 24, name


@pytest.mark.parametrize("text", ["59603.25", " 2022-01-24T07:00+01:00", "2022-01-24 06:00 UTC"])
def test_typed_times_may_be_an_mjd_or_have_a_zone(text):
    assert parse_date(text).mjd == JANUARY_24 + 0.25


@pytest.mark.parametrize("text", ["3000", "", "yesterday", "2022-02-30", "01/02/2022", "99999999"])
def test_other_texts_are_not_dates(text):
    with pytest.raises(Unusable, match="--date"):
        parse_date(text)


@pytest.mark.parametrize(
    "name",
    [
        "sky_01-02-2022.fits",
        "sky_20220124_20220125.fits",
        "sky_20221324.fits",
        "lsd_3000_2023-05-05.h5",
        "ringmap_lsd_3000-3010.h5",
    ],
)
def test_ambiguous_names_are_refused(name):
    with pytest.raises(Unusable, match="--date"):
        date_in_name(name)


@pytest.mark.parametrize("name", ["sky_59603.fits", "wmap_r9_7yr_v4.fits", "run_1202201245.h5"])
def test_other_numbers_are_not_dates(name):
    assert date_in_name(name) is None


def test_an_nside_after_the_date_is_not_a_time():
    assert date_in_name("sky_20220124_1024.fits").mjd == JANUARY_24


@pytest.mark.parametrize(
    ("name", "date", "lsd"),
    [
        ("ringmap_lsd_2999.h5", None, 2999),
        ("ringmap_2022-01-23.h5", None, 3000),
        ("ringmap_2022-01-24.h5", None, 3001),
        ("ringmap_lsd_2999.h5", "lsd:3005", 3005),
        ("ringmap_01-02-2022.h5", "2022-01-24T12:00", 3000),
        ("ringmap.h5", "2022-01-23T23:46", 3000),
        ("ringmap.h5", "2022-01-23T23:44", 2999),
        ("ringmap.h5", "59602.9906", 3000),
    ],
)
def test_a_ring_map_is_dated_by_its_sidereal_day(ring, load, name, date, lsd):
    ring.attrs = {}
    assert load(ring.save(name), date).mjd == lsd_to_mjd(float(lsd))


@pytest.mark.parametrize("attrs", [{"csd": 3000.0}, {"lsd": np.array([3000])}, {"lsd": "3000"}])
def test_the_file_beats_the_flag_with_a_warning(ring, load, caplog, attrs):
    ring.attrs = attrs
    path = ring.save("ringmap_lsd_1.h5")
    assert load(path, "2022-01-24T12:00").mjd == lsd_to_mjd(3000.0) and not caplog.text
    assert load(path, "lsd:3001").mjd == lsd_to_mjd(3000.0)
    assert "--date lsd:3001 is not used" in caplog.text


def test_a_stack_of_days_is_refused_whatever_the_flag(ring, refusal):
    ring.attrs = {"lsd": [3000, 3001]}
    assert "stack" in refusal(ring.save(), "lsd:3000")


@pytest.mark.parametrize(
    ("cards", "mjd"),
    [
        ({"primary": {"DATE-OBS": "2022-01-24"}}, JANUARY_24),
        ({"DATE-OBS": "2022-01-24", "TIME-OBS": "18:00:00"}, JANUARY_24 + 0.75),
        ({"DATE-OBS": "2022-01-24", "primary": {"MJD-OBS": 59603.5}}, JANUARY_24 + 0.5),
        ({"DATE-OBS": "", "name": "sky_20220124.fits"}, JANUARY_24),
    ],
)
def test_a_fits_date_may_be_in_either_header(healpix_fits, load, cards, mjd):
    assert load(healpix_fits(**UNDATED | cards)).mjd == mjd


@pytest.mark.parametrize(
    "cards",
    [
        UNDATED | {"primary": {"DATE": "2022-01-24"}},
        UNDATED | {"DATE-OBS": "soon", "name": "sky_20220124.fits"},
        {"DATE-OBS": "2022-01-26"},
    ],
)
def test_a_creation_date_or_a_doubtful_one_needs_the_flag(healpix_fits, load, refusal, cards):
    assert "--date" in refusal(healpix_fits(**cards))
    assert load(healpix_fits(**cards), "59000").mjd == 59000


@pytest.mark.parametrize("stated", ["2000-01-01", "2000-01-01T12:00:00", "1970-01-01T00:00:00"])
def test_a_placeholder_gives_way_to_the_name_or_the_flag(healpix_fits, load, caplog, stated):
    path = healpix_fits(**UNDATED | {"DATE-OBS": stated, "name": "map_2022-01-24.fits"})
    assert load(path).mjd == JANUARY_24
    assert stated in caplog.text and "taking 2022-01-24" in caplog.text
    assert load(path, "59000").mjd == 59000


def test_a_name_that_contradicts_the_file_is_warned_of(healpix_fits, ring, load, caplog):
    assert load(healpix_fits(name="map_2022-01-24.fits")).mjd == 59603.25 and not caplog.text
    assert load(healpix_fits(name="map_2022-03-01.fits")).mjd == 59603.25
    assert "2022-01-24T06:00:00, so 2022-03-01 in its name" in caplog.text
    load(ring.save("ringmap_lsd_3001.h5"))
    assert "sidereal day 3000, so sidereal day 3001" in caplog.text


def test_python_and_astropy_times_are_dates():
    for time in (
        datetime(2022, 1, 24, 7, tzinfo=timezone(timedelta(hours=1))),
        np.datetime64("2022-01-24T06:00"),
        Time("2022-01-24T06:00:37", scale="tai"),
        Time(59603.25, format="mjd"),
        59603.25,
    ):
        assert parse_date(date_text(time)).mjd == JANUARY_24 + 0.25, time
    assert parse_date(date_text(date(2022, 1, 24))).kind == "date"
