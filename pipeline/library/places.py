"""Candidates by place: in a cone, or in a sky map."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ...schemas.base import plain
from ...schemas.candidate import Candidate
from ...schemas.errors import SlowglowError
from ...schemas.followup import MatchedCandidate
from ...schemas.tables import Results
from ...stages.followup.regions import SkyMap
from ...stages.sky.astrometry import separation_deg, unit_vectors
from ..survey.context import Context
from ..survey.outlooks import outlooks_of
from ..survey.snapshot import Snapshot


def in_cone(
    candidates: Sequence[Candidate], ra: float, dec: float, radius_deg: float
) -> list[Candidate]:
    if not (0 <= ra <= 360 and -90 <= dec <= 90 and radius_deg >= 0):
        raise SlowglowError(f"RA {ra}, dec {dec}, radius {radius_deg} is no cone: give degrees")
    centre = unit_vectors(ra, dec)
    return [
        c for c in candidates if separation_deg(centre, unit_vectors(c.ra, c.dec)) <= radius_deg
    ]


def credible_region(path: Path, credible: float) -> SkyMap:
    from ..tables.sky_maps import read_sky_map  # brings in astropy

    if not 0 < credible <= 1:
        raise SlowglowError(f"a credible level of {credible} is no probability: give such as 0.9")
    return read_sky_map(path).within(credible)


def in_sky_map(
    snapshot: Snapshot, candidates: Sequence[Candidate], sky_map: SkyMap
) -> list[MatchedCandidate]:
    held = [
        one for one, inside in zip(candidates, sky_map.holds(candidates), strict=True) if inside
    ]
    context = Context(snapshot.folder, snapshot.state)
    outlooks = outlooks_of(snapshot.window, held)
    return [
        MatchedCandidate(
            **vars(one),
            **vars(sky_map.match(one, outlooks.get(one.id) or context.last_outlook(one))),
        )
        for one in held
    ]


def selection(
    near: tuple[float, float] | None = None,
    radius_deg: float | None = None,
    skymap: Path | str | None = None,
    credible: float = 0.9,
) -> Callable[[Snapshot], Results[Candidate]]:
    """The query for the candidates that pass each test given. Angles may be astropy's."""
    if (near is None) != (radius_deg is None):
        raise SlowglowError("a cone needs both near=(ra, dec) and radius_deg")
    sky_map = None if skymap is None else credible_region(Path(skymap), credible)

    def query(snapshot: Snapshot) -> Results[Candidate]:
        found = snapshot.candidates()
        if near is not None:
            found = in_cone(found, *(float(plain(one, "deg")) for one in (*near, radius_deg)))
        if sky_map is None:
            return Results(Candidate, found)
        return Results(MatchedCandidate, in_sky_map(snapshot, found, sky_map))

    return query
