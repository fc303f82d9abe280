"""The pair rule's cuts on single objects."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import ELECTRON, MUON, TAU
from ...numerics.lanes import Array
from ..formats.table import Table
from . import working_points
from .particles import Particle

TYPE_NAMES = {ELECTRON: "Electron", MUON: "Muon", TAU: "Tau"}
_ACCEPTANCE = {
    ELECTRON: {"pt": 15.0, "abs_eta": 2.5},
    MUON: {"pt": 10.0, "abs_eta": 2.4},
    TAU: {"pt": 20.0, "abs_eta": 2.5},
}


class Cut(NamedTuple):
    branch: str
    low: float = -math.inf
    bit: int | None = None  # that must be set

    def passed(self, values: Array) -> Array:
        if self.bit is not None:
            return np.nan_to_num(values).astype(np.int64) >> self.bit & 1 > 0
        return values >= self.low


class Cuts(NamedTuple):
    """On the objects of one type in one collection."""

    pt: float  # GeV
    abs_eta: float
    further: Sequence[Cut]
    doubts: Sequence[str]


def _cut(table: Table, branch: str, given: Any) -> Cut:
    if isinstance(given, Mapping):
        return Cut(branch, bit=given["bit"])
    named = isinstance(given, str)
    return Cut(branch, working_points.lower_bound(table, branch, given) if named else given)


def cuts_on(table: Table, particle: Particle, rule: Mapping[str, Any]) -> dict[int, Cuts]:
    """By |pdgId|."""
    by_type = {}
    for pdg_id in [particle.pdg_id] if particle.pdg_id else _ACCEPTANCE:
        given = _ACCEPTANCE[pdg_id] | rule.get(TYPE_NAMES[pdg_id], {}) | rule.get(particle.name, {})
        pt, abs_eta, further, doubts = given.pop("pt"), given.pop("abs_eta"), [], []
        if not (isinstance(pt, float) and isinstance(abs_eta, float)):
            raise SVfitError(f"the cuts pt and abs_eta on {particle.name} must be plain numbers")
        for name, bound in given.items():
            expected = particle.patterns[0].replace("*", name)
            branch = particle.find(table, [name]) or table.need(expected, "a cut")
            further.append(_cut(table, branch, bound))
            if isinstance(bound, float):
                doubts.append(working_points.doubt_about(table, branch, bound))
        by_type[pdg_id] = Cuts(pt, abs_eta, further, list(filter(None, doubts)))
    return by_type
