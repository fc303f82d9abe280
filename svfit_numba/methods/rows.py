"""What goes into a method and comes out of it: a row per quantity, a column per event.

`IN.metx` and `OUT.mass_err` are row numbers, derived from the declarations. A quantity of a leg has
two rows: `IN.pt + side`, where `side` is `ONE` or `TWO`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..declared.fields import FIELDS
from ..declared.inputs import INPUTS, LEG_INPUTS, LEG_ROLES, PRIMARY_VERTEX_ROLES, WHOLE_TAU_INPUTS
from ..numerics.lanes import WIDTH, Array, aligned, numbered

ONE, TWO = 0, 1
# The checks add kappa, and for each leg its kind and its response.
_EVENT_ROWS = (*(r for r in INPUTS if r not in (*LEG_ROLES, *PRIMARY_VERTEX_ROLES)), "kappa")
_LEG_ROWS = ("kind", "response", *(item.name for item in (*LEG_INPUTS, *WHOLE_TAU_INPUTS)))
FIRST_LEG_ROW, AFTER_LEG_ROWS = len(_EVENT_ROWS), len(_EVENT_ROWS) + 2 * len(_LEG_ROWS)
USUAL_ROWS = AFTER_LEG_ROWS - 2 * len(
    WHOLE_TAU_INPUTS
)  # a table ends here unless it needs the rest
ROLE_ROWS = {
    role: row
    for row, role in enumerate(
        (*_EVENT_ROWS, *(f"{q}_{n}" for q in _LEG_ROWS for n in (1, 2)), *PRIMARY_VERTEX_ROLES)
    )
}
IN = numbered(*_EVENT_ROWS, *(name for q in _LEG_ROWS for name in (q, None)), *PRIMARY_VERTEX_ROLES)
OUT = numbered(*(field.name for field in FIELDS))

# Values of `IN.kind`. Legs are ordered by it, so a prompt leg is always the first.
PROMPT, LEPTON, HADRON, UNWEIGHED_HADRON = 0.0, 1.0, 2.0, 3.0
NO_RESPONSE = -1.0  # otherwise `IN.response` is the number of the leg's shape in `Model.responses`


def columns_for(size: int) -> int:
    """Whole lanes; an odd number of them, so that the rows do not share the same cache sets."""
    return (-(-size // WIDTH) | 1) * WIDTH


class Pairs(NamedTuple):
    """Checked events with their legs in canonical order. `table` is padded to whole lanes."""

    table: Array
    keys: Array  # of each event's random numbers

    @property
    def size(self) -> int:
        return len(self.keys)

    def take(self, index: Array) -> Pairs:
        table = aligned(len(self.table), columns_for(len(index)))
        table[:, : len(index)] = self.table.take(index, axis=1)
        return Pairs(table, self.keys[index])


class Results(NamedTuple):
    values: Array
    status: Array


def blank_results(pairs: Pairs, rows: int = len(FIELDS)) -> Results:
    columns = pairs.table.shape[1]
    values = aligned(rows, columns, fill=np.nan)
    return Results(values, np.zeros(columns, np.int32))
