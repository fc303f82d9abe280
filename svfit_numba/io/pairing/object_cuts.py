"""The pair rule's cuts on single objects."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import ELECTRON, MUON, TAU
from ...numerics.lanes import Array
from ..config import FileSettings
from ..formats.table import Table
from ..layouts.particles import Particle
from . import working_points

TYPE_NAMES = {ELECTRON: "Electron", MUON: "Muon", TAU: "Tau"}
_ACCEPTANCE = {
    ELECTRON: {"pt": 15.0, "abs_eta": 2.5},
    MUON: {"pt": 10.0, "abs_eta": 2.4},
    TAU: {"pt": 20.0, "abs_eta": 2.5},
}
_SMALL_IF_GOOD = re.compile("RelIso|sip3d|dxy$|dz$", re.IGNORECASE)


class Cut(NamedTuple):
    branch: str
    low: float = -math.inf
    high: float = math.inf
    bit: int | None = None  # that must be set
    only: Sequence[float] = ()
    excepted: Sequence[float] = ()

    def passed(self, values: Array) -> Array:
        good = (values >= self.low) & (values <= self.high)
        if self.bit is not None:
            good &= np.nan_to_num(values).astype(np.int64) >> self.bit & 1 > 0
        if self.only:
            good &= np.isin(values, self.only)
        return good & ~np.isin(values, self.excepted) if self.excepted else good


class Cuts(NamedTuple):
    """On the objects of one type in one collection."""

    pt: Cut  # in GeV
    abs_eta: Cut
    further: Sequence[Cut]
    identification: Sequence[Cut]  # which an object need not pass, but is preferred for
    warnings: Sequence[str]
    lacking: Sequence[str] = ()  # what a full identification would need


def _cut(table: Table, branch: str, given: Any) -> Cut:
    given = given if isinstance(given, Mapping) else {"min": given}
    low, high = given.get("min", -math.inf), given.get("max", math.inf)
    low = working_points.values_of(table, branch, low)[0] if isinstance(low, str) else low
    high = working_points.values_of(table, branch, high)[1] if isinstance(high, str) else high
    return Cut(branch, low, high, given.get("bit"), given.get("only", ()), given.get("except", ()))


def _range(name: str, given: Any) -> Cut:
    """A single number is the least pT, and the limit below which |eta| has to be."""
    if isinstance(given, float):
        given = {"min": given} if name == "pt" else {"max": math.nextafter(given, 0)}
    if not isinstance(given, Mapping) or not all(
        end in ("min", "max") and isinstance(x, float) for end, x in given.items()
    ):
        raise SVfitError(f"the cut {name} must be a plain number, or a table with min and max")
    return Cut(name, given.get("min", -math.inf), given.get("max", math.inf))


def _warning_about(table: Table, branch: str, name: str, bound: Any) -> str | None:
    if isinstance(bound, Mapping) and isinstance(bound.get("max"), float):
        return working_points.warning_about(table, branch, bound["max"], upper=True)
    if not isinstance(bound, float):
        return None
    if _SMALL_IF_GOOD.search(name) and bound > 0:
        return (
            f"{name} = {bound:g} is a lower bound, and keeps the objects that such a cut usually "
            f"rejects; write {name} = {{ max = {bound:g} }}, or {{ min = {bound:g} }} if you mean "
            "it"
        )
    return working_points.warning_about(table, branch, bound)


def _for(tables: Mapping[str, Any], particle: Particle, pdg_id: int) -> Mapping[str, Any]:
    """What a layout says of a collection, or failing that of its type."""
    names = (name for name in tables if name.lower() == particle.name.lower())
    return tables.get(next(names, TYPE_NAMES[pdg_id]), {})


def _identification(
    table: Table, particle: Particle, requirements: Mapping[str, Any]
) -> tuple[list[Cut], list[str]]:
    """The cuts that the file allows, and in words what it lacks for the others."""
    cuts, lacking = [], []
    for alternatives in requirements.values():
        for names, bound in alternatives.items():
            branches = [particle.find(table, [name.strip()]) for name in names.split("&")]
            if all(branches):
                cuts += [_cut(table, branch, bound) for branch in filter(None, branches)]
                break
        else:
            single = [name for name in alternatives if "&" not in name] or alternatives
            spelled = (particle.patterns[0].replace("*", name) for name in single)
            lacking.append(f"the branch {' or '.join(spelled)}")
    if not requirements:
        lacking.append(f"a layout that knows how {particle.name} is identified")
    return cuts, lacking


def cuts_on(
    table: Table, particle: Particle, framework: Mapping[str, Any], files: FileSettings
) -> dict[int, Cuts]:
    """By |pdgId|."""
    by_type, rule = {}, framework["nanoaod"]
    for pdg_id in [particle.pdg_id] if particle.pdg_id else _ACCEPTANCE:
        given = _ACCEPTANCE[pdg_id] | rule.get(TYPE_NAMES[pdg_id], {}) | rule.get(particle.name, {})
        pt, abs_eta = (_range(name, given.pop(name)) for name in ("pt", "abs_eta"))
        further, warnings = [], []
        for name, bound in given.items():
            expected = particle.patterns[0].replace("*", name)
            branch = particle.find(table, [name]) or table.need(expected, "a cut")
            further.append(_cut(table, branch, bound))
            warnings.append(_warning_about(table, branch, name, bound))
        usual = _for(framework.get("identification", {}), particle, pdg_id)
        wanted = files.identified or files.pair_ranking == "identification"
        identification, lacking = _identification(table, particle, usual) if wanted else ([], [])
        if files.identified and lacking:
            raise SVfitError(
                f"--identified needs {lacking[0]}, which {table} lacks; leave it out, and cut "
                "under [nanoaod] on what the file has"
            )
        if files.identified:
            more = _for(framework.get("if_identified", {}), particle, pdg_id).items()
            found = ((particle.find(table, [name]), bound) for name, bound in more)
            further += [*identification, *(_cut(table, b, bound) for b, bound in found if b)]
        said = list(filter(None, warnings))
        by_type[pdg_id] = Cuts(pt, abs_eta, further, identification, said, lacking)
    return by_type
