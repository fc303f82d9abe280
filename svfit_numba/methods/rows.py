"""The tables of a method's inputs and results, with a row per quantity and a column per event.

Names such as `IN.metx` and `OUT.mass_err` are row numbers, derived from the lists in `declared/`. A
quantity of a leg has two rows, `IN.pt + side`, where `side` is `ONE` or `TWO`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..declared.fields import FIELDS
from ..declared.inputs import INPUTS, LEG_INPUTS, LEG_ROLES, PRIMARY_VERTEX_ROLES, WHOLE_TAU_INPUTS
from ..numerics.lanes import WIDTH, Array, aligned, numbered

ONE, TWO = 0, 1
# Besides the user's inputs there are rows that `engine/checks.py` fills: kappa, and for each leg
# its kind and the index of its transfer function.
_EVENT_ROWS = (*(r for r in INPUTS if r not in (*LEG_ROLES, *PRIMARY_VERTEX_ROLES)), "kappa")
_LEG_ROWS = ("kind", "response", *(item.name for item in (*LEG_INPUTS, *WHOLE_TAU_INPUTS)))
FIRST_LEG_ROW, AFTER_LEG_ROWS = len(_EVENT_ROWS), len(_EVENT_ROWS) + 2 * len(_LEG_ROWS)
USUAL_ROWS = AFTER_LEG_ROWS - 2 * len(
    WHOLE_TAU_INPUTS
)  # the rows after these exist only for vertices and spin
ROLE_ROWS = {
    role: row
    for row, role in enumerate(
        (*_EVENT_ROWS, *(f"{q}_{n}" for q in _LEG_ROWS for n in (1, 2)), *PRIMARY_VERTEX_ROLES)
    )
}
IN = numbered(*_EVENT_ROWS, *(name for q in _LEG_ROWS for name in (q, None)), *PRIMARY_VERTEX_ROLES)
OUT = numbered(*(field.name for field in FIELDS))

# Values of `IN.kind`. An unweighed hadron is a hadronic tau whose visible mass is unknown, and is
# integrated over. Legs are sorted by kind, so a prompt leg is always the first.
PROMPT, LEPTON, HADRON, UNWEIGHED_HADRON = 0.0, 1.0, 2.0, 3.0
# `IN.response` is the index of the leg's transfer function in `Model.responses`, or this if it has
# none.
NO_RESPONSE = -1.0


def columns_for(size: int) -> int:
    """The number of columns to allocate for `size` events.

    It is a multiple of `WIDTH`, because kernels read that many at once. The multiple is odd, so
    that the rows do not compete for the same sets of the CPU's cache.
    """
    return (-(-size // WIDTH) | 1) * WIDTH


class Pairs(NamedTuple):
    """Events that have passed the checks, with their legs sorted by kind and direction.

    `table` has spare columns after the last event; see `columns_for`.
    """

    table: Array
    keys: Array  # the seed of each event's random numbers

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
