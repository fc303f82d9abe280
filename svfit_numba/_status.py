"""The bits of the `status` field."""

from __future__ import annotations

import enum
from typing import Any


class Status(enum.IntFlag):
    """Why an event has no result, or what to know about the one it has. Zero: nothing to report."""

    # No result: `valid` is false and the values are NaN.
    NOT_FINITE = 1 << 0
    OUT_OF_RANGE = 1 << 1
    BAD_COVARIANCE = 1 << 2
    UNKNOWN_LEG = 1 << 3
    NO_PAIR = 1 << 4
    NO_SOLUTION = 1 << 5
    UNPHYSICAL = 1 << 6
    LIBRARY_ERROR = 1 << 7

    # The input was repaired, and then fitted.
    MASS_REPAIRED = 1 << 8
    UNKNOWN_DECAY_MODE = 1 << 9
    CHANNEL_OVERRIDDEN = 1 << 10
    VERTEX_IGNORED = 1 << 11
    PRODUCTS_IGNORED = 1 << 12
    CHARGE_ASSUMED = 1 << 13

    # There is a result, with a remark.
    MET_INCOMPATIBLE = 1 << 16
    NOT_CONVERGED = 1 << 17
    FULL_INTEGRAL = 1 << 18
    CONSTRAINT_MISSED = 1 << 19

    # Beside NO_PAIR: the entry was not looked at.
    OUTSIDE_CUT = 1 << 20

    # Further remarks.
    FLAT_TOP = 1 << 21
    ROUGH_MT = 1 << 22

    @property
    def dtype(self) -> Any:
        """That of the field `status`. Awkward needs it to combine an array with a flag."""
        import numpy as np

        return np.dtype(np.int32)


FAILED = 0xFF
REPAIRED = 0xFF00
_UNFITTED = (Status.NO_PAIR | Status.OUTSIDE_CUT).value
GROUPS = {  # as they are counted. An entry can be in both of the last two
    "failed": FAILED & ~_UNFITTED,
    "repaired": REPAIRED,
    "with_a_remark": sum(Status) & ~(FAILED | REPAIRED | _UNFITTED),
}
