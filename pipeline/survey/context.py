"""What an alert says beyond the measurement: its origin, its surroundings and any verdict."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

from ...schemas.alert import Alert, EventMatch, NearbySource
from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...schemas.followup import candidate_page
from ...schemas.judgement import Judgement
from ...stages.followup.neighbours import Neighbourhoods
from ...stages.followup.regions import SkyMap
from ..store import verdicts, watched
from ..store.catalog import load_catalog
from ..store.folder import Folder
from ..store.ledger import Ledger, State

log = logging.getLogger("slowglow")


_neighbourhoods = lru_cache(maxsize=1)(Neighbourhoods)


def watched_maps(root: Path) -> list[SkyMap]:
    """A damaged one must not stop the search."""
    maps, damaged = watched.load(root)
    for path in damaged:
        log.warning("%s: damaged, and not watched; delete it, and watch its map again", path)
    return maps


@dataclass(frozen=True)
class Context:
    """Each part is read when it is first needed, so a day without alerts costs little."""

    folder: Folder
    state: State

    @cached_property
    def verdicts(self) -> dict[str, Judgement]:
        return verdicts.latest(self.folder.root)

    @cached_property
    def sky_maps(self) -> list[SkyMap]:
        return watched_maps(self.folder.root)

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods | None:
        name = self.state.catalog
        return _neighbourhoods(load_catalog(self.folder, name)) if name else None

    @property
    def band_mhz(self) -> tuple[float, float] | None:
        band = self.state.band
        return band.range_mhz if band else self.state.config.followup.band_mhz

    def nearby(self, candidate: Candidate) -> list[NearbySource]:
        return self.neighbourhoods.nearby(candidate) if self.neighbourhoods else []

    def last_outlook(self, candidate: Candidate) -> Outlook | None:
        """As alerted while it shone. Below the threshold, today's fit is to noise."""
        lines = Ledger(self.folder.root).alert_lines(candidate=candidate.id)
        alerts = map(Alert.model_validate_json, lines)
        return [None, *(alert.outlook for alert in alerts if alert.state == "active")][-1]

    def events(self, candidate: Candidate, outlook: Outlook | None) -> list[EventMatch]:
        holding = [one for one in self.sky_maps if one.holds([candidate])[0]]
        if holding and (outlook is None or candidate.state == "faded"):
            outlook = self.last_outlook(candidate)
        return [one.match(candidate, outlook) for one in holding]

    def alert_fields(self, candidate: Candidate, outlook: Outlook | None) -> dict[str, object]:
        settings, judged = self.state.config.followup, self.verdicts.get(candidate.id)
        return {
            "instrument": settings.instrument or None,
            "spectral_band": self.band_mhz,
            "data_archive_page": settings.site_base + candidate_page(candidate.id),
            "nearby_sources": self.nearby(candidate),
            "events": self.events(candidate, outlook),
            "verdict_note": judged.note if judged and judged.note else None,
        }


def with_verdicts(folder: Folder, state: State) -> State:
    """For readers: each candidate with its latest verdict, which the ledger may not have yet."""
    if not (latest := verdicts.latest(folder.root)):
        return state
    shown = (
        one.model_copy(update={"verdict": latest[one.id].verdict}) if one.id in latest else one
        for one in state.candidates
    )
    return replace(state, candidates=tuple(shown))
