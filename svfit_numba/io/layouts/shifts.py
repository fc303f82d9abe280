"""Finding the systematic shifts that a framework has stored beside the branches that the fit reads.

| framework | nominal | shifted |
| CROWN | pt_2 | pt_2__tesUp |
| NanoAOD, and its tools | PuppiMET_pt, MET_pt_nom | PuppiMET_ptJESUp, MET_pt_jesTotalUp |
| ATLAS | tau_pt_NOSYS | tau_pt_TAUS_TRUEHADTAU_SME_TES_DETECTOR__1up |
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ...declared.inputs import CARTESIAN, MET_ROLES, POLAR, RESOLUTION_INPUTS
from ...declared.names import NOMINAL, words
from ..formats.table import Table
from .mapping import BranchMap
from .particles import leg_role

_OF_A_LEG = (*POLAR, *CARTESIAN, "m", "e", "decayMode")
_OF_MET = (*MET_ROLES, *(item.name for item in RESOLUTION_INPUTS))
_DIRECTED = r"\w*?(?:Up|Down|UP|DOWN|[_\d]up|[_\d]down)"
_SUFFIX = re.compile(rf"__(\w+)|_({_DIRECTED})|((?=[A-Z]){_DIRECTED})")
_OF_ATLAS = rf"(?!\w*{NOMINAL})([A-Z]{{2,}}_\w+|{_DIRECTED})"


def _shifts_of(table: Table, branch: str) -> Iterator[tuple[str, str]]:
    """Each shift's name, and its branch."""
    if NOMINAL in branch:
        pattern = re.compile(_OF_ATLAS.join(map(re.escape, branch.split(NOMINAL, 1))))
        yield from (
            (found[1], found[0]) for found in map(pattern.fullmatch, table.branches) if found
        )
        return
    stem = branch.removesuffix("_nom")
    longer = [other for other in table.branches if other.startswith(stem) and other != branch]
    for other in longer:
        found = _SUFFIX.fullmatch(other, len(stem))
        # `met_sumEt_jesUp` is a shift of `met_sumEt`, and not one of `met`.
        owners = (
            each for each in longer if each != stem and not _SUFFIX.fullmatch(each, len(stem))
        )
        if found and not any(other.startswith(owner) for owner in owners):
            yield found[found.lastindex or 0], other


def stored_variations(mapped: BranchMap) -> list[dict[str, Any]]:
    """As the setting `variations` has them. Only those that touch the legs or the MET."""
    found: dict[str, dict[str, str]] = {}
    for role, _, source in mapped.uses():
        of_leg = leg_role(role)
        if of_leg[1] in _OF_A_LEG if of_leg else role in _OF_MET:
            key = source.branch if of_leg and not mapped.fixed else role
            for name, branch in _shifts_of(mapped.table, source.branch):
                found.setdefault(name, {})[key] = str(source._replace(branch=branch))
    return [{"name": name, "branches": branches} for name, branches in sorted(found.items())]


def doubts_about_shifts(mapped: BranchMap) -> Iterator[str]:
    """Under `all_variations`, once the first input's are among the settings."""
    stored, fitted = stored_variations(mapped), {x["name"]: x for x in mapped.config.fit.variations}
    if not stored:
        yield "all_variations has no effect: no shifts of the legs or the MET were found"
    if not any(role in _OF_MET for x in stored for role in x["branches"]):
        shifted = (name for name in mapped.table.branches if re.fullmatch(_DIRECTED, name))
        used = {name for x in fitted.values() for name in x.get("branches", {}).values()}
        if example := next((x for x in shifted if "met" in words(x) and x not in used), None):
            yield (
                f"the MET that is read has no stored shifts, so {example} and its like are not "
                "fitted; choose their MET with --met, or name each in a --variation"
            )
    if other := [
        x["name"] for x in stored if fitted.get(x["name"], x).get("branches") != x["branches"]
    ]:
        yield f"the variation '{other[0]}' is fitted as it was given, and not as it is stored"
    if dropped := [x["name"] for x in stored if x["name"] not in fitted]:
        yield (
            f"it has shifts that the first input lacks, such as '{dropped[0]}', and they are not "
            "fitted; write -o DIR/ for each file to get its own"
        )
