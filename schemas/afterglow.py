"""The physics that an afterglow light curve is computed with."""

from typing import Any, Literal, TypeAlias

from pydantic import Field, model_validator

from .base import Model

JetModel: TypeAlias = Literal["A", "B"]
"""The paper's two distributions of jet half-opening angle."""
Profile: TypeAlias = Literal["gaussian", "top-hat", "power-law"]
Engine: TypeAlias = Literal["vegas", "afterglowpy"]


class Physics(Model):
    """Settings shared by every jet of a population."""

    frequency_mhz: float = Field(600.0, ge=10, le=1e5)
    profile: Profile = "gaussian"
    """Energy against angle: exp(−θ²/2θj²), uniform inside θj, or falling as θ⁻⁴ outside it."""
    spreading: bool = False
    electron_fraction: float = Field(1.0, ge=1e-3, le=1)
    """The share of the shocked electrons that are accelerated."""
    epsilon_e: float = Field(0.1, ge=1e-6, le=0.5)
    epsilon_b: float = Field(0.1, ge=1e-8, le=0.5)
    electron_index: float = Field(2.43, gt=2, le=3.5)
    self_absorption: bool = True
    """Always off with afterglowpy."""
    engine: Engine = "vegas"

    @model_validator(mode="before")
    @classmethod
    def _thin_with_afterglowpy(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("engine") == "afterglowpy":
            return given | {"self_absorption": False}
        return given
