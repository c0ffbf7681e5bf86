"""The page of catalogued sources that vary."""

from ..survey.snapshot import Snapshot
from ..survey.variables import variables_of, why_no_variables
from .export import to_csv
from .output import Output

_LISTED, _DRAWN = 300, 48
"""The rest are in the CSV file: a whole sky has too many for one page."""
_COLUMNS = ("name", "ra", "dec", "flux_mjy", "modulation", "significance")


def write_variables(output: Output, snapshot: Snapshot) -> None:
    found = variables_of(snapshot, lambda place, name: place < _DRAWN)
    output.write("variables.csv", to_csv(_COLUMNS, map(vars, found)))
    curves = [
        [
            (round(mjd, 2), float(f"{flux:.6g}"), float(f"{sigma:.3g}"))
            for mjd, flux, sigma in zip(one.mjd, one.curve_mjy, one.sigma_mjy, strict=True)
        ]
        for one in found[:_DRAWN]
    ]
    output.render(
        "variables.html",
        "variables.html",
        why_none=why_no_variables(snapshot),
        count=len(found),
        listed=found[:_LISTED],
        data=curves,
    )
