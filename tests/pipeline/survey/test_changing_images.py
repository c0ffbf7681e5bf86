"""Calibrated surveys of images whose beam, flux scale, alignment and smooth sky all change.

The images are drawn here from Gaussians, and owe nothing to the simulator or the search.
"""

from contextlib import closing

import numpy as np
import pytest
from fields import Field
from scipy import fft
from skies import afterglow, scratch

from slowglow import Beam, DayMap, Source, Survey
from slowglow.pipeline.survey.snapshot import Snapshot
from slowglow.pipeline.survey.variables import variables_of

FIELD, PIXEL_DEG, NOISE = Field(shape=(128, 128)), 1.5 / 3600, 0.02
Y, X = np.indices(FIELD.grid.shape)
_rng = np.random.default_rng(0)
STEADY = [
    (y + _rng.uniform(-3, 3), x + _rng.uniform(-3, 3), flux, 0)
    for (y, x), flux in zip(
        [(y, x) for y in (14, 40, 114) for x in (14, 46, 80, 114)],
        _rng.permutation(np.geomspace(0.1, 100, 12)),
        strict=True,
    )
] + [(84, 20, 30, 5), (88, 108, 3, 3), (64, 130.5, 20, 0), (-0.5, 30, 5, 0)]
"""y, x, flux in mJy, and σ in pixels."""
NEW = (76.3, 62.4)


def moments(major, minor, angle):
    """In pixels², along y (north) and x (west)."""
    axis = np.array([np.cos(np.radians(angle)), -np.sin(np.radians(angle))])
    return (minor**2 * np.eye(2) + (major**2 - minor**2) * np.outer(axis, axis)) / (8 * np.log(2))


def drawn(beam, y, x, flux, size):
    seen, away = beam + size**2 * np.eye(2), np.array([Y - y, X - x])
    peak = flux * np.sqrt(np.linalg.det(beam) / np.linalg.det(seen))
    return peak * np.exp(-np.einsum("iyx,ij,jyx->yx", away, np.linalg.inv(seen), away) / 2)


def noise_like(rng, beam):
    k = 2 * np.pi * np.array(np.meshgrid(*map(fft.fftfreq, Y.shape), indexing="ij"))
    taper = np.exp(-np.einsum("iyx,ij,jyx->yx", k, beam, k) / 4)
    noise = fft.ifft2(fft.fft2(rng.normal(size=Y.shape)) * taper).real
    return noise / noise.std()


def visit(number, mjd, sources, late, wider=1):
    """The ``late`` visits differ for good, as after a change of the array."""
    rng = np.random.default_rng([1, number])
    shape = (
        rng.uniform(4, 5.5) * (1 + 0.5 * late),
        rng.uniform(3.2, 4),
        rng.uniform(0, 60) + 70 * late,
    )
    shape = (wider * shape[0], wider * shape[1], shape[2])
    beam, shift = moments(*shape), rng.normal(0, 0.2, 2) + 0.8 * late
    sky = sum(drawn(beam, y + shift[0], x + shift[1], *rest) for y, x, *rest in sources)
    sky += NOISE * (noise_like(rng, beam) + noise_like(rng, 200 * np.eye(2)) + 5 * late * X / 128)
    sky += NOISE * np.cos(rng.normal(0, 0.4) * X + rng.normal(0, 0.4) * Y + number)  # stripes
    scale = rng.uniform(0.95, 1.05) * (1 - 0.4 * late)
    stated = Beam(ew_deg=shape[1] * PIXEL_DEG, ns_deg=shape[0] * PIXEL_DEG, angle_deg=shape[2])
    weight = np.full(Y.shape, NOISE**-2)
    return DayMap(FIELD.grid, mjd, scale * sky, weight, beam=stated, band=FIELD.band)


def run(folder, flux, cadence=7, catalog=None, **calibration):
    with closing(scratch(folder, calibration=calibration)) as writer:
        for number, mjy in enumerate(flux):
            sources, late = [*STEADY, (*NEW, mjy, 0)], number >= len(flux) // 2
            writer.add(visit(number, 60000.3 + cadence * number, sources, late), catalog=catalog)
    return Survey(folder)


