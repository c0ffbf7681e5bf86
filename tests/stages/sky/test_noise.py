import numpy as np
import pytest

from slowglow.stages.sky import noise


def papers_arccos_s(dec_deg, sign):
    dec, zenith = np.radians(dec_deg), np.radians(49 - sign * dec_deg)
    top = -(np.sin(dec) ** 2) + np.cos(np.radians(2.5)) * np.cos(zenith) ** 2 + np.sin(zenith) ** 2
    return 86400 * np.arccos(top / np.cos(dec) ** 2) / (2 * np.pi)


def test_time_in_the_beam_is_the_papers_with_a_second_transit_north_of_41_degrees():
    south, north = np.arange(-30.0, 41), np.arange(42.0, 88)
    assert noise.integration_time_s(south) == pytest.approx(papers_arccos_s(south, 1))
    both = papers_arccos_s(north, 1) + papers_arccos_s(north, -1)
    assert noise.integration_time_s(north) == pytest.approx(both)


def test_the_pole_is_in_the_beam_all_day():
    assert noise.integration_time_s(90.0) == pytest.approx(86400)


def test_noise_follows_the_radiometer_equation():
    watts_per_m2_hz = 2 * 1.380649e-23 * 60 / 1e4 / np.sqrt(2 * 400e6 * 600)
    assert noise.radiometer_mjy(np.array(600.0)) == pytest.approx(watts_per_m2_hz * 1e29)


def test_two_transits_combine_by_inverse_variance_and_the_horizon_is_blind():
    upper, lower = noise.transit_sigma_mjy(np.array([70.0, 110.0]))
    assert noise.sigma_mjy(70.0) ** -2 == pytest.approx(upper**-2 + lower**-2)
    assert np.isposinf(noise.transit_sigma_mjy(np.array([-60, -41.1, 139.3]))).all()
