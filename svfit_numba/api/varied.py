"""Variations in Python, which bring objects and arrays where a file's name branches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._errors import SVfitError, suggest
from ..declared.inputs import POLAR
from ..inputs.differences import difference_role
from ..inputs.scales import field_role, fields_read_by
from ..settings.fit import Settings
from ..settings.variations import (
    DIFFERENCES,
    MOVABLE,
    TYPED_KEYS,
    label_of,
    listed_variations,
    named,
    require_own_leg,
)
from .flat import COMPUTED_MASS
from .jets import fields_of_jets, jet_columns, momenta_of, without_jets
from .objects import (
    computes_its_mass,
    field_of,
    leg_columns,
    met_columns,
    other_forms,
    require_decay_modes,
    settings_and_columns,
)
from .shapes import is_number

_OBJECTS = {"leg1": 1, "leg2": 2, "met": None}  # with the legs' numbers
_GIVEN = {"scale": "given_scale", "where": "given_where"}  # fields that stand for arrays
_KEYS = ("name", *TYPED_KEYS, *_OBJECTS, "jets", *DIFFERENCES)


def split_variation(variation: Any) -> tuple[Any, dict[str, Any]]:
    """Its plain settings, and the objects and arrays that it brings."""
    if not isinstance(variation, Mapping):
        return variation, {}
    if "branches" in variation:
        raise SVfitError(
            "a variation in Python names no branches; give it a met, leg1 or leg2 of its own"
        )
    for key in variation.keys() - {*_KEYS}:
        raise SVfitError(f"a variation or a correction has no key '{key}'. {suggest(key, _KEYS)}")
    if callable(scale := variation.get("scale")) or hasattr(scale, "evaluate"):
        raise SVfitError(
            "a scale cannot be a function. Give the array of its values, or for correctionlib "
            "{'file': ..., 'name': ..., 'inputs': {...}}"
        )
    brought = {key: variation[key] for key in (*_OBJECTS, "jets") if key in variation}
    plain = {key: value for key, value in variation.items() if key not in brought}
    plain |= {"branches": {}} if brought else {}
    for key, field in _GIVEN.items():
        if not (plain.get(key) is None or is_number(plain[key]) or isinstance(plain[key], Mapping)):
            brought[field], plain[key] = plain[key], field
    for key in (key for key in DIFFERENCES if isinstance(plain.get(key), Mapping)):
        for role in plain[key].keys() - set(MOVABLE):
            raise SVfitError(f"a variation cannot {key} '{role}'. {suggest(role, MOVABLE)}")
        brought[key], plain[key] = plain[key], dict.fromkeys(plain[key], "an array")
    return plain, brought


def _scale_fields(
    variation: Mapping[str, Any], brought: Mapping[str, Any], legs: tuple[Any, Any]
) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for field in fields_read_by(variation):
        given = brought.get(field) if field in _GIVEN.values() else None
        if isinstance(given, tuple) and len(given) != 2:
            raise SVfitError(f"a tuple in {label_of(variation['name'])} needs one array per leg")
        for n, leg in enumerate(legs, 1):
            own = given[n - 1] if isinstance(given, tuple) else given
            values = field_of(leg, field) if own is None else own
            if values is None and f"leg{n}" in brought:  # a field that only the varied leg has
                values = field_of(brought[f"leg{n}"], field)
            columns |= {} if values is None else {field_role(field, n): values}
        if field not in POLAR and columns.keys().isdisjoint(field_role(field, n) for n in (1, 2)):
            raise SVfitError(
                f"{label_of(variation['name'])} reads '{field}', which no leg has; add it"
            )
    return columns


def varied_columns(
    variation: Mapping[str, Any],
    brought: Mapping[str, Any],
    objects: tuple[Any, Any, Any],
    settings: Settings,
    jets: Any = None,
) -> dict[str, Any]:
    """By "variation:role"; and by role alone, the other forms of the nominal `objects` that the
    variation replaces."""
    columns: dict[str, Any] = {}
    nominal: dict[str, Any] = {}
    for (key, n), before in zip(_OBJECTS.items(), objects, strict=True):
        if key in brought:
            columns |= other_forms(brought[key], n) | (
                leg_columns(brought[key], n, settings, typed=True)
                if n
                else met_columns(brought[key], settings, covariance_optional=True)
            )
            nominal |= other_forms(before, n)
            if f"m_{n}" in columns and computes_its_mass(brought[key]):
                columns[f"{COMPUTED_MASS}_{n}"] = columns.pop(f"m_{n}")
    if "jets" in brought and jets is None:
        raise SVfitError(f"{label_of(variation['name'])} brings jets; give the nominal ones too")
    columns |= momenta_of(brought["jets"]) if "jets" in brought else {}
    moved = [(key, role) for key in DIFFERENCES for role in brought.get(key, ())]
    require_own_leg(variation, [*columns, *(role for _, role in moved)])
    columns |= {difference_role(key, role): brought[key][role] for key, role in moved}
    if variation.get("leg") == "jet":
        arrays = {field: brought[field] for field in _GIVEN.values() if field in brought}
        columns |= fields_of_jets(variation, arrays, jets)
    else:
        columns |= _scale_fields(variation, brought, objects[:2])
    return nominal | {f"{variation['name']}:{role}": values for role, values in columns.items()}


def call_of(
    objects: tuple[Any, Any, Any], given: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any]]:
    """The settings of a call, and all its columns."""
    corrections = given.get("corrections") or []
    listed = {
        "corrections": [corrections] if isinstance(corrections, Mapping) else corrections,
        "variations": listed_variations(given.get("variations") or []),
    }
    split = {key: [split_variation(item) for item in items] for key, items in listed.items()}
    plain = {key: [item for item, _ in items] for key, items in split.items()}
    settings, columns = settings_and_columns(*objects, without_jets(given) | plain)
    if (jets := given.get("jets")) is not None:
        columns |= jet_columns(jets, given.get("jet_resolution"), settings)
    require_decay_modes(settings, columns)
    every = *named(settings.corrections), *settings.variations
    for each, (_, brought) in zip(every, split["corrections"] + split["variations"], strict=True):
        columns |= varied_columns(each, brought, objects, settings, jets)
    return settings, columns
