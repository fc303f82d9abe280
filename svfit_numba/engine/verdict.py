"""The last step of every method, in compiled code: is the result valid, and which tau is which?"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._status import FAILED, Status
from ..declared.fields import Field
from ..methods.rows import OUT, Results
from ..numerics.jit import Kernel
from ..numerics.lanes import Array

_MAX_CONSTRAINT_PULL = 5.0  # in widths; docs/outputs.md promises it


class Criteria(NamedTuple):
    """What to look at in a method's results."""

    finite: Array  # the rows that a valid result has filled
    partners: Array  # [field, tau]: the rows that follow the order of the legs
    constraint_mean: float
    constraint_width: float  # zero without a constraint


def criteria_of(
    fields: Sequence[Field], all_rows: Mapping[str, int], constraint: dict[str, float] | None
) -> Criteria:
    rows = {field.name: all_rows[field.name] for field in fields}
    partners = [
        (row, rows[name.replace("tau1_", "tau2_")]) for name, row in rows.items() if "tau1_" in name
    ]
    return Criteria(
        np.array([rows[field.name] for field in fields if not field.may_be_nan], np.int64),
        np.array(partners, np.int64).reshape(-1, 2),
        *((constraint["mean"], constraint["width"]) if constraint else (0.0, 0.0)),
    )


@Kernel
def verdict_kernel(results: Results, checked: Array, swapped: Array, criteria: Criteria) -> None:
    """Add the flags of the checks, blank what has failed, and restore the input's order of legs."""
    for column in range(len(checked)):
        out, status = results.values[:, column], results.status[column] | checked[column]
        finite = True
        for i in range(len(criteria.finite)):
            finite &= math.isfinite(out[criteria.finite[i]])
        if not (finite or status & FAILED):
            status |= Status.NO_SOLUTION.value
        offset = abs(out[OUT.mass_median] - criteria.constraint_mean)
        if status & FAILED:  # legs that are heavier than a constraint can be the cause
            unsolved = status & FAILED == Status.NO_SOLUTION.value
            offset = out[OUT.mass_vis] - criteria.constraint_mean if unsolved else 0.0
            for row in range(len(out)):
                out[row] = np.nan
        if criteria.constraint_width and offset > _MAX_CONSTRAINT_PULL * criteria.constraint_width:
            status |= Status.CONSTRAINT_MISSED.value
        if swapped[column]:
            for i in range(len(criteria.partners)):
                one, two = criteria.partners[i, 0], criteria.partners[i, 1]
                out[one], out[two] = out[two], out[one]
        results.status[column] = status
