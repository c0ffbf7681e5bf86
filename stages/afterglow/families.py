"""The families of light curve that the bank covers and that candidates are fitted with."""

from ...schemas.afterglow import Physics
from . import formulas
from .family import Family, Formula, JetFamily

# The shortest times are about as short as the screen's 8-day bins can follow. The number of
# templates grows as their inverse.
FAMILIES: dict[str, Family] = {
    "jet": JetFamily(Physics()),
    "spreading_jet": JetFamily(Physics(spreading=True)),
    "kilonova": Formula(formulas.kilonova, ((30, 3000), (2, 50), (3, 10))),
    "power_law": Formula(formulas.power_law, ((15, 1500), (0.5, 3), (0.7, 3), (1, 5))),
    "flare": Formula(formulas.flare, ((15, 400), (0.03, 0.5))),
    "bump": Formula(formulas.bump, ((50, 1500), (2, 5), (2, 5))),
    "step": Formula(formulas.step, ((0.1, 100),)),
}
