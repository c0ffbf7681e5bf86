"""Whether a map belongs in a survey. Each rule gives the cause of a refusal, or None."""

import logging
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ...schemas.band import Band
from ...schemas.day import DayMap
from ...schemas.errors import MapError
from ...schemas.grid import Beam, Grid
from ...schemas.survey import DayRecord
from ...stages.search.bank import Bank
from ...stages.sky.geometry import Image, geometry_of
from ...stages.sky.pixels import same_grid
from ...stages.sky.regrid import Regridder, beam_pixels, carried
from ...stages.sky.time import datetime_to_mjd, lsd_to_mjd, mjd_to_datetime
from ..store.ledger import State

log = logging.getLogger("slowglow")

BLANK = "it is blank"
_ELSEWHERE = "give it a survey of its own"

_CLOCK_SLACK_DAYS = 1.0
"""A map dated by the local calendar can be this far ahead of UTC."""

_SAME_FREQUENCY = 0.005
"""A shift this small changes a steady source by 0.35%, less than a day's gain does."""

SAME_BAND_RATIO = 1.25
"""Each image is given a flux scale of its own, which takes up a change of frequency this small."""

_BEAM_PIXELS = (0.2, 200.0)
"""No imager makes a beam of fewer or more pixels: its width is in the wrong unit."""

_LEAST_SAMPLING = 1.5
"""Under this many pixels to a beam, a source's peak depends on where it falls between them."""

_SAME_BEAM = 0.02

_NOISY, _BLANK = 0.05, 0.2
"""A `still_fraction` below the first is a measurement's. Above the second it is not, but a survey
of such maps alone is a noiseless test, and is let be."""


def date_of(mjd: float) -> str:
    return f"{mjd_to_datetime(mjd):%Y-%m-%d}"


def _date(day: DayMap, state: State) -> str | None:
    if day.simulated:
        return None
    if day.mjd > datetime_to_mjd(datetime.now(UTC)) + _CLOCK_SLACK_DAYS:
        return f"its date, {date_of(day.mjd)}, lies in the future; correct the date or the clock"
    if day.telescope == "chime" and day.mjd < lsd_to_mjd(0.0):
        return f"its date, {date_of(day.mjd)}, is before CHIME's first day; correct the date"
    return None


def _origin(day: DayMap, state: State) -> str | None:
    if state.days and all(other.simulated != day.simulated for other in state.days):
        ours, theirs = ("simulated", "real") if day.simulated else ("real", "simulated")
        return f"it is {ours}, but the survey holds {theirs} data; {_ELSEWHERE}"
    return None


def _product(day: DayMap, state: State) -> str | None:
    if day.product and state.product and day.product != state.product:
        return f"it is a {day.product} map, but the survey takes {state.product} maps; {_ELSEWHERE}"
    return None


def _revision(day: DayMap, state: State) -> str | None:
    if day.revision and state.revision and day.revision != state.revision:
        return (
            f"it is of revision {day.revision}, but the survey takes {state.revision}; {_ELSEWHERE}"
        )
    return None


def _frequencies(band: Band) -> str:
    low, high = band.range_mhz
    return f"{low:g} MHz" if low == high else f"{low:g} to {high:g} MHz"


def _is_near(a: Band, b: Band) -> bool:
    low, high = sorted((a.middle_mhz, b.middle_mhz))
    return high <= low * SAME_BAND_RATIO


def _band(day: DayMap, state: State) -> str | None:
    ours, theirs = day.band, state.band
    if theirs is None or (ours is None and theirs.n_sub_bands == 1):
        return None
    if ours is None:
        cause = f"it states no band, but the survey's is {_frequencies(theirs)}"
    elif day.grid.kind == "image" and _is_near(ours, theirs):
        return None
    elif not np.allclose(ours.range_mhz, theirs.range_mhz, rtol=_SAME_FREQUENCY):
        cause = f"its band is {_frequencies(ours)}, but the survey's is {_frequencies(theirs)}"
    elif ours.n_sub_bands != theirs.n_sub_bands:
        cause = f"the survey takes {theirs.n_sub_bands} sub-bands, and it has {ours.n_sub_bands}"
    elif not np.allclose(ours.centres_mhz, theirs.centres_mhz, rtol=_SAME_FREQUENCY):
        cause = f"its channels lie elsewhere in {_frequencies(ours)} than the survey's"
    elif set(ours.polarisations) != set(theirs.polarisations):
        has, takes = (" and ".join(band.polarisations) for band in (ours, theirs))
        cause = f"its polarisations are {has}, but the survey's are {takes}"
    else:
        return None
    return f"{cause}; {_ELSEWHERE}"


def image_of(day: DayMap) -> Image:
    try:
        image = geometry_of(day.grid).image
    except MapError as error:
        raise MapError(f"{day.source}: {error}") from None
    assert image is not None
    return image


def beam_fault(beam: Beam, image: Image) -> str | None:
    least, most = beam_pixels(beam, image)
    if _BEAM_PIXELS[0] <= least <= most <= _BEAM_PIXELS[1]:
        return None
    return (
        f"its beam would be {most:.3g} × {least:.3g} pixels; correct the pixel size or the beam, "
        "whose widths are in degrees"
    )


