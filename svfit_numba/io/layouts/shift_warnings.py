"""What the names of stored shifts show to be incomplete, or to belong to another nominal value."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

from ...declared.inputs import MET_FORMS
from ...declared.names import words
from ..formats.table import Table
from .mapping import BranchMap
from .met_names import met_names, roles_of, sounds_like_met
from .shift_names import UNREGRESSED, is_directed, opposites
from .shifts import (
    OF_MET,
    Part,
    branches_read_by,
    differences_of,
    in_one_form,
    parts_of,
    shifts_of_met,
    stored_variations,
)

_OTHER_PART = dict(MET_FORMS) | {second: first for first, second in MET_FORMS}
# How the label of a shift of the taus' energy scale starts.
_OF_TAUS = re.compile("(?i:tes(?![a-z])|tes(up|down)|tau_?(es|en))|TAUS_")
_NAMED = 4  # shifts in one warning


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
    return ", ".join(f"'{name}'" for name in names[:_NAMED]) + more


def _cure_for(centre: str, table: Table) -> str:
    """For shifts that are variations of this branch, which the nominal fit does not read."""
    if not centre.endswith(("_nom", UNREGRESSED)):
        return "Compare them with a --variation that reads those, and not with the nominal fit"
    pattern = re.sub("_(pt|phi)_nom$", "_*_nom", centre)
    is_met = sounds_like_met(centre) and roles_of(table, pattern)
    flag = (
        f"--met '{pattern}'" if is_met else f"such as --branch {centre.rpartition('_')[0]}={centre}"
    )
    return f"Make those the nominal values, with {flag}"


def _about_fitted(mapped: BranchMap, parts: Mapping[str, Mapping[str, Part]]) -> Iterator[str]:
    """Of any variation that reads the branches of a stored shift, whoever has named them."""
    table, off_centre = mapped.table, dict[str, list[str]]()
    owners = {str(x.source): (name, x) for name, own in parts.items() for x in own.values()}
    for variation in mapped.config.fit.variations:
        name, event = variation["name"], mapped.varied[variation["name"]].replaced.event
        stored = [owners[text] for text in variation.get("branches", {}).values() if text in owners]
        if centre := next((part.centre for _, part in stored if part.centre), None):
            off_centre.setdefault(centre, []).append(name)
        for label, part in stored:
            other = _OTHER_PART.get(part.role, "")
            if other not in event and other in parts[label]:
                yield (
                    f"the variation '{name}' moves only one part of the MET, {part.role}; add "
                    f"{other}={parts[label][other].source}"
                )
        size = event.get("met") or event.get("metx")
        for other in met_names(table) if size and str(size) not in owners else ():
            theirs = (x.branch for _, x in shifts_of_met(table, other, roles_of(table, other)))
            if size and other != mapped.met_name and size.branch in theirs:
                yield (
                    f"the variation '{name}' reads {size}, which is a shift of {other} and not of "
                    f"the MET that is fitted; give --met {other}, so that the nominal fit reads it "
                    "too"
                )
                break
    for centre, names in off_centre.items():
        yield (
            f"{_listed(names)}: these shifts vary {centre} and related branches, which "
            "differ from what the nominal fit reads, so Up and Down both include that correction. "
            + _cure_for(centre, mapped.table)
        )


def _about_other_mets(mapped: BranchMap, moving: Mapping[str, set[bool]]) -> Iterator[str]:
    """Of shifts that the fitted MET lacks, and that no variation reads.

    If the fitted MET has shifts, another counts only if it has the missing part of a leg's shift,
    or is another version of the fitted one. So does NanoAOD's PuppiMET, which alone has the jets'.
    """
    table, name, differences = mapped.table, mapped.met_name or "", differences_of(mapped)
    used = {branch for each in mapped.config.fit.variations for branch in branches_read_by(each)}
    own = {label for label, of_met in moving.items() if True in of_met} | {*differences}
    related = re.split("[_*]", name)[0] * bool(own), *["PuppiMET"] * bool(differences)
    others = (other for other in met_names(table) if other != name)
    found: dict[str, str] = {}  # one such branch, by its MET
    for other in sorted(others, key=lambda x: not x.startswith(related[0])):
        for _, shift in shifts_of_met(table, other, roles_of(table, other)):
            is_lacking = shift.label not in own and shift.branch not in used
            if is_lacking and (other.startswith(related) or shift.label in moving):
                found.setdefault(other, shift.branch)
    if found:
        other, branch = next(iter(found.items()))
        yield (
            f"{branch} and its like are not fitted, because they are shifts of {other} and not of "
            f"the MET that is read; to fit them, give --met {' or --met '.join([*found][:_NAMED])}"
        )
    elif not own:
        shifted = (x for x in table.branches if is_directed(x) and x not in used)
        if example := next((x for x in shifted if "met" in words(x)), None):
            yield (
                f"the MET that is read has no stored shifts, so {example} and its like are not "
                "fitted; choose their MET with --met"
            )


def _about_stored(mapped: BranchMap, parts: Mapping[str, Mapping[str, Part]]) -> Iterator[str]:
    """Under `all_variations`, once the first input's shifts are among the settings."""
    stored = {each["name"]: each for each in stored_variations(mapped)}
    fitted = {each["name"]: each for each in mapped.config.fit.variations}
    left_out = mapped.config.files.shifts_left_out
    for name in sorted(stored.keys() & left_out.keys() - fitted.keys()):
        yield f"the stored shift '{name}' is not fitted, because it {left_out[name]}"
    if not stored:
        yield "all_variations has no effect: no shifts of the legs or the MET were found"
    moving = {name: {part.role in OF_MET for part in own.values()} for name, own in parts.items()}
    yield from _about_other_mets(mapped, moving)
    kept = [name for name in stored if name not in left_out]
    other = [
        x
        for x in stored
        if {*branches_read_by(fitted.get(x, stored[x]))} != {*branches_read_by(stored[x])}
    ]
    as_stored = [name for name in kept if fitted.get(name) == stored[name]]
    halves = [name for name, own in parts.items() if in_one_form(own, mapped.met)[1]]
    halves += [name for name, steps in differences_of(mapped).items() if len(steps) < 2]
    if halves := [name for name in sorted(halves) if name in as_stored or name not in stored]:
        yield (
            f"{_listed(halves)}: only one part of the shifted MET was found, and the other stays "
            "as it is. If the file has both, name them in a --variation of the same name"
        )
    if {True, False} in moving.values() and (
        alone := [x for x in as_stored if moving.get(x) == {False}]
    ):
        yield (
            f"{_listed(alone)}: a leg or a jet is shifted and the MET is not, unlike in the file's "
            "other shifts. To move it too, give a --variation of the same name, with its branches "
            "and met_follows=true"
        )
    if of_taus := [x for x in as_stored if moving.get(x) == {True} and _OF_TAUS.match(x)]:
        yield (
            f"{_listed(of_taus)}: the name is that of a shift of the taus' energy, but only the "
            "MET is shifted. If a leg is a tau, give a --variation of the same name, with leg=tau "
            "and its scale; MET then follows"
        )
    if single := [
        x for x in kept if (both := opposites(x)) and {*stored, *fitted}.isdisjoint(both)
    ]:
        yield f"{_listed(single)}: only one direction is stored, such as an Up without its Down"
    if other:
        yield f"the variation '{other[0]}' is fitted as it was given, and not as it is stored"
    if dropped := [name for name in kept if name not in fitted]:
        yield (
            f"it has shifts that the first input lacks, such as '{dropped[0]}', and they are not "
            "fitted; write -o DIR/ for each file to get its own"
        )


def warnings_about_shifts(mapped: BranchMap) -> Iterator[str]:
    """Those that the names raise. `diagnostics/shifts.py` judges the values."""
    own = {variation["name"] for variation in mapped.config.fit.variations}
    repeated = (name for name in mapped.config.files.written_variations if name not in own)
    if lacking := [name for name in repeated if own.intersection(opposites(name))]:
        yield (
            f"{_listed(lacking)}: only the opposite direction applies to this input, so these "
            "repeat the nominal values; give both directions in its section"
        )
    every = mapped.config.files.all_variations
    if every or any("branches" in variation for variation in mapped.config.fit.variations):
        parts = parts_of(mapped)
        yield from _about_fitted(mapped, parts)
        yield from _about_stored(mapped, parts) if every else ()
