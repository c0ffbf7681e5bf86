"""Telescopes. To add one, write a `Response` in a file of its own and list it in `RESPONSES`."""

from collections.abc import Callable

from ...schemas.band import Band
from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from ...schemas.grid import Grid
from .base import Response
from .chime import Chime
from .gaussian import Gaussian

__all__ = ["RESPONSES", "Response", "response_of", "sub_band_responses"]

RESPONSES: dict[str, Callable[[Grid, Config, Band | None, str | None], Response]] = {
    "chime": Chime,
    "gaussian": Gaussian,
}
"""By `Config.response`. Each is built from the grid, the settings, the band and the product."""

_KEPT = 128
_built: dict[object, Response] = {}


def response_of(
    grid: Grid, config: Config, band: Band | None = None, product: str | None = None
) -> Response:
    """The response that the settings name. A process builds it once."""
    if (name := config.response or "gaussian") not in RESPONSES:
        raise SlowglowError(f"no response is called {name!r}; there are {', '.join(RESPONSES)}")
    key = (RESPONSES[name], grid, config.model_dump_json(), band, product)
    if (response := _built.get(key)) is None:
        if len(_built) >= _KEPT:
            _built.clear()
        response = _built[key] = RESPONSES[name](grid, config, band, product)
    return response


def sub_band_responses(
    grid: Grid, config: Config, band: Band | None, product: str | None = None
) -> list[Response]:
    """One for each sub-band alone. Maps that state no band have one."""
    if band is None:
        return [response_of(grid, config, band, product)]
    channels = (band.channels_of(index) for index in range(band.n_sub_bands))
    alone = ({"channel_mhz": tuple(own), "sub_band": (0,) * len(own)} for own in channels)
    return [response_of(grid, config, band.model_copy(update=own), product) for own in alone]
