"""Random places on the part of the sky that a grid covers."""

import numpy as np
from scipy.spatial import KDTree

from ...schemas.base import Floats, Ints
from ...schemas.errors import SlowglowError
from ...schemas.grid import Beam, Grid, ImageGrid, RingGrid
from ..sky.astrometry import east_north, unit_vectors
from ..sky.beam import fwhm_deg, offsets_deg
from ..sky.pixels import pixel_at, row_dec_deg
from ..sky.projection import Projection

_ATTEMPTS = 40


def in_field(
    rng: np.random.Generator, grid: ImageGrid, trials: int, margin_pixels: float = 0.0
) -> tuple[Floats, float]:
    """Directions spread evenly over an image, and its share of the sphere.

    They are those of so many trials, in a cap that holds the image, that fall clear of its edges.
    """
    projection, size = Projection(grid), np.array([grid.width, grid.height])
    lattice = projection.to_icrs(*np.meshgrid(*np.linspace(-0.5, size - 0.5, 33).T))
    chord = np.linalg.norm(lattice - projection.centre, axis=-1).max()
    cap = min(1.01 * float(np.nan_to_num(chord, nan=2)) ** 2 / 4, 1.0)
    drop, angle = 2 * cap * rng.random((trials, 1)), rng.uniform(0, 2 * np.pi, (trials, 1))
    east, north = east_north(projection.centre)
    outward = np.sqrt(drop * (2 - drop)) * (np.cos(angle) * east + np.sin(angle) * north)
    vectors = (1 - drop) * projection.centre + outward
    away = np.abs(projection.to_pixels(vectors).T - (size - 1) / 2)
    inside = (away < size / 2 - margin_pixels).all(axis=1)
    return vectors[inside], cap * float(inside.mean())


def _uniform(
    rng: np.random.Generator, grid: Grid, count: int, margin_pixels: float
) -> tuple[Floats, Ints]:
    """Up to ``count`` map directions, uniform between the outermost pixel centres, and pixels."""
    if isinstance(grid, ImageGrid):
        slender = max(grid.shape) // min(grid.shape)
        vectors = in_field(rng, grid, 8 * slender * count, margin_pixels)[0][:count]
        return vectors, pixel_at(grid, vectors)
    ra_start_deg, ra_span_deg, dec_range_deg = 0.0, 360.0, np.array([-90.0, 90.0])
    if isinstance(grid, RingGrid):
        dec_range_deg = row_dec_deg(grid)[[0, -1]]
        if not grid.wraps:
            ra_start_deg, ra_span_deg = grid.ra_start_deg, (grid.n_ra - 1) * grid.ra_step_deg
    # The sine of declination, continued past the pole so that it keeps measuring area.
    sine = np.sin(np.radians(dec_range_deg))
    low, high = np.where(dec_range_deg > 90, 2 - sine, sine)
    area = rng.uniform(low, high, count)
    lower = area > 1
    ra_deg = ra_start_deg + rng.uniform(0, ra_span_deg, count) + 180 * lower
    vectors = unit_vectors(ra_deg, np.degrees(np.arcsin(np.where(lower, 2 - area, area))))
    upper_pixels = pixel_at(grid, vectors)
    pixels = np.where(lower, pixel_at(grid, vectors, lower=True), upper_pixels)
    once = ~lower | (upper_pixels < 0)  # sky that is seen twice must not get twice the sources
    return vectors[once], pixels[once]


def _spread_out(vectors: Floats, ew_deg: Floats, ns_deg: Floats) -> Ints:
    """The points left after dropping each that lies in the ellipse of an earlier one kept."""
    radius = np.radians(np.maximum(ew_deg, ns_deg))
    tree, free = KDTree(vectors), np.ones(len(vectors), bool)
    for i in range(len(vectors)):
        if free[i]:
            near = np.array(tree.query_ball_point(vectors[i], radius[i]))
            near = near[near > i]
            if near.size:
                east, north = offsets_deg(vectors[i], vectors[near])
                free[near[np.hypot(east / ew_deg[i], north / ns_deg[i]) < 1]] = False
    return np.flatnonzero(free)


def draw_directions(
    rng: np.random.Generator,
    grid: Grid,
    beam: Beam,
    count: int,
    min_separation_beams: float,
    margin_pixels: float = 0.0,
) -> Floats:
    """``count`` map directions, at least so many beam FWHM from each other.

    On an image they keep ``margin_pixels`` from the edges.
    """
    vectors, pixels = np.zeros((0, 3)), np.zeros(0, np.int64)
    for _ in range(_ATTEMPTS):
        if len(vectors) >= count:
            return vectors[:count]
        new_vectors, new_pixels = _uniform(rng, grid, 2 * count + 16, margin_pixels)
        vectors, pixels = np.vstack([vectors, new_vectors]), np.concatenate([pixels, new_pixels])
        if min_separation_beams > 0:
            ew_deg, ns_deg = np.multiply(fwhm_deg(beam, grid, pixels), min_separation_beams)
            kept = _spread_out(vectors, ew_deg, ns_deg)
            vectors, pixels = vectors[kept], pixels[kept]
    raise SlowglowError(
        f"{count} afterglows do not fit {min_separation_beams:g} beams apart on a {grid}: "
        "ask for fewer, a smaller separation or a larger grid"
    )
