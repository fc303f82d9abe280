"""The factor that a correction or a variation has for each leg."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SVfitError
from ..declared.inputs import CARTESIAN, ENERGY_ALIASES, LEG_INPUTS
from ..expressions.evaluation import Lookup, Warn, evaluated, holds
from ..expressions.parsing import Operand, parsed
from ..numerics.lanes import Array
from ..settings.correction_files import constant_of, correction_of
from ..settings.variations import LARGEST_SCALE, SCALED_TYPES, SMALLEST_SCALE, label_of

_MOMENTA = {name for item in LEG_INPUTS if item.gev_power for name in item.aliases}
_MOMENTA = {name.lower() for name in (*_MOMENTA, *CARTESIAN, *ENERGY_ALIASES)}


def factor_role(n: int) -> str:
    """Among the columns that a variation replaces."""
    return f"scale_{n}"


def field_role(field: str, n: int) -> str:
    """Likewise, for a field of the nominal leg that the variation reads."""
    return f"the field {field} of leg {n}"


def is_momentum(field: str) -> bool:
    """Whether a field of a leg is in GeV or MeV, and so follows a scale."""
    return field.lower() in _MOMENTA


def fields_read_by(scaling: Mapping[str, Any]) -> list[str]:
    scale = scaling.get("scale")
    inputs = scale["inputs"].values() if isinstance(scale, Mapping) else ()
    texts = [scale, scaling.get("where"), *(x for x in inputs if constant_of(x) is None)]
    operands = (x for text in texts if isinstance(text, str) for x in parsed(text).operands)
    return list(dict.fromkeys(operand.name for operand in operands))


def _typed(values: Array) -> Array:
    """A leg's fields come in floating point. Whole ones are told apart, to warn of `n / 10`."""
    values = np.asarray(values)
    if values.dtype.kind != "f":
        return values
    known = np.where(missing := np.isnan(values), 0, values)
    if np.any((known != np.rint(known)) | (abs(known) >= 2**31)):
        return values
    return np.ma.MaskedArray(known.astype(bool if np.isin(known, (0, 1)).all() else int), missing)


def _lookup(scaling: Mapping[str, Any], fields: Mapping[str, Array]) -> Lookup:
    def lookup(operand: Operand, text: str | None) -> Array:
        if operand.length or text is not None:
            raise SVfitError(f"{label_of(scaling['name'])} can read only numbers, one for each leg")
        return _typed(fields[operand.name])

    return lookup


def where_holds(scaling: Mapping[str, Any], fields: Mapping[str, Array], warn: Warn = id) -> Array:
    return holds(parsed(scaling["where"]), _lookup(scaling, fields), warn)


def legs_scaled_by(scaling: Mapping[str, Any], types: Array, modes: Array | None) -> Array:
    """By their types and decay modes, before `where`."""
    scaled = types == SCALED_TYPES[scaling["leg"]]
    if "decay_modes" in scaling:
        scaled &= np.isin(-1 if modes is None else modes, scaling["decay_modes"])
    return scaled


def _from_file(correction: Any, arguments: list[Any], size: int) -> Array:
    """NaN where it has no value. correctionlib refuses all for one such leg, so halving finds
    it."""
    try:
        return np.broadcast_to(correction.evaluate(*arguments), size)
    except (RuntimeError, IndexError, ValueError):
        if size == 1:
            return np.full(1, np.nan)
    halves = [
        ([x[part] if np.ndim(x) else x for x in arguments], len(range(size)[part]))
        for part in (slice(size // 2), slice(size // 2, None))
    ]
    return np.concatenate([_from_file(correction, *half) for half in halves])


def _tabulated(table: Mapping[str, Any], lookup: Lookup, size: int, warn: Warn) -> Array:
    correction, arguments, known = correction_of(table), [], np.ones(size, bool)
    for item in correction.inputs:
        given = table["inputs"][item.name]
        if (values := constant_of(given)) is None:
            values = evaluated(parsed(given), lookup, warn)
        if item.type != "string":
            values = np.broadcast_to(values, size).astype(float)
            known &= np.isfinite(values) & ((item.type != "int") | (values == np.floor(values)))
            values = np.nan_to_num(values).astype(np.int64) if item.type == "int" else values
        arguments.append(values)
    scale = np.full(size, np.nan)
    if count := int(np.count_nonzero(known)):
        scale[known] = _from_file(
            correction, [x[known] if np.ndim(x) else x for x in arguments], count
        )
    return scale


def factors_of(
    scaling: Mapping[str, Any], fields: Mapping[str, Array], scaled: Array, warn: Warn
) -> Array:
    """For the legs that are `scaled` and meet the condition, and one for the others. A scale is
    evaluated only for those, and is NaN if it has no value or is no factor."""
    rows = np.flatnonzero(
        scaled & where_holds(scaling, fields, warn) if "where" in scaling else scaled
    )
    lookup = _lookup(scaling, {name: values[rows] for name, values in fields.items()})
    scale, factors = scaling["scale"], np.ones(len(scaled), np.float32)
    if isinstance(scale, str):
        scale = evaluated(parsed(scale), lookup, warn)
    elif isinstance(scale, Mapping):
        scale = _tabulated(scale, lookup, len(rows), warn)
    factors[rows] = np.where((scale >= SMALLEST_SCALE) & (scale <= LARGEST_SCALE), scale, np.nan)
    return factors


def with_momenta_times(fields: Mapping[str, Array], factors: Array) -> dict[str, Array]:
    return {name: x * factors if is_momentum(name) else x for name, x in fields.items()}
