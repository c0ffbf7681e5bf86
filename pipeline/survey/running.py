"""Which running sky serves a day: the newest, or one that days as late as it have built up."""

from collections.abc import Mapping

from ...stages.calibration.running_sky import RunningSky
from ...stages.calibration.sub_bands import with_sky_of
from ...stages.search.model import SearchModel
from ..store.filters import RUNNING_SKY, keep_running_sky, load_running_sky
from ..store.folder import Folder

_ERA_DAYS = 16
"""Drift has left no running sky fit for a day that is later than this. Such days build up skies of
their own, one for each run of so many days."""


class RunningSkies:
    """Those among a state's products. Only the newest is held in memory."""

    def __init__(self, folder: Folder, model: SearchModel, products: Mapping[str, str]) -> None:
        self._folder, self._model, self._products = folder, model, dict(products)
        name = products.get(RUNNING_SKY)
        self._newest = None if name is None else load_running_sky(folder, name)

    def _earlier(self) -> dict[str, float]:
        """The MJD of each, by its key."""
        return {
            key: load_running_sky(self._folder, name, verify=False).mjd.item()
            for key, name in self._products.items()
            if key.startswith(f"{RUNNING_SKY} ")
        }

    def nearest(self, mjd: float) -> RunningSky:
        assert self._newest is not None
        if (late := self._newest.mjd.item() - mjd) > _ERA_DAYS:
            away = {key: abs(own - mjd) for key, own in self._earlier().items()}
            if min(away.values(), default=late) < late:
                name = self._products[min(away, key=away.__getitem__)]
                return with_sky_of(self._model, load_running_sky(self._folder, name), self._newest)
        return self._newest

    def take(self, sky: RunningSky) -> None:
        """Keep the sky that a day has left, unless the newest serves its time."""
        mjd = sky.mjd.item()
        if self._newest is None or (late := self._newest.mjd.item() - mjd) <= 0:
            self._newest = sky
            return
        self._newest = with_sky_of(self._model, self._newest, sky)
        if late > _ERA_DAYS and self._model.geometry.ring:
            key = f"{RUNNING_SKY} {mjd // _ERA_DAYS:.0f}"
            self._products[key] = keep_running_sky(self._folder, sky)

    def kept(self, window_days: int) -> dict[str, str]:
        """The products with the newest stored, and without those that have left the window."""
        assert self._newest is not None
        oldest = self._newest.mjd.item() - window_days
        gone = {key for key, mjd in self._earlier().items() if mjd < oldest}
        products = {key: name for key, name in self._products.items() if key not in gone}
        return products | {RUNNING_SKY: keep_running_sky(self._folder, self._newest)}
