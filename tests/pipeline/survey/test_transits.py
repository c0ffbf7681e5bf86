from contextlib import closing

import numpy as np
import pytest
from skies import LATITUDE, afterglow, beam_image, noise, scratch, stream

from slowglow import RingGrid

RISE = afterglow(np.arange(30), 8, 60)[:, None, None]
# Rows about dec 89° on both sides of the pole.
ROWS = np.sin(np.radians(90 - LATITUDE)) + (np.arange(24) - 11.5) * 2 / 511
GRID = RingGrid(n_ra=128, ra_start_deg=0, ra_step_deg=360 / 128, el=tuple(ROWS))
IMAGE, UPPER = beam_image(GRID, 45.0, 88.07), (np.arange(24) < 12)[:, None]


def candidates(folder, image, **settings):
    with closing(scratch(folder, **settings)) as writer:
        stream(writer, GRID, noise(np.random.default_rng(0), GRID, 30) + 0.8 * RISE * image)
        return writer.state.candidates


def test_the_two_transits_add_in_quadrature(tmp_path):
    (both,) = candidates(tmp_path / "both", IMAGE)
    off = {"vetoes": {"disabled": ["one_transit"]}}
    (upper,), (lower,) = (
        candidates(tmp_path / name, IMAGE * rows, **off)
        for name, rows in (("upper", UPPER), ("lower", ~UPPER))
    )
    assert both.state == "active"
    alone = np.sqrt([2 * upper.ln_lambda, 2 * lower.ln_lambda])
    assert both.snr == pytest.approx(np.hypot(*alone), rel=0.1)
    assert both.snr > 1.25 * alone.max()


def test_a_signal_in_one_of_two_good_transits_is_vetoed(tmp_path):
    (one,) = candidates(tmp_path, IMAGE * UPPER)
    assert one.vetoes == ("one_transit",)
