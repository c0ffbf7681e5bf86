"""Seeded fuzzing of tables, sky maps and angles: each input is read, or refused in a line."""

import logging
import math
import random
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from slowglow import SlowglowError
from slowglow.pipeline.campaign.table import read_sources
from slowglow.pipeline.tables.catalog import read_catalog
from slowglow.pipeline.tables.sky_maps import read_sky_map
from slowglow.stages.followup.angles import parse_sexagesimal


def _files(*patterns):
    data = Path(__file__).parent / "data"
    return [path.read_bytes() for one in patterns for path in sorted(data.glob(one))]


SKY_MAPS = _files("sky_maps/*moc*", "sky_maps/[nz]*.fits", "sky_maps/event*")
CATALOGUES = [
    *_files("catalogues/*", "archives/*"),
    b"Name,ra,dec,Type,Sint,alpha,Duplicate_flag,nu\nWNB1200.0,1,2,M,5,-0.7,0,3 GHz\n",
    b'#Column S1.4 (F8.1) Flux at 1.4GHz\nNVSS|RAJ2000|DEJ2000|S1.4\n|"h:m:s"|"d:m:s"|mJy\n'
    b"--|--|--|--\nA|05 34 31.94|+22 00 52.2|1200.5\n",
    b"<HEADER>\nfield[ra] = f_degree\nline[1] = ra dec flux_20_cm\n<DATA>\n1|2|3|\n<END>\n",
    b"Name RAh RAm RAs DE- DEd DEm DEs epoch\nA 05 34 31.94 + 22 00 52.2 1950\n",
    b"id;GLON;GLAT;flux_jy;freq\n1;120,5;-3,25;0,5;1400\n",
]
CAMPAIGNS = [
    b"name,age_days,flux_ujy,ra,dec\na,1,100,23:23:24,+58:48:54\na,10,900,23:23:24,+58:48:54\n",
    b"e_iso (erg),n,theta_j_rad,theta_obs_rad,distance [Gpc],merger_day\n1e52,0.01,0.6,0.8,1,-3\n",
]
ANGLES = [b"12:29:06.70", b"-00d30m08.6s", b"23 22 53.4 S", b"+58.48.54.0", b"12.5h", b"0.3rad"]
PIECES = [
    *(mark.encode() for mark in ",;|\t \n\r\"'#-+.:()[]<>/\\*_0169eEhdmsNS°′″−µ²٣\0\ufeff"),
    *(
        b"\xff",
        b"  ",
        b"\n\n",
        b"---\n",
        b"nan",
        b"inf",
        b"1e308",
        b"1e-320",
        b"9" * 400,
        b" " * 3000,
    ),
    *(b"ra", b"dec", b"B1950", b"J2099.9", b"\n# equinox ", b"(rad)", b"(mJy)", b"sep=", b"Total"),
]


def mangle(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at = rng.randint(0, len(data))
        copied = bytes(data[(start := rng.randint(0, len(data))) : start + rng.randint(1, 40)])
        piece = rng.choice((rng.choice(PIECES), rng.choice(PIECES), copied, b""))
        same_length = data.startswith(b"SIMPLE") and rng.random() < 0.9
        data[at : at + (len(piece) if same_length else rng.choice((0, 0, 1, 1, 5, 60)))] = piece
    return bytes(data)


def _check(path, kind, data):
    if kind is ANGLES:
        angle = parse_sexagesimal(data.decode(errors="replace"))
        assert angle is None or math.isfinite(angle[0])
        return angle is not None
    path.write_bytes(data)
    try:
        if kind is CAMPAIGNS:
            assert all(np.isfinite(c).all() for c in read_sources(path).columns.values())
        elif kind is SKY_MAPS:
            read_sky_map(path).within(0.9).region.look_up(np.array([10.0]), np.array([20.0]))
        else:
            assert all(source.name for source in read_catalog(path))  # `Source` checks the ranges
    except SlowglowError as error:
        assert str(path) in str(error)
        return False
    return True


def fuzz(folder, seed, count):
    """How many inputs were read and refused, and the most CPU time that one took."""
    rng, outcomes = random.Random(seed), Counter()
    logging.disable(logging.WARNING)
    try:
        for _ in range(count):
            kind = rng.choice((CATALOGUES, CATALOGUES, CAMPAIGNS, ANGLES, SKY_MAPS))
            data, start = mangle(rng, rng.choice(kind)), time.process_time()
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("error", RuntimeWarning)
                    outcomes["read" if _check(folder / "table", kind, data) else "refused"] += 1
            except Exception as error:
                error.add_note(f"the input: {data[:2000]!r}")
                raise
            outcomes["slowest_s"] = max(outcomes["slowest_s"], time.process_time() - start)
    finally:
        logging.disable(logging.NOTSET)
    return outcomes
