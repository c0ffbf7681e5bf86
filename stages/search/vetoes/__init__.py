"""Tests that tell an afterglow from the faults of a telescope and from other variable sources.

To add one, write a function that says of every peak or source whether it fails, and list it in
`VETOES`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ....schemas.base import Bools
from ....schemas.errors import SlowglowError
from ..evidence import Evidence, Sources
from . import alias, curve, image


@dataclass(frozen=True)
class PeakVeto:
    """Judges each peak alone, on the workers."""

    test: Callable[[Evidence], Bools]
    last_resort: bool = False
    """Too dear to spend on a peak that has failed another."""


@dataclass(frozen=True)
class SourceVeto:
    """Compares all the sources of a look."""

    test: Callable[[Sources], Bools]


class RecordVeto:
    """Needs the survey's own record, and is applied by `background.vetted`."""


VETOES: dict[str, PeakVeto | SourceVeto | RecordVeto] = {
    "single_day": PeakVeto(curve.rests_on_one_day),
    "poor_fit": PeakVeto(curve.fits_poorly),
    "flicker": PeakVeto(curve.flickers),
    "beam_shape": PeakVeto(image.unlike_the_beam),
    "row": PeakVeto(image.along_a_row),
    "column": PeakVeto(image.along_a_column),
    "alias": SourceVeto(alias.is_alias),
    "sun_moon": PeakVeto(curve.follows_sun_or_moon),
    "one_transit": PeakVeto(image.lacks_its_other_transit),
    "known_variable": PeakVeto(lambda evidence: evidence.is_variable),
    "busy_field": PeakVeto(image.in_a_busy_field, last_resort=True),
    "commonplace": RecordVeto(),
}
"""By the name that candidates carry, in the order in which they list them."""


def check_names(names: Iterable[str]) -> None:
    """Refuse a setting that names a veto which does not exist."""
    if unknown := set(names) - set(VETOES):
        raise SlowglowError(
            f"vetoes.disabled: no veto is called {min(unknown)!r}; there are {', '.join(VETOES)}"
        )