def icrs(y, x):
    place = FIELD.wcs.pixel_to_world(x, y)
    return place.ra.deg, place.dec.deg


@pytest.mark.parametrize("limit", [0.25, 10])
def test_no_steady_source_becomes_a_candidate(tmp_path, limit):
    survey = run(tmp_path, np.zeros(20), max_correction=limit)
    assert survey.candidates() == []
    gains = [day.quality.gain for day in survey.days()]
    assert np.mean(gains[10:]) / np.mean(gains[:10]) == pytest.approx(0.6, rel=0.04)


@pytest.mark.parametrize(
    ("peak_mjy", "cadence", "limit"), [(0.15, 7, 10), (2, 60, 10), (200, 7, 10), (200, 30, 0.25)]
)
def test_an_afterglow_is_one_candidate_with_its_place_and_light_curve(
    tmp_path, peak_mjy, cadence, limit
):
    truth = peak_mjy * afterglow(np.arange(18), 5, 8)
    survey = run(tmp_path, truth, cadence, max_correction=limit)
    (found,) = [one for one in survey.candidates() if one.n_alerts]
    assert (found.state, len(found.id)) == ("active", len("SGJ174640.7-321408"))
    ra, dec = icrs(*NEW)
    away = np.hypot((found.ra - ra) * np.cos(np.radians(dec)), found.dec - dec)
    assert away < 2 * found.ra_dec_error[0] < 2.5 * PIXEL_DEG
    curve = survey.light_curve(*icrs(76, 62))
    error = np.array(curve.flux_mjy) - np.mean(curve.flux_mjy[:5]) - 0.96 * truth  # off the centre
    assert np.sqrt(np.mean((error / np.hypot(curve.sigma_mjy, 0.03 * truth)) ** 2)) < 1.5
    assert np.ptp(curve.raw_flux_mjy) < 0.8 * np.ptp(truth) + 8 * NOISE


@pytest.mark.parametrize("wider", [(1, 3), (2, 1)])
def test_a_new_array_with_quite_another_beam_raises_no_alert(tmp_path, wider):
    with closing(scratch(tmp_path)) as writer:
        for number in range(16):
            day = visit(number, 60000.3 + 7 * number, STEADY[1:12:3], False, wider[number >= 6])
            assert writer.add(day).alerts == []
    noise = [day.quality.sigma_mjy for day in writer.state.days if not day.set_aside]
    assert len(noise) == 16 and max(noise[10:]) < 1.5 * max(noise[6:10])


def test_empty_sky_scatters_as_its_errors_say_and_less_than_as_delivered(tmp_path):
    survey = run(tmp_path, np.zeros(12))
    curves = [survey.light_curve(*icrs(y, x)) for y in (60, 68, 76, 92) for x in range(44, 92, 6)]
    flux, sigma, raw = (
        np.array([getattr(one, name) for one in curves])
        for name in ("flux_mjy", "sigma_mjy", "raw_flux_mjy")
    )
    steady = np.average(flux, axis=1, weights=sigma**-2, keepdims=True)
    assert np.sqrt(np.mean(((flux - steady) / sigma) ** 2) * 12 / 11) == pytest.approx(1, abs=0.12)
    assert flux[:, :6].std(axis=1).mean() < 0.8 * raw[:, :6].std(axis=1).mean()


def test_only_the_catalogued_source_that_varies_is_listed_with_its_modulation(tmp_path):
    truth = 3 * (1 + 0.3 * np.random.default_rng(2).normal(size=16))
    listed = [Source(f"S{i}", *icrs(y, x), flux) for i, (y, x, flux, _) in enumerate(STEADY)]
    run(tmp_path, truth, catalog=[*listed, Source("Blazar", *icrs(*NEW), 3.0)], max_correction=10)
    (found,) = variables_of(Snapshot.of(tmp_path))
    assert (found.name, found.flux_mjy) == ("Blazar", pytest.approx(truth.mean(), rel=0.1))
    assert found.modulation == pytest.approx(truth.std() / truth.mean(), rel=0.15)
