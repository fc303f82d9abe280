"""The systematic shifts that a framework has stored beside the legs and the MET, as variations."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...declared.four_body import JET_ROLES, JET_SIDES, role_of
from ...declared.inputs import CARTESIAN, MET_FORMS, MET_ROLES, POLAR, RESOLUTION_INPUTS
from ...settings.variations import DIFFERENCES
from ..formats.table import Table
from .mapping import BranchMap
from .met_names import MET_WORDS, bare_name, roles_of
from .particles import WORDS, Fields, patterns_of
from .references import Reference
from .shift_names import UNREGRESSED, Shift, opposites, sample_of, shifts_of

_OF_A_LEG = (*POLAR, *CARTESIAN, "m", "e", "decayMode")
OF_MET = (*MET_ROLES, *(item.name for item in RESOLUTION_INPUTS))
_MORE_WORDS = {"met": ("shiftedPt",), "metphi": ("shiftedPhi",)}  # of FinalStateAnalysis
_LONGEST_LIST = 32  # of the sources of one uncertainty


class Part(NamedTuple):
    """One branch of a stored shift."""

    role: str
    key: str  # in a variation's `branches`
    source: Reference
    centre: str | None


def _spellings(patterns: Sequence[str], names: Sequence[str]) -> list[tuple[str, str]]:
    halves = [pattern.split("*", 1) for pattern in patterns]
    return [(before, name + after) for before, after in halves for name in names]


def shifts_of_met(table: Table, name: str | None, roles: Fields) -> Iterator[tuple[str, Shift]]:
    """Under every name by which the nominal MET could have been found, and in either form."""
    read = {role: source.branch for role, source in roles.items() if role in OF_MET}
    spellings = {}
    if name and any(
        roles.get(role) == x for role, x in roles_of(table, name).items() if role in MET_WORDS
    ):
        for role, names in MET_WORDS.items():
            spellings[role] = _spellings(patterns_of(name), (*names, *_MORE_WORDS.get(role, ())))
        spellings["met"].append(("", bare_name(name)))
    return shifts_of(table, read, spellings)


def _each_source(table: Table, shift: Shift, nominal: Reference) -> Iterator[tuple[str, Reference]]:
    """A list beside a plain number has one shift for each source, as in KLUB's older skims."""
    if table.holds_lists(shift.branch) and not table.holds_lists(nominal.branch):
        counts = sample_of(table, shift.branch).lists(shift.branch).counts
        if 1 < (size := int(np.max(counts, initial=0))) <= _LONGEST_LIST:
            yield from ((f"{shift.label}_{i}", Reference(shift.branch, i)) for i in range(size))
            return
    yield shift.label, nominal._replace(branch=shift.branch)


def parts_of(mapped: BranchMap) -> dict[str, dict[str, Part]]:
    """By the shift's name, and the key."""
    table, found = mapped.table, collections.defaultdict[str, dict[str, Part]](dict)

    def add(role: str, key: str, shift: Shift, nominal: Reference) -> None:
        for label, source in _each_source(table, shift, nominal):
            alike = (x for x in found if x.lower() == label.lower() and key not in found[x])
            label = label if label in found else next(alike, label)  # `tesUp` goes with `TESUp`
            found[label].setdefault(key, Part(role, key, source, shift.centre))

    for side, particle in ((s, p) for s in (0, 1) for p in mapped.chooser.suppliers(s)):
        fields = {f: x for f, x in mapped.fields(side, particle).items() if f in _OF_A_LEG}
        own = [f for f, source in fields.items() if particle.find(table, WORDS[f]) == source.branch]
        own += ["m"] * ("e" in own and "m" not in fields)
        spellings = {field: _spellings(particle.patterns, WORDS[field]) for field in own}
        for field, shift in shifts_of(table, {f: x.branch for f, x in fields.items()}, spellings):
            role, nominal = f"{field}_{side + 1}", fields.get(field) or fields["e"]
            add(
                role,
                role if mapped.fixed or field not in fields else nominal.branch,
                shift,
                nominal,
            )
    for n, jet in zip(JET_SIDES, mapped.jets.particles, strict=True) if mapped.jets else ():
        patterns = [pattern + end for pattern in jet.patterns for end in ("", UNREGRESSED)]
        spellings = {field: _spellings(patterns, WORDS[field]) for field in (*jet.fields, "m")}
        for field, shift in shifts_of(
            table, {f: x.branch for f, x in jet.fields.items()}, spellings
        ):
            nominal, role = jet.fields.get(field, jet.momentum), role_of(field, n)
            add(role, role if role in JET_ROLES else nominal.branch, shift, nominal)
    size = mapped.met.get("met") or mapped.met["metx"]
    for role, shift in shifts_of_met(table, mapped.met_name, mapped.met):
        add(role, role, shift, mapped.met.get(role, size))
    return found


def in_one_form(parts: Mapping[str, Part], met: Fields) -> tuple[dict[str, Part], str | None]:
    """With the MET in one form, which is the nominal one if it can be. And what that form lacks."""
    forms = [form for form in MET_FORMS if parts.keys() & set(form)]
    forms.sort(key=lambda form: (not parts.keys() >= set(form), form[0] not in met))
    lacking = next((role for form in forms[:1] for role in form if role not in parts), None)
    unusable = forms if lacking and lacking not in met else forms[1:]
    return {k: x for k, x in parts.items() if not any(k in form for form in unusable)}, lacking


def differences_of(mapped: BranchMap) -> dict[str, dict[str, str]]:
    """NanoAOD's `MET_MetUnclustEnUpDeltaX` and `Y`, by the shift's name and the role."""
    found = collections.defaultdict[str, dict[str, str]](dict)
    pattern = re.compile(rf"(?i){re.escape(mapped.met_name or '?')}_([^\W_]+)_?delta_?([xy])")
    for match in filter(None, map(pattern.fullmatch, mapped.table.branches)):
        if opposites(match[1]):
            found[match[1]][f"met{match[2].lower()}"] = match[0]
    return found


def stored_variations(mapped: BranchMap) -> list[dict[str, Any]]:
    """As the setting `variations` has them. Only those that touch the legs or the MET."""
    found: dict[str, dict[str, Any]] = {}
    for name, every in parts_of(mapped).items():
        if parts := in_one_form(every, mapped.met)[0]:
            found[name] = {"branches": {key: str(part.source) for key, part in parts.items()}}
    differences = {name: x for name, x in differences_of(mapped).items() if len(x) == 2}
    for name, steps in differences.items():
        found.setdefault(name, {"add": steps})
    for name, steps in differences.items():
        found.setdefault(opposites(name)[0], {"subtract": steps})
    return [{"name": name, **found[name]} for name in sorted(found)]


def branches_read_by(variation: Mapping[str, Any]) -> list[str]:
    return [x for key in ("branches", *DIFFERENCES) for x in variation.get(key, {}).values()]
