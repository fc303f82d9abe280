"""Variations in Python, which bring objects and arrays where a file's name branches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SVfitError, advise
from ..declared.inputs import LEG_TYPES
from ..diagnostics.tally import fitted_types, stated_types
from ..diagnostics.values import MOST
from ..engine.columns import Inputs
from ..inputs.scales import NO_FACTOR, factor_role, factors_of, fields_read_by, is_plausible
from ..numerics.lanes import Array
from ..settings.fit import Settings
from ..settings.variations import depends_on_the_leg, require_own_leg
from .objects import field_of, leg_columns, met_columns
from .shapes import is_number

_OBJECTS = ("leg1", "leg2", "met")
_GIVEN = {"scale": "given_scale", "where": "given_where"}  # fields that stand for arrays


def _role(field: str, n: int) -> str:
    return f"the field {field} of leg {n}"


def split_variation(variation: Any) -> tuple[Any, dict[str, Any]]:
    """Its plain settings, and the objects and arrays that it brings."""
    if not isinstance(variation, Mapping):
        return variation, {}
    if "branches" in variation:
        raise SVfitError(
            "a variation in Python names no branches; give it a met, leg1 or leg2 of its own"
        )
    brought = {key: variation[key] for key in _OBJECTS if key in variation}
    plain = {key: value for key, value in variation.items() if key not in _OBJECTS}
    plain |= {"branches": {}} if brought else {}
    for key, field in _GIVEN.items():
        if not (plain.get(key) is None or is_number(plain[key])):
            brought[field], plain[key] = plain[key], field
    return plain, brought


def _scale_fields(
    variation: Mapping[str, Any], brought: Mapping[str, Any], legs: tuple[Any, Any]
) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for field in fields_read_by(variation):
        given = brought.get(field) if field in _GIVEN.values() else None
        if isinstance(given, tuple) and len(given) != 2:
            raise SVfitError(
                f"a tuple in the variation '{variation['name']}' needs one array per leg"
            )
        for n, leg in enumerate(legs, 1):
            own = given[n - 1] if isinstance(given, tuple) else given
            values = field_of(brought.get(f"leg{n}", leg), field) if own is None else own
            columns |= {} if values is None else {_role(field, n): values}
        if columns.keys().isdisjoint(_role(field, n) for n in (1, 2)):
            raise SVfitError(
                f"the variation '{variation['name']}' reads '{field}', which no leg has; add it"
            )
    return columns


def varied_columns(
    variation: Mapping[str, Any],
    brought: Mapping[str, Any],
    legs: tuple[Any, Any],
    settings: Settings,
) -> dict[str, Any]:
    """By "variation:role"."""
    columns: dict[str, Any] = {}
    if "met" in brought:
        columns |= met_columns(brought["met"], settings, covariance_optional=True)
    for n in (1, 2):
        if f"leg{n}" in brought:
            columns |= leg_columns(brought[f"leg{n}"], n, settings, typed=True)
    require_own_leg(variation, columns)
    columns |= _scale_fields(variation, brought, legs)
    return {f"{variation['name']}:{role}": values for role, values in columns.items()}


def inputs_of(settings: Settings, flat: Mapping[str, Array]) -> Inputs:
    """From the nominal columns and those of `varied_columns`."""
    groups: dict[str, dict[str, Array]] = {}
    for key, values in flat.items():
        name, _, role = key.rpartition(":")
        groups.setdefault(name, {})[role] = values
    inputs = Inputs(groups.pop(""), groups)
    for variation in filter(depends_on_the_leg, settings.variations):
        own, names = groups[variation["name"]], fields_read_by(variation)
        for n, types in enumerate(fitted_types(stated_types(inputs.nominal), settings.channel), 1):
            missing = [name for name in names if _role(name, n) not in own]
            if missing and np.any(types == LEG_TYPES[variation["leg"]]):
                raise SVfitError(
                    f"the variation '{variation['name']}' reads '{missing[0]}' of each "
                    f"{variation['leg']}, and leg {n} has none; add it"
                )
            fields = {name: own.get(_role(name, n), np.ones(inputs.size)) for name in names}
            factors = own[factor_role(n)] = factors_of(variation, fields)
            scaled = factors[types == LEG_TYPES[variation["leg"]]]
            if np.count_nonzero(~is_plausible(scaled)) > MOST * len(scaled):
                advise(f"the scale of the variation '{variation['name']}' {NO_FACTOR}")
    return inputs
