"""A map that does not belong to a survey is refused or set aside, and changes nothing."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from crashes import BAND, FLUX, GRID, banded, contents
from skies import ring_day, scratch

from slowglow import Band, Beam, DayMap, HealpixGrid, MapError, Survey
from slowglow.stages.response import RESPONSES
from slowglow.stages.sky.time import datetime_to_mjd

TODAY = datetime_to_mjd(datetime.now(UTC))
INLINE = ("--workers", "0")


def day(number, **changes):
    stated = {"product": "ringmap", "revision": "rev_07", "telescope": "chime"}
    return replace(banded(ring_day(GRID, number, FLUX[number % 7])), **stated | changes)


def band(*channel_mhz, **changes):
    return Band(**BAND.model_dump() | {"channel_mhz": channel_mhz or BAND.channel_mhz} | changes)


def partly(value):
    return np.where(np.arange(GRID.n_ra) < 8, value, FLUX[6])


@pytest.fixture(scope="module")
def writer(tmp_path_factory):
    with closing(scratch(tmp_path_factory.mktemp("s"), plain=True, response="gaussian")) as writer:
        for number in range(6):
            writer.add(day(number))
        assert [candidate.state for candidate in writer.state.candidates] == ["active"]
        yield writer


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"product": "ringmap_intercyl"}, "a ringmap_intercyl map, .* takes ringmap maps"),
        ({"revision": "rev_08"}, "rev_08, but the survey takes rev_07"),
        ({"simulated": True}, "simulated, but the survey holds real"),
        ({"band": band(*range(1300, 1600, 50))}, "1300 to 1550 MHz, .* is 425 to 775 MHz"),
        ({"band": band(425, 475, 575, 625, 700, 725)}, "425 to 725 MHz, .* is 425 to 775 MHz"),
        ({"band": band(425, 450, 475, 500, 725, 775)}, "its channels lie elsewhere"),
        ({"band": band(polarisations=("XX",))}, "are XX, but the survey's are XX and YY"),
        ({"sub_flux_mjy": None, "sub_weight": None}, "takes 3 sub-bands, and it has 1"),
        ({"sub_flux_mjy": None, "sub_weight": None, "band": None}, "states no band"),
        ({"sub_weight": None}, r"sub_weight has shape \(\)"),
        ({"mjd": TODAY + 3}, "in the future"),
        ({"mjd": TODAY + 360}, "in the future"),
        ({"mjd": 40587.0}, "1970-01-01, is before CHIME"),
        ({"flux_mjy": 0 * FLUX[6]}, "blank: 100%"),
        ({"flux_mjy": 0 * FLUX[6] - 999}, "blank: 100%"),
        ({"flux_mjy": partly(0.0)}, "blank: 29%"),
    ],
)
def test_a_stray_map_is_refused_with_its_cause(writer, changes, cause):
    before, files = writer.state, set(writer.root.rglob("*"))
    with pytest.raises(MapError, match=f"^day 6: .*{cause}"):
        writer.add(day(6, **changes), replace_day=True)
    assert (writer.ledger.load()[1], set(writer.root.rglob("*"))) == (before, files)


def test_a_map_that_only_says_less_or_lacks_some_sky_belongs(tmp_path):
    with closing(scratch(tmp_path, plain=True, response="gaussian")) as writer:
        writer.add(day(0))
        writer.add(day(1, product=None, revision=None, telescope=None))
        writer.add(day(2, band=band(*np.array(BAND.channel_mhz) + 0.2)))
        writer.add(day(6, flux_mjy=partly(0.0), weight=partly(0.0).clip(0, 1) * day(6).weight))
    assert [record.set_aside for record in writer.state.days] == [None] * 4


def test_a_first_map_from_the_future_creates_no_survey(tmp_path):
    with Survey(tmp_path) as survey, pytest.raises(MapError, match="future"):
        survey.add(day(0, mjd=TODAY + 30))
    assert list(tmp_path.iterdir()) == []


def test_real_maps_do_not_join_a_simulated_survey(tmp_path):
    with closing(scratch(tmp_path, plain=True, response="gaussian")) as writer:
        writer.add(day(0, simulated=True))
        with pytest.raises(MapError, match="real, but the survey holds simulated"):
            writer.add(day(1))


@pytest.mark.parametrize("plain", [True, False])
def test_a_blank_first_map_is_set_aside_for_good_once_a_measured_one_comes(cli, tmp_path, plain):
    for name, first in (("blank", [0 * FLUX[0]]), ("clean", [])):
        with closing(scratch(tmp_path / name, plain=plain, calibration={"warmup_days": 4})) as ours:
            for number, flux in enumerate([*first, *FLUX], start=-len(first)):
                ours.add(ring_day(GRID, number, flux))
    blank, clean = (contents(tmp_path / name)[2:] for name in ("blank", "clean"))
    assert (blank, len(clean[0])) == (clean, 1)
    assert cli("reprocess", tmp_path / "blank", *INLINE).status == 0
    assert Survey(tmp_path / "blank").days()[0].set_aside == "it is blank"


def test_maps_with_no_noise_at_all_are_searched(tmp_path):
    with closing(scratch(tmp_path, plain=True)) as writer:
        for number in range(4):
            flux = 50.0 * number * (np.arange(48) == 20)
            writer.add(DayMap(HealpixGrid(2), 60000 + number, flux, np.ones(48)))
    assert [candidate.pixel for candidate in writer.state.candidates] == [20]


def test_a_band_far_from_the_banks_is_named_and_no_stray_decides_a_surveys_band(tmp_path, caplog):
    far, near = (Band(channel_mhz=(mhz,), sub_band=(0,)) for mhz in (1400, 700))
    maps = [ring_day(GRID, number, FLUX[number]) for number in range(4)]
    with closing(scratch(tmp_path / "far", plain=True)) as writer:
        writer.add(replace(maps[0], band=far))
        assert "1400 MHz, but the template bank is for 600 MHz" in caplog.text
        with pytest.raises(MapError, match="700 MHz, but the survey's is 1400 MHz"):
            writer.add(replace(maps[1], band=near))
    with closing(scratch(tmp_path / "unstated", plain=True)) as writer:
        for one, stated in zip(maps, (None, far, near), strict=False):
            writer.add(replace(one, band=stated))
        with pytest.raises(MapError, match="1400 MHz, but the survey's is 700 MHz"):
            writer.add(replace(maps[3], band=far))


def test_a_leap_beyond_the_window_is_named_and_can_be_undone(cli, tmp_path, caplog):
    with closing(scratch(tmp_path, plain=True)) as writer:
        for number in (*range(6), 700):
            writer.add(ring_day(GRID, number, FLUX[number % 7]))
    assert "`slowglow set-aside` on day 3700" in caplog.text
    assert cli("set-aside", tmp_path, 3700, *INLINE).status == 0
    assert [candidate.state for candidate in Survey(tmp_path).candidates()] == ["active"]


@pytest.mark.parametrize(
    ("settings", "changes", "response"),
    [
        ({}, {}, "other"),
        ({}, {"telescope": "unknown"}, "gaussian"),
        ({}, {"telescope": None}, "gaussian"),
        ({}, {"beam": Beam(1, 1)}, "gaussian"),
        ({"beam": {"ew_deg": 0.36}}, {}, "gaussian"),
        ({"response": "gaussian"}, {}, "gaussian"),
        ({"response": "other", "beam": {"ew_deg": 1}}, {"telescope": None}, "other"),
        ({}, {"grid": HealpixGrid(1), "flux_mjy": np.arange(12), "weight": np.ones(12),
              "sub_flux_mjy": None, "sub_weight": None}, "gaussian"),
    ],
)  # fmt: skip
def test_the_first_map_fixes_the_response(tmp_path, monkeypatch, settings, changes, response):
    monkeypatch.setitem(RESPONSES, "other", RESPONSES["gaussian"])
    with closing(scratch(tmp_path, plain=True, **settings)) as writer:
        writer.add(day(0, **{"telescope": "other"} | changes))
    assert writer.ledger.load()[1].config.response == response


def test_a_date_that_two_days_share_sets_neither_aside(cli, tmp_path):
    with closing(scratch(tmp_path, plain=True)) as writer:
        for number in range(-5, -1):
            writer.add(ring_day(GRID, number, FLUX[number]))
    outcome = cli("set-aside", tmp_path, "2022-01-19", "2022-01-20", *INLINE)
    assert (outcome.status, "2996 and 2997" in outcome.err) == (1, True)
    assert Survey(tmp_path).status().days_set_aside == 0
    assert cli("set-aside", tmp_path, "2022-01-19", 2997, *INLINE).status == 0
    assert [d.day for d in Survey(tmp_path).days() if d.set_aside] == [2995, 2997]
