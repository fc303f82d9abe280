"""Variations that `add` or `subtract` a difference, as NanoAOD stores one of its MET shifts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..declared.inputs import MET_FORMS
from ..numerics.lanes import Array
from .momenta import met_components, single
from .placeholders import is_placeholder


def difference_role(key: str, role: str) -> str:
    """Among the columns that a variation brings. `key` is "add" or "subtract"."""
    return f"{key} {role}"


def _met_in_both_forms(columns: Mapping[str, Array]) -> dict[str, Array]:
    given = {role: columns[role].astype(float) for f in MET_FORMS for role in f if role in columns}
    x, y = (np.where(is_placeholder(part), np.nan, part) for part in met_components(given))
    return {"metx": x, "mety": y, "met": np.hypot(x, y), "metphi": np.arctan2(y, x)} | given


@np.errstate(all="ignore")
def with_differences(columns: Mapping[str, Array], steps: Mapping[str, Array]) -> dict[str, Array]:
    """The columns that `steps`, which are by role and have their signs, change."""
    before = {**columns, **_met_in_both_forms(columns)}
    moved = {
        role: np.where(is_placeholder(before[role]), before[role], before[role] + step)
        for role, step in steps.items()
    }
    for form in (form for form in MET_FORMS if moved.keys() & set(form)):
        moved = {role: before[role] for role in form} | moved
    return {role: single(values) for role, values in moved.items()}
