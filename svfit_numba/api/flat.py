"""From the flat arrays of a Python call to the inputs of the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import SVfitError, advise, counted
from ..declared.four_body import JET_SIDES, role_of
from ..declared.inputs import CARTESIAN, INPUTS, MET_FORMS, POLAR
from ..inputs.leg_types import CHANNEL
from ..inputs.momenta import after_replacing, in_polar_form, single
from ..inputs.settled import Columns, Inputs, settled
from ..numerics.lanes import Array
from ..settings.fit import Settings
from ..settings.quantities import CHANNELS
from ..settings.variations import label_of

COMPUTED_MASS = "mass from the energy"  # of a four-vector that a variation brings
_COORDINATES = (*POLAR, *CARTESIAN, "m", "e")


def _take_leg(columns: dict[str, Array], n: int) -> dict[str, Array]:
    return {
        name: columns.pop(role_of(name, n)) for name in _COORDINATES if role_of(name, n) in columns
    }


def _differs(one: Array, other: Array) -> bool:
    return bool(np.any((one != other) & ((one == one) | (other == other))))  # NaN equals NaN


def _changed(nominal: Columns, brought: Columns, name: str, *forms: Sequence[str]) -> Columns:
    """A variation brings a whole object, where a file's names only the branches that change. So
    this leaves out what the object has inherited, and the second form if the first has changed."""
    changed = {k: x for k, x in brought.items() if k not in nominal or _differs(x, nominal[k])}
    first, second = map(set, forms)
    if changed.keys() & first:
        return {key: values for key, values in changed.items() if key not in second}
    if changed.keys() & second and not second <= {*nominal, *brought}:
        raise SVfitError(f"the variation '{name}' must give all of {', '.join(forms[1])}")
    return changed


def _in_one_form(given: Columns, nominal: Columns, name: str = "") -> dict[str, Array]:
    """The columns that the variation `name` changes; or without `nominal`, the nominal ones."""
    rest, before, columns = dict(given), dict(nominal), dict[str, Array]()
    for n in (1, 2, *JET_SIDES):
        old, computed = _take_leg(before, n), rest.pop(f"{COMPUTED_MASS}_{n}", None)
        fields = _take_leg(rest, n)
        if changed := _changed(old, fields, name, POLAR, CARTESIAN):
            if computed is not None and "m" in old:
                same_energy = fields["e"] == old.get("e", np.nan)
                changed = {**changed, "m": np.where(same_energy, old["m"], computed)}
            polar = in_polar_form(after_replacing(old, changed), old)
            columns |= {role_of(field, n): single(values) for field, values in polar.items()}
    changed = _changed(before, rest, name, *MET_FORMS)
    for form in (form for form in MET_FORMS if changed.keys() & set(form)):
        columns |= {role: (before | rest)[role] for role in form}
    return {role: single(x) if role in INPUTS else x for role, x in {**changed, **columns}.items()}


def _lacking(variation: Mapping[str, Any], n: int, field: str) -> str:
    return (
        f"{label_of(variation['name'])} reads '{field}' of each {variation['leg']}, and "
        f"leg {n} has none; add it"
    )


def inputs_of(settings: Settings, flat: Columns) -> Inputs:
    """From the nominal columns and those of `varied_columns`."""
    groups: dict[str, dict[str, Array]] = {}
    for key, values in flat.items():
        name, _, role = key.rpartition(":")
        groups.setdefault(name, {})[role] = values
    nominal = groups.pop("")
    if unknown := np.count_nonzero(nominal.get(f"{CHANNEL}_1", 1) == 0):
        advise(
            f"{counted(unknown, 'pair')} cannot be fitted: the channel is none of "
            + ", ".join(CHANNELS)
        )
    replaced = {name: _in_one_form(columns, nominal, name) for name, columns in groups.items()}
    return settled(Inputs(_in_one_form(nominal, {}), replaced), settings, _lacking)
