"""``slowglow variables``."""

import logging
from typing import Annotated

import typer

from ...schemas.errors import SlowglowError
from .app import Json, SurveyFolder, app, print_json, print_table
from .sources import survey_decimals

log = logging.getLogger("slowglow")

_CURVE = {"mjd", "curve_mjy", "sigma_mjy"}


@app.command()
def variables(
    survey: SurveyFolder,
    name: Annotated[
        str | None, typer.Option(help="Give this source alone, with its light curve.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Catalogued sources that vary, strongest first."""
    from ..survey.survey import read_survey
    from ..survey.variables import variables_of, why_no_variables

    found, reason = read_survey(
        survey, lambda now: (variables_of(now, lambda _, own: own == name), why_no_variables(now))
    )
    if reason:
        log.warning("%s: %s", survey, reason)
    if name is not None and not (found := [one for one in found if one.name == name]):
        raise SlowglowError(f"{survey}: it lists no variable {name!r}; leave out --name to see all")
    if as_json:
        print_json([one.model_dump(exclude=_CURVE if name is None else None) for one in found])
    elif name is not None:
        days = zip(found[0].mjd, found[0].curve_mjy, found[0].sigma_mjy, strict=True)
        print_table(["mjd", "flux_mJy", "sigma_mJy"], ([f"{x:.3f}" for x in day] for day in days))
    else:
        digits = survey_decimals(survey)
        print_table(
            ["name", "ra", "dec", "flux_mJy", "modulation"],
            (
                [
                    v.name,
                    f"{v.ra:.{digits}f}",
                    f"{v.dec:+.{digits}f}",
                    f"{v.flux_mjy:.{0 if v.flux_mjy >= 100 else 3}f}",
                    f"{v.modulation:.1%}",
                ]
                for v in found
            ),
        )
