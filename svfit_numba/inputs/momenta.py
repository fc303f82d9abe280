"""The forms in which people store a momentum, and what is left of one when a part is replaced."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ..declared.inputs import CARTESIAN, POLAR
from ..numerics.lanes import Array

_T = TypeVar("_T")


def single(values: Array) -> Array:
    """In the precision of the fit."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32, copy=False)


def kinematics(values: Mapping[str, Array]) -> dict[str, Array]:
    """pT, eta, phi and, if there is a mass or an energy, m; from whichever fields are given."""
    found = {name: values[name] for name in (*POLAR, "m") if name in values}
    polar, weigh = all(name in values for name in POLAR), "e" in values and "m" not in values
    if polar and not weigh:
        return found
    import vector  # slow to import, and most files need no conversion

    given = {name: values[name].astype(float) for name in (POLAR if polar else CARTESIAN)}
    with np.errstate(all="ignore"):
        momentum = vector.array(given | ({"E": values["e"].astype(float)} if weigh else {}))
        derived = {name: getattr(momentum, name) for name in POLAR}
        if weigh:  # rounding makes the squared mass of a light particle negative
            derived["m"] = np.maximum(momentum.mass, 0.0)
    return derived | found


def after_replacing(fields: Mapping[str, _T], replaced: Mapping[str, _T]) -> dict[str, _T]:
    """A leg's fields, as branches or as values, without those that the replaced ones outdate."""
    outdated = set[str]()
    if "e" in replaced:
        outdated.add("m")
    if replaced.keys() & set(CARTESIAN) and {*fields, *replaced} >= set(CARTESIAN):
        outdated.update(POLAR)
    return {name: x for name, x in fields.items() if name not in outdated} | dict(replaced)


def in_polar_form(
    fields: Mapping[str, Array], before: Mapping[str, Array] | None = None
) -> dict[str, Array]:
    """A leg's fields with pT, eta, phi and mass in place of any other coordinates.

    `before` are its fields before some were replaced. The old energy with another momentum would
    give a wrong mass, so a leg whose energy has stayed the same keeps its mass.
    """
    found = kinematics(fields)
    if before and "e" in before and "e" in fields and "m" not in fields:
        found["m"] = np.where(fields["e"] == before["e"], kinematics(before)["m"], found["m"])
    return {name: x for name, x in fields.items() if name not in (*CARTESIAN, "e")} | found


def met_components(columns: Mapping[str, Array]) -> tuple[Array, Array]:
    """Its x and y, in the precision of the columns. A negative size is a placeholder: NaN."""
    if "metx" in columns:
        return columns["metx"], columns["mety"]
    size = np.where(columns["met"] < 0, np.nan, columns["met"])
    return size * np.cos(columns["metphi"]), size * np.sin(columns["metphi"])


def one_object(columns: Mapping[str, Array]) -> Array:
    """Where both legs are the same, and not two placeholders. The fit's checks see no pair
    there."""
    same = [columns[f"{name}_1"] == columns[f"{name}_2"] for name in POLAR]
    return np.logical_and.reduce([*same, columns["pt_1"] > 0])


def wrapped(angle: Array) -> Array:
    """The same angle from -pi to pi, as a difference of azimuths must be."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