def _image_beam(day: DayMap, state: State) -> str | None:
    if day.grid.kind != "image":
        return None
    if day.beam is None:
        return "no beam is stated; give the image its `beam`, or the survey --beam-deg"
    return beam_fault(day.beam, image_of(day))


_RULES = (_product, _revision, _band, _origin, _date, _image_beam)


def admit(day: DayMap, grid: Grid, state: State) -> None:
    """Raises `MapError` for a cleaned map that does not belong. An image may have any grid."""
    if not (day.grid.kind == grid.kind == "image" or same_grid(day.grid, grid)):
        raise MapError(
            f"{day.source}: it is a {day.grid}, but the survey's grid is a {grid}; {_ELSEWHERE}"
        )
    for rule in _RULES:
        if cause := rule(day, state):
            raise MapError(f"{day.source}: {cause}")


def on_grid(day: DayMap, grid: Grid) -> DayMap:
    """An admitted image on the survey's grid. Raises `MapError` if it cannot be put there."""
    source, target = image_of(day), geometry_of(grid).image
    assert day.beam is not None and target is not None
    if day.grid == grid:
        return day
    regrid = Regridder(source, target)
    flux, weight = regrid(day.flux_mjy.reshape(day.grid.shape), day.weight.reshape(day.grid.shape))
    if day.weight.any() and not weight.any():
        cosine = np.clip(source.projection.centre @ target.projection.centre, -1, 1)
        raise MapError(
            f"{day.source}: its field does not overlap the survey's, whose centre is "
            f"{np.degrees(np.arccos(cosine)):.3g}° from its own; {_ELSEWHERE}"
        )
    beam = carried(day.beam, source, target)
    sampling = {"its own": beam_pixels(day.beam, source), "the survey's": beam_pixels(beam, target)}
    for whose, (least, _) in sampling.items():
        if regrid.offset is None and least < _LEAST_SAMPLING:
            raise MapError(
                f"{day.source}: its beam is only {least:.2g} of {whose} pixels wide, too few to "
                f"regrid it; smooth it to {_LEAST_SAMPLING:g} or more, or {_ELSEWHERE}"
            )
    return replace(day, grid=grid, flux_mjy=flux.ravel(), weight=weight.ravel(), beam=beam)


def warn_of_beam(day: DayMap, beam: Beam) -> None:
    """A survey of ring maps or HEALPix maps has one beam, whatever a later map states."""
    if (own := day.beam) is None:
        return
    stated, used = ((one.ew_deg, one.ns_deg) for one in (own, beam))
    if not np.allclose(stated, used, rtol=_SAME_BEAM, atol=0):
        log.warning(
            "%s: its beam is %.3g° × %.3g°, but it is searched with the survey's, %.3g° × %.3g°",
            *(day.source, *stated, *used),
        )


def suits_bank(day: DayMap, bank: Bank) -> bool:
    """Whether afterglows have the bank's shapes in this map's band. Warns if not."""
    if day.band is None:
        return True
    if not (suits := bank.serves(mhz := day.band.middle_mhz)):
        log.warning(
            "%s: its band is %s, but the template bank is for %g MHz; make one with `slowglow bank "
            "--frequency-mhz %.0f`, and give it to `slowglow reprocess` as search.bank",
            *(day.source, _frequencies(day.band), bank.frequency_mhz, mhz),
        )
    return suits


def _is_noisy(day: DayRecord) -> bool:
    return day.current and day.quality.coverage > 0 and day.still_fraction < _NOISY


def refuse_blank(state: State, source: str, still_fraction: float) -> None:
    if still_fraction > _BLANK and any(map(_is_noisy, state.days)):
        raise MapError(
            f"{source}: {BLANK}: {still_fraction:.0%} of its pixels have a weight but no "
            "noise, unlike the survey's other maps; make it again, or give them a weight of 0"
        )


def _earlier_blanks(state: State, new: DayRecord) -> list[DayRecord]:
    """A blank map is refused once the survey has a noisy one, and set aside if it came before."""
    refuse_blank(state, new.source, new.still_fraction)
    if any(map(_is_noisy, state.days)) or not _is_noisy(new):
        return []
    return [day for day in state.days if day.current and day.still_fraction > _BLANK]


def with_day(state: State, day: DayMap, record: DayRecord) -> tuple[State, bool]:
    """The state with a new slot, and whether that has withdrawn earlier days.

    The first map to state a product or a revision decides the survey's.
    """
    for other in (blank := _earlier_blanks(state, record)):
        log.warning("%s: day %d is set aside: %s", other.source, other.day, BLANK)
    newest = max((other.mjd for other in state.days if other.current), default=day.mjd)
    if day.mjd - newest > state.config.search.window_days:
        log.warning(
            "%s: dated %s, it ends the search of all days up to %s; if that date is wrong, run "
            "`slowglow set-aside` on day %d",
            *(day.source, date_of(day.mjd), date_of(newest), record.day),
        )
    state = replace(
        state.with_days([other.withdrawn(BLANK) for other in blank]),
        product=state.product or day.product,
        revision=state.revision or day.revision,
    )
    return replace(state, days=(*state.days, record)), bool(blank)
