"""What a candidate's page shows besides its flux: the sky around it, and who can see it."""

from typing import Any

import numpy as np

from ...schemas.alert import NearbySource
from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...stages.followup.angles import decimals_for
from ...stages.followup.lobes import lobes_of, main_lobe
from ...stages.followup.telescopes import TELESCOPES, visibility
from ...stages.response import Response
from ...stages.sky.astrometry import unit_vectors
from ...stages.sky.beam import offsets_deg
from ..survey.context import Context

_CHART_DEG, _CHART_BEAMS, _WIDEST_DEG = 1.5, 11, 45.0
"""The finder chart reaches CHIME's grating lobes, or the `nearby` sources of a finer beam."""
_BRIGHTEST, _NEAREST = 40, 12
"""The sources that it shows: more would hide the chart, and swell thousands of pages."""


def _charted(
    context: Context, one: Candidate, radius_deg: float, nearby: list[NearbySource]
) -> list[tuple[str, float, float, float | None]]:
    """Name, degrees east and north, and flux. Those in ``nearby`` come first."""
    if (sky := context.neighbourhoods) is None:
        return []
    rows = sky.cone(one.ra, one.dec, radius_deg)[0]
    brightest = np.argsort(-sky.catalog.flux_mjy[rows], kind="stable")[:_BRIGHTEST]
    field = sky.catalog.take(np.union1d(rows[brightest], rows[:_NEAREST]))
    places = {(near.name, near.ra, near.dec): near.flux_mjy for near in nearby}
    columns = (map(field.name, range(len(field))), field.ra, field.dec, field.flux_mjy)
    places |= {(name, ra, dec): flux for name, ra, dec, flux in zip(*columns, strict=True)}
    angles = np.array([place[1:] for place in places]).reshape(-1, 2).T
    exact = offsets_deg(unit_vectors(one.ra, one.dec), unit_vectors(*angles))
    offsets = np.round(exact, decimals_for(*one.resolution_deg) + 1)
    return [
        (name, east, north, flux and float(f"{flux:.3g}"))
        for ((name, *_), flux), (east, north) in zip(
            places.items(), offsets.T.tolist(), strict=True
        )
    ]


def surroundings(
    context: Context, response: Response, one: Candidate, outlook: Outlook | None
) -> dict[str, Any]:
    nearby = context.nearby(one)
    beam, width_deg = main_lobe(response, one.pixel), max(one.resolution_deg)
    least_deg = min(_CHART_DEG, _CHART_BEAMS * width_deg)
    radius_deg = min(max(least_deg, 2.5 * one.ra_dec_error[0], 1.5 * width_deg), _WIDEST_DEG)
    index, error = one.spectral_index, one.spectral_index_error or 0.0
    band = context.band_mhz
    return {
        "spectrum": {"index": index, "error": error, "band_mhz": band}
        if band and index is not None
        else None,
        "nearby": nearby,
        "events": context.events(one, outlook),
        "telescopes": {
            name: (site, visibility(site, one.dec)) for name, site in TELESCOPES.items()
        },
        "finder": {
            "radius_deg": radius_deg,
            "ellipse_deg": one.ra_dec_error,
            "lobes": lobes_of(response),
            "lobe_height_deg": beam.ns_deg,
            "lobe_angle_deg": beam.angle_deg,
            "sources": _charted(context, one, radius_deg, nearby),
            "numbered": len(nearby),
        },
    }
