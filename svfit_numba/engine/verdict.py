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


class Review(NamedTuple):
    """What to look at in a method's results."""

    finite: Array  # the rows that a valid result has filled
    partners: Array  # [field, tau]: the rows that follow the order of the legs
    constraint_mean: float
    constraint_width: float  # zero without a constraint


def review_of(
    fields: Sequence[Field], all_rows: Mapping[str, int], constraint: dict[str, float] | None
) -> Review:
    rows = {field.name: all_rows[field.name] for field in fields}
    partners = [
        (row, rows[name.replace("tau1_", "tau2_")]) for name, row in rows.items() if "tau1_" in name
    ]
    return Review(
        np.array([rows[field.name] for field in fields if not field.may_be_nan], np.int64),
        np.array(partners, np.int64).reshape(-1, 2),
        *((constraint["mean"], constraint["width"]) if constraint else (0.0, 0.0)),
    )


@Kernel
def verdict_kernel(results: Results, checked: Array, swapped: Array, review: Review) -> None:
    """Add the flags of the checks, blank what has failed, and restore the input's order of legs."""
    for column in range(len(checked)):
        out, status = results.values[:, column], results.status[column] | checked[column]
        finite = True
        for i in range(len(review.finite)):
            finite &= math.isfinite(out[review.finite[i]])
        if not (finite or status & FAILED):
            status |= Status.NO_SOLUTION.value
        if status & FAILED:
            for row in range(len(out)):
                out[row] = np.nan
        offset = abs(out[OUT.mass_median] - review.constraint_mean)
        if review.constraint_width and offset > _MAX_CONSTRAINT_PULL * review.constraint_width:
            status |= Status.CONSTRAINT_MISSED.value
        if swapped[column]:
            for i in range(len(review.partners)):
                one, two = review.partners[i, 0], review.partners[i, 1]
                out[one], out[two] = out[two], out[one]
        results.status[column] = status
