"""Finding the METs of a tree and their covariances, by their names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...declared.names import words
from ..formats.table import Table, by_names
from .particles import AXES, Fields, owners_of, patterns_of, with_fields
from .references import Reference

COVARIANCE = ("metcov00", "metcov01", "metcov11")
INGREDIENTS = "metassoc|met_core"  # of ATLAS's PHYSLITE
_PREFERRED = ("met", "pfmet", "mvamet", "puppimet", "missinget")
MET_WORDS = {
    "met": ("pt", "et", "met", "fCoordinates.fPt"),
    "metphi": ("phi", "fCoordinates.fPhi"),
    "metx": ("px", *AXES["px"], "ex", "mpx", "fP.fX", "fCoordinates.fX"),
    "mety": ("py", *AXES["py"], "ey", "mpy", "fP.fY", "fCoordinates.fY"),
}
_TELLING = r"(?:fCoordinates[_.]|fP[_.])?f(?:Phi|X)$|phi|^px|(?:m?p|(?<=_)e)?x$"
# A word in one case can be several run together, as pfmetraw is. "Metric" and "sumet" are no MET.
_MET_WORD = r"(?!sumet$)(\w*met|(pf|puppi|mva|calo)?met(?!a|er|ri|hod)\w*)"
_SPELLED_OUT = "missinget|(?<![a-z])[ep]tmiss"
_NOT_MEASURED = f"gen|truth|true|fiducial|cov|^hlt|{INGREDIENTS}"
_COVARIANCE_WORDS = {
    f"metcov{digits}": [f"cov{gap}{end}" for gap in ("", "_") for end in (digits, letters)]
    for digits, letters in {"00": "xx", "01": "xy", "10": "yx", "11": "yy"}.items()
}


def sounds_like_met(name: str) -> bool:
    spelled_out = re.search(_SPELLED_OUT, name.lower().replace("_", ""))
    return bool(spelled_out) or any(re.fullmatch(_MET_WORD, word) for word in words(name))


def _covariance(table: Table, patterns: Sequence[str]) -> Fields:
    """Its elements are fields like any other."""
    found = with_fields(table, "", patterns, _COVARIANCE_WORDS).fields
    if "metcov10" in found:
        found.setdefault("metcov01", found["metcov10"])
    return dict(sorted(found.items()))


def covariance_of(table: Table, *stems: str) -> Fields:
    """The one whose names start with one of these."""
    return _covariance(table, [form for stem in stems for form in (f"{stem}*", f"{stem}_*")])


def _patterns(name: str) -> list[str]:
    """Under `*_puppi`, the word "met" can be part of each field, as in `metphi_puppi`."""
    forms = patterns_of(name)
    return [*forms, *(form.replace("*", word) for word in ("met*", "met_*") for form in forms)]


def bare_name(name: str) -> str:
    """Of `MET_*_nom`, it is `MET_nom`."""
    return re.sub(r"^\*[_.]?|[_.]?\*", "", name)


@by_names
def roles_of(table: Table, name: str) -> Fields:
    """With the covariance that is named after this MET."""
    fields, bare = with_fields(table, name, _patterns(name), MET_WORDS).fields, bare_name(name)
    if "met" not in fields and (branch := table.find([bare])):  # or it is a counter, or a parent
        fields = {"met": Reference(branch)} | fields
    for pair in (("met", "metphi"), ("metx", "mety")):
        if fields.keys() >= set(pair):
            stems = bare, re.sub("(?i)_?met$", "", bare)
            covariance = covariance_of(table, *stems) | _covariance(table, _patterns(name))
            return {role: fields[role] for role in pair} | covariance
    return {}


@by_names
def met_names(table: Table) -> list[str]:
    """The reconstructed METs, the usual ones first. One that needs a `*` is mostly a variation."""
    near = [branch for branch in table.branches if re.search("(?i)met|miss", branch)]
    names: dict[str, str] = {}
    for name in owners_of(near, _TELLING):
        if sounds_like_met(name) and not re.search(_NOT_MEASURED, name.lower()):
            name = name.removeprefix("*_")
            names.setdefault(name.lower(), name)
    plain = [name for name in names.values() if "*" not in name and roles_of(table, name)]
    order = {name: rank for rank, name in enumerate(_PREFERRED)}
    return sorted(
        plain or (name for name in names.values() if roles_of(table, name)),
        key=lambda name: (order.get(name.lower(), len(order)), len(name)),
    )
