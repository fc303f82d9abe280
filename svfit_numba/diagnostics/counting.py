"""What a tally counts, and how its counts are compared and stored.

A tally holds only whole numbers. So it adds up over chunks and over batch jobs, and the warnings
that follow from it do not depend on how the events were divided.
"""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np

from ..numerics.lanes import Array

MOST, MANY, SOME, HARDLY_ANY = 0.5, 0.1, 0.05, 0.01  # shares
# Numbers of pairs. One in a thousand has a MET a hundred times below its legs' pT by chance, so a
# few can show the units. A pattern that each pair follows half of the time needs more.
FEW, ENOUGH = 3, 20


class Count(Enum):
    """The module that counts each one has its condition. Job directories store these names."""

    # Of pairs, in tally.py.
    PAIRS = auto()
    PRESENT = auto()
    MET_VARIES = auto()
    PT_VARIES = auto()
    MET_ZERO = auto()
    MET_COUNTS = auto()
    MET_TINY = auto()
    MET_HUGE = auto()
    MET_NEGATIVE = auto()
    MET_LIKE_AN_ANGLE = auto()
    MET_LIKE_POLAR = auto()
    MET_OFF_THE_X_AXIS = auto()
    MET_SHARP = auto()
    MET_WIDE = auto()
    NO_COVARIANCE = auto()
    OVERRIDDEN = auto()
    UNKNOWN_TYPE = auto()
    ONE_OBJECT = auto()
    LIKE_A_VARIANCE = auto()
    MET_BROAD = auto()
    # Of pairs, by a role, in columns.py.
    KNOWN = auto()
    VARIES = auto()
    WHOLE = auto()
    NEGATIVE = auto()
    BEYOND_THE_TRACKER = auto()
    DEGREES = auto()
    ALONG_X = auto()
    COPY = auto()  # by two roles
    # Of legs, by the leg's number.
    TAU = auto()
    MODE_3_OR_4 = auto()
    MODE_FROM_10 = auto()
    NO_MODE = auto()
    HAS_A_MODE = auto()
    NO_SIGN_OF_A_TAU = auto()
    TAU_MASS = auto()
    TAU_LIKE_A_MUON = auto()
    TAU_LIKE_AN_ELECTRON = auto()
    LEPTON_LIKE_A_TAU = auto()
    JET_MASS = auto()
    NO_MASS = auto()
    IMPACT = auto()
    LONG_IMPACT = auto()
    SHORT_IMPACT = auto()
    FLIGHT = auto()
    LONG_FLIGHT = auto()
    OWN_MODES = auto()
    NO_OWN_MODES = auto()
    # Of the events with jets, in jets.py.
    TWO_JETS = auto()
    NO_JET_S_MASS = auto()
    JET_IS_ANOTHER = auto()
    JET_UNITS = auto()
    NO_RESOLUTION = auto()
    # Of all objects with a pT.
    OBJECTS = auto()
    LIKE_TEV = auto()
    LIKE_MEV = auto()
    FAR_ABOVE_GEV = auto()
    # Of fits.
    VALID = auto()
    MET_INCOMPATIBLE = auto()
    # Of the entries of a tree, in trees.py.
    ENTRIES = auto()
    CONTESTED = auto()
    UNIDENTIFIED = auto()
    TOO_CLOSE = auto()
    SEVERAL = auto()  # by the branch
    ROUNDED_TO_ZERO = auto()  # masses from an energy, by the leg's number
    # Of legs, by their number and the branch that the user has named for their pT, in named.py.
    UNLIKE_ITS_OWN = auto()  # also by the branch that it replaces
    CENTRAL_PT = auto()  # also by the bin of a histogram
    FORWARD_PT = auto()
    # Of the pairs in a variation, by its name, a quantity that it moves and its unit, in shifts.py.
    MOVED = auto()
    UNUSABLE = auto()
    LARGE = auto()
    UNRELATED = auto()
    OTHER_MAGNITUDE = auto()
    SIZE = auto()  # also by the bin of a histogram
    CORRECTED = auto()  # legs, by the correction's name
    # Likewise, by the name alone.
    SCALED = auto()
    SCALED_TWICE = auto()
    WRITTEN_FOR_GEV = auto()
    # Of the cuts, in jobs/cuts.py.
    OTHERWISE_IN_ROOT = auto()  # by the warning
    UNCUT = auto()  # by another count's name and the rest of its key: that one, before any cut


Key: TypeAlias = Count | tuple[Any, ...]  # a tuple starts with a `Count`
Tally: TypeAlias = collections.Counter[Key]


def counted_where(conditions: Iterable[tuple[Key, Array]]) -> Tally:
    return Tally({key: int(np.count_nonzero(holds)) for key, holds in conditions})


def marked_as_uncut(tally: Tally) -> Tally:
    return Tally({(Count.UNCUT, *key): n for *key, n in as_rows(tally)})


def uncut(tally: Tally) -> Tally:
    """The inverse of `marked_as_uncut`. Empty without a cut."""
    marked = (key for key in tally if isinstance(key, tuple) and key[0] is Count.UNCUT)
    return from_rows([*key[1:], tally[key]] for key in marked)


def without_uncut(tally: Tally) -> Tally:
    return tally - marked_as_uncut(uncut(tally))


def share(tally: Tally, key: Key, of: Key = Count.PAIRS, least: int = FEW) -> float:
    """Zero if the cases are too few to mean anything."""
    return tally[key] / tally[of] if tally[key] >= least else 0.0


def add(total: dict[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """For counts that are nested tables."""
    for key, value in more.items():
        nested = isinstance(value, Mapping)
        total[key] = add(total.get(key, {}), value) if nested else total.get(key, 0) + value
    return total


def as_rows(tally: Tally) -> list[list[Any]]:
    """For JSON."""
    keys = ((key if isinstance(key, tuple) else (key,), n) for key, n in tally.items() if n)
    return [[count.name, *rest, n] for (count, *rest), n in keys]


def from_rows(rows: Iterable[Sequence[Any]]) -> Tally:
    """Without the counts that only another release knows."""
    known = (row for row in rows if row[0] in Count.__members__)
    return Tally({(Count[name], *rest) if rest else Count[name]: n for name, *rest, n in known})
