"""Results as astropy tables, with units and the IVOA's content descriptors (UCDs)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Generic,
    Literal,
    NamedTuple,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

import numpy as np
from pydantic import BaseModel

_M = TypeVar("_M", bound=BaseModel)

_BY_NAME = {
    "id": (None, "meta.id;meta.main"),
    "ra": ("deg", "pos.eq.ra;meta.main"),
    "dec": ("deg", "pos.eq.dec;meta.main"),
    "ra_dec_error": ("deg", "stat.error;pos.errorEllipse"),
    "error_major_deg": ("deg", "phys.angSize.smajAxis;pos.errorEllipse"),
    "error_minor_deg": ("deg", "phys.angSize.sminAxis;pos.errorEllipse"),
    "error_angle_deg": ("deg", "pos.posAng;pos.errorEllipse"),
    "galactic_l_deg": ("deg", "pos.galactic.lon"),
    "galactic_b_deg": ("deg", "pos.galactic.lat"),
    "far": ("Hz", "arith.rate;stat.falsePositive"),
    "snr": (None, "stat.snr"),
    "spectral_band": ("MHz", "instr.bandpass"),
    "spectral_index": (None, "spect.index"),
    "spectral_index_error": (None, "stat.error;spect.index"),
    "known_source": (None, "meta.id.assoc"),
    "event": (None, "meta.id.assoc"),
    "verdict": (None, "meta.code.class"),
    "trend": (None, "meta.code.class"),
    "family": (None, "meta.code.class"),
    "family_margin": (None, "stat.likelihood;arith.diff"),
    "state": (None, "meta.code.status"),
    "vetoes": (None, "meta.code.qual"),
    "n_alerts": (None, "meta.number"),
}
_BY_WORD = {
    "sigma_mjy": ("mJy", "stat.error;phot.flux.density;em.radio"),
    "error_mjy_per_day": ("mJy/d", "stat.error"),
    "mjy_per_day": ("mJy/d", "arith.rate;phot.flux.density"),
    "error_mjy": ("mJy", "stat.error;phot.flux.density;em.radio"),
    "mjy": ("mJy", "phot.flux.density;em.radio"),
    "separation_deg": ("deg", "pos.angDistance"),
    "deg": ("deg", None),
    "mhz": ("MHz", "em.freq"),
    "mjd": ("d", "time.epoch"),
    "time": (None, "time.epoch"),
    "days": ("d", "time.duration"),
    "ln_lambda": (None, "stat.likelihood"),
    "probability": (None, "stat.probability"),
    "credible_level": (None, "stat.probability"),
    "note": (None, "meta.note"),
}
"""Names carry their units. The first entry that fits a name counts."""


def unit_and_ucd(name: str) -> tuple[str | None, str | None]:
    fitting = (found for word, found in _BY_WORD.items() if f"_{word}_" in f"_{name}_")
    return _BY_NAME.get(name) or next(fitting, (None, None))


class Column(NamedTuple):
    kind: type
    description: str | None = None
    width: int | None = None
    """Of a column whose cells are vectors."""


def table_of(columns: Mapping[str, Column], rows: Sequence[Mapping[str, Any]]) -> Any:
    """An ``astropy.table.Table``. None is masked, but for text, which is then empty."""
    from astropy.table import MaskedColumn, Table

    table = Table()
    for name, (kind, description, width) in columns.items():
        values = np.zeros((len(rows), width) if width else len(rows), object)
        mask = np.zeros(values.shape, bool)
        for i, row in enumerate(rows):
            values[i] = kind() if row[name] is None else row[name]
            mask[i] = row[name] is None and kind is not str
        unit, ucd = unit_and_ucd(name)
        labels = {"unit": unit, "description": description, "meta": {"ucd": ucd} if ucd else {}}
        make = MaskedColumn if mask.any() else lambda data, mask, **more: Table.Column(data, **more)
        table[name] = make(values.astype(kind), mask=mask, **labels)
    return table


def _bare(annotation: Any) -> Any:
    """The type of a field's values, less None, constraints and choices."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return type(parts[0])
    if origin in (Union, UnionType, Annotated):
        return _bare(next(part for part in parts if part is not NoneType))
    return annotation


def _fields(model: type[BaseModel], *path: str) -> Iterator[tuple[tuple[str, ...], Column]]:
    """Those of a model and of the models in it. Lists do not fit a row, and are left out."""
    for name, field in model.model_fields.items():
        kind = _bare(field.annotation)
        origin, parts = get_origin(kind), get_args(kind)
        if origin is tuple and set(parts) == {float}:
            yield (*path, name), Column(float, field.description, len(parts))
        elif kind in (float, int, bool):
            yield (*path, name), Column(kind, field.description)
        elif origin is None and issubclass(kind, BaseModel):
            yield from _fields(kind, *path, name)
        elif origin is None or parts == (str, ...):
            yield (*path, name), Column(str, field.description)


def _cell(value: Any, path: Sequence[str], column: Column) -> Any:
    for name in path:
        value = getattr(value, name, None)
    if isinstance(value, datetime):
        return value.isoformat()
    return " ".join(value) if column.kind is str and isinstance(value, tuple) else value


def models_table(model: type[BaseModel], items: Iterable[BaseModel]) -> Any:
    """A row for each item. A nested field goes by its own name, unless that is taken."""
    fields = list(_fields(model))
    names = [path[-1] for path, _ in fields]
    named = {p[-1] if names.count(p[-1]) == 1 else "_".join(p): (p, one) for p, one in fields}
    rows = [{name: _cell(item, *field) for name, field in named.items()} for item in items]
    return table_of({name: column for name, (_, column) in named.items()}, rows)


class Results(list[_M]):
    """A list of results."""

    def __init__(self, model: type[_M], items: Iterable[_M] = ()) -> None:
        super().__init__(items)
        self._model = model

    def to_table(self) -> Any:
        """As an ``astropy.table.Table`` with units."""
        return models_table(self._model, self)


class Stream(Iterator[_M], Generic[_M]):
    """Results that are read as they are asked for."""

    def __init__(self, model: type[_M], items: Iterable[_M]) -> None:
        self._model, self._items = model, iter(items)

    def __next__(self) -> _M:
        return next(self._items)

    def to_table(self) -> Any:
        """Those not yet read, as an ``astropy.table.Table`` with units."""
        return models_table(self._model, self)
