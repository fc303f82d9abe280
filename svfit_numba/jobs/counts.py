"""What became of a job's entries, as nested tables of numbers that add up over chunks and files.

An output's metadata and the file of `--summary` hold them as they are; docs/data-sets.md names the
keys.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._status import FAILED, GROUPS, Status
from ..numerics.lanes import Array

Counts: TypeAlias = dict[str, Any]


def counts_of(statuses: Mapping[str, Array]) -> Counts:
    """From each method's `status`."""
    counts: Counts = {"methods": {}}
    for method, status in statuses.items():
        values, often = np.unique(status[status != 0], return_counts=True)
        flagged = dict(zip(values.tolist(), often.tolist(), strict=True))
        outside, unpaired = (
            _having(flagged, flag) for flag in (Status.OUTSIDE_CUT, Status.NO_PAIR)
        )
        counts |= {"entries": len(status), "outside_cut": outside, "no_pair": unpaired - outside}
        flags = {str(f.name): _having(flagged, f) for f in Status if f & sum(GROUPS.values())}
        counts["methods"][method] = {
            "valid": len(status) - _having(flagged, FAILED),
            **{group: _having(flagged, bits) for group, bits in GROUPS.items()},
            "flags": {name: count for name, count in flags.items() if count},
        }
    return counts


def _having(flagged: Mapping[int, int], bits: int) -> int:
    """A repair or a remark counts only where there is a result."""
    reasons = FAILED | Status.OUTSIDE_CUT.value
    return sum(n for s, n in flagged.items() if (s & reasons if s & FAILED else s) & int(bits))
