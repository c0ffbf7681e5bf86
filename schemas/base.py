"""The base of every model, and the array types used in annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


class Model(BaseModel):
    """Immutable, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def plain(value: Any, unit: str) -> Any:
    """An astropy quantity's value in a unit, and anything else as it is. It imports no astropy."""
    return value.to_value(unit) if hasattr(value, "to_value") else value


class Positional(Model):
    """A model whose fields may also be given in order, and those in degrees as astropy angles."""

    def __init__(self, *values: Any, **named: Any) -> None:
        fields = [name for name in type(self).model_fields if name != "kind"]
        if len(values) > len(fields) or named.keys() & fields[: len(values)]:
            raise TypeError(f"{type(self).__name__} takes {', '.join(fields)}, each once at most")
        named |= zip(fields, values, strict=False)
        super().__init__(**{k: plain(v, "deg") if "_deg" in k else v for k, v in named.items()})


def explain(error: ValidationError) -> str:
    """One line that names each offending key and what is wrong with it."""
    problems = []
    for item in error.errors():
        key = ".".join(str(part) for part in item["loc"])
        cause = "unknown key" if item["type"] == "extra_forbidden" else item["msg"]
        cause = cause.removeprefix("Value error, ")
        problems.append(f"{key}: {cause}" if key else cause)
    return "; ".join(problems)
