"""Before, after and difference images of a source."""

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from ..response import Response
from ..search.statistic import Projection, dot
from ..sky.astrometry import east_north

SIDE = 11
_CELLS_PER_BEAM = 2.5
_MAX_CELL_DEG = 15.0


def cells(response: Response, centres: Ints, mjd: float) -> tuple[Ints, Floats, Floats]:
    """The pixel in each cell (-1 off the map), the cells' size in degrees, and the ICRS middle.

    Shapes (centres, SIDE²), (centres, 2) and (centres, 3). The cells form a zenithal equidistant
    projection of ICRS at this date, with rows from the north and columns from the east.
    A cell is a pixel, or a whole number of them where they are far finer than the beam. An
    image's cells are square.
    """
    geometry = response.geometry
    size = np.maximum(np.stack(geometry.pixel_size_deg(centres), axis=1), 1e-6)
    wanted = np.stack(response.fwhm_deg(centres), axis=1) / _CELLS_PER_BEAM
    cell_deg = np.minimum(size * np.maximum(wanted // size, 1), _MAX_CELL_DEG)
    if geometry.image:
        cell_deg = cell_deg.max(axis=1, keepdims=True).repeat(2, axis=1)
    north, east = (SIDE // 2 - steps for steps in np.divmod(np.arange(SIDE**2), SIDE))
    x, y = np.radians(cell_deg[:, :1]) * east, np.radians(cell_deg[:, 1:]) * north
    middle = geometry.to_icrs(geometry.directions(centres), mjd)[:, None]
    distance = np.hypot(x, y)[..., None]
    eastward, northward = east_north(middle)
    offset = x[..., None] * eastward + y[..., None] * northward
    vectors = middle * np.cos(distance) + offset * np.sinc(distance / np.pi)
    vectors = geometry.from_icrs(vectors, mjd)
    lower = geometry.is_lower_transit(centres)
    pixels = geometry.pixel_at(vectors)
    if lower.any():
        pixels[lower] = geometry.pixel_at(vectors[lower], lower=True)
    return pixels, cell_deg, middle[:, 0]


def epochs(model: Floats) -> tuple[Bools, Bools]:
    """The bins in which a source is faint and bright; shapes (bins, sources).

    The faint ones precede its peak, or follow it if too few do. Without a model to go by,
    they are the two halves.
    """
    time, rise = np.arange(len(model))[:, None], model - model.min(axis=0)
    top = rise.max(axis=0)
    bright, faint = rise >= 0.5 * top, rise <= 0.25 * top
    early = faint & (time < rise.argmax(axis=0))
    enough = 2 * early.sum(axis=0) >= np.minimum(faint.sum(axis=0), 8)
    faint = np.where(enough, early, faint & ~early)
    late = time >= len(model) // 2
    return np.where(top > 0, faint, ~late), np.where(top > 0, bright, late)


def epoch_means(projection: Projection, model: Floats, *chosen: Bools) -> Floats:
    """Each pixel's mean in each epoch, less its overall mean and its drift; NaN without data.

    The drift is fitted together with the source's ``model``, so that it takes none of its flux.
    """
    amplitude, n = projection.fit(model)[0], projection.n_days
    taken_for_drift = projection.centred(model) - projection.apply(model)[:n]
    flux = projection.residual[:n] + amplitude * taken_for_drift
    weights = [projection.weight * epoch for epoch in chosen]
    with np.errstate(invalid="ignore"):
        return np.array([dot(flux, weight) / weight.sum(axis=0) for weight in weights])
