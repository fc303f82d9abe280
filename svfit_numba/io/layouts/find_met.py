"""Finding a MET and its covariance among a tree's branches."""

from __future__ import annotations

import re
from typing import TypeAlias

import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.inputs import superseded
from ...engine.checks import positive_definite
from ...engine.quantities import per_event_resolution
from ..config import Config
from ..formats.table import Table
from .references import Chunk, Reference, reference, single

Roles: TypeAlias = dict[str, Reference]
COVARIANCE = ("metcov00", "metcov01", "metcov11")
_PREFERRED = ("met", "pfmet", "mvamet", "puppimet", "missinget")
_PATTERNS = {
    "met": ("*_pt", "*", "*pt", "pt_*", "*_et", "*_met", "*.fCoordinates.fPt"),
    "metphi": ("*_phi", "*phi", "phi_*", "*.fCoordinates.fPhi"),
    "metx": (
        "*_px",
        "*_x",
        "*x",
        "*px",
        "px_*",
        "*_ex",
        "*_mpx",
        "*.fX",
        "*.fP.fX",
        "*.fCoordinates.fX",
    ),
    "mety": (
        "*_py",
        "*_y",
        "*y",
        "*py",
        "py_*",
        "*_ey",
        "*_mpy",
        "*.fY",
        "*.fP.fY",
        "*.fCoordinates.fY",
    ),
}
_NAME = re.compile(
    r"(?:phi_|px_)?(.*?(?:met|missinget).*?)"
    r"(?:\.(?:fCoordinates\.|fP\.)?f(?:Phi|X)|[_.]?phi|[_.]?m?p?x|_ex)?",
    re.IGNORECASE,
)
_INGREDIENTS = "metassoc|met_core"  # of ATLAS's PHYSLITE
_NOT_MEASURED = f"gen|truth|true|fiducial|cov|{_INGREDIENTS}"
_ELEMENTS = {"00": "xx", "01": "xy", "10": "yx", "11": "yy"}
_SAMPLE, _MAX_SAMPLES = 2000, 50


class NoCovariance(SVfitError):
    pass


def _covariance_of(table: Table, *stems: str) -> Roles:
    found = {
        f"metcov{digits}": table.find(
            f"{stem}{a}cov{b}{end}"
            for stem in stems
            for a in ("", "_")
            for b in ("", "_")
            for end in (digits, letters)
        )
        for digits, letters in _ELEMENTS.items()
    }
    found["metcov01"] = found["metcov01"] or found["metcov10"]
    return {role: Reference(branch) for role, branch in found.items() if branch}


def _roles_of(table: Table, name: str) -> Roles:
    """With the covariance that is named after this MET."""
    forms = {role: [p.replace("*", name) for p in patterns] for role, patterns in _PATTERNS.items()}
    if table.find([f"{name}_met", f"{name}_et"]):  # then the bare name is a counter or a parent
        forms["met"].remove(name)
    for pair in (("met", "metphi"), ("metx", "mety")):
        found = {role: Reference(branch) for role in pair if (branch := table.find(forms[role]))}
        if len(found) == 2:
            return found | _covariance_of(table, name, re.sub("(?i)_?met$", "", name))
    return {}


def met_names(table: Table) -> list[str]:
    """The reconstructed METs, the usual ones first."""
    matches = filter(None, map(_NAME.fullmatch, table.branches))
    names = {
        m[1].lower(): m[1]
        for m in reversed(list(matches))
        if m[1] != m[0] and not re.search(_NOT_MEASURED, m[1].lower())
    }
    order = {name: rank for rank, name in enumerate(_PREFERRED)}
    return sorted(
        (name for name in reversed(names.values()) if _roles_of(table, name)),
        key=lambda name: (order.get(name.lower(), len(order)), len(name)),
    )


def _orphan(table: Table) -> Roles:
    """A covariance that is named after none of the tree's METs."""
    found = _covariance_of(table, "met", "")
    owned = [_roles_of(table, name).get("metcov00") for name in met_names(table)]
    return {} if found.get("metcov00") in owned else found


def _has_covariance(table: Table, roles: Roles, strictly: bool) -> bool:
    """Whether early entries have a usable one; or, if not `strictly`, anything but placeholders."""
    if not roles.keys() >= set(COVARIANCE):
        return False
    names = [branch for role in COVARIANCE for branch in roles[role].branches]
    for start in range(0, min(table.entries, _SAMPLE * _MAX_SAMPLES), _SAMPLE):
        chunk = Chunk(table.read(names, start, start + _SAMPLE))
        xx, xy, yy = (single(chunk.values(roles[role])) for role in COVARIANCE)
        with np.errstate(all="ignore"):
            if np.any(
                positive_definite(xx, xy, yy) if strictly else (xx != xy) | (xx != yy) | (xx > 0)
            ):
                return True
    return table.entries == 0


def refuse_ingredients(table: Table) -> None:
    if any(re.search(_INGREDIENTS, b.lower()) for b in table.branches) and not met_names(table):
        raise SVfitError(
            f"{table} holds only the ingredients of MET, as PHYSLITE does, and no finished MET. "
            "Build it for your selected objects with ATLAS's METMaker, and store it with the legs."
        )


def _no_met(table: Table) -> SVfitError:
    refuse_ingredients(table)
    near = [branch for branch in table.branches if re.search("(?i)met|miss", branch)]
    return SVfitError(
        f"{table} has no MET with a customary name. Name its branches with --branch met=NAME "
        "--branch metphi=NAME, or metx and mety."
        + (f" These may be part of it: {', '.join(near[:12])}." if near else "")
    )


def choose_met(table: Table, config: Config, named: Roles, usual: str | None) -> str | None:
    """The name of the MET to use; None if `named` has its branches outright."""
    if config.files.met:
        return config.files.met
    names = met_names(table)
    for role in ("met", "metx", "metcov00"):  # never borrow the covariance of another MET
        owners = [
            n for n in names if role in named and _roles_of(table, n).get(role) == named[role]
        ]
        if owners or (role in named and role != "metcov00"):
            return next(iter(owners), None)
    if usual and _roles_of(table, usual):
        return usual
    if not names:
        raise _no_met(table)
    if config.fit.met_resolution is not None:
        return names[0]
    for name in names if "metcov00" not in named else ():
        if _has_covariance(table, _roles_of(table, name), strictly=True):
            return name
    covariance = (_orphan(table) | named).get("metcov00")
    if covariance and len(names) > 1 and names[0].lower() != "met":
        raise SVfitError(
            f"the covariance {covariance} of {table} could belong to any of the METs "
            f"{', '.join(names)}. Say which, as --met {' or --met '.join(names[:3])}."
        )
    return names[0]


def met_roles(table: Table, config: Config, name: str | None, named: Roles) -> Roles:
    """The branch for each MET role that the fit needs."""
    found = _roles_of(table, name) if name else {}
    if found and "metcov00" not in found:
        found |= _orphan(table)
    found = superseded(found, named)
    if not ({"met", "metphi"} <= found.keys() or {"metx", "mety"} <= found.keys()):
        if name is None or found:
            raise SVfitError("branches must name both met and metphi, or both metx and mety")
        raise SVfitError(f"{table} has no MET called '{name}'. {suggest(name, met_names(table))}")
    resolution = config.fit.met_resolution
    if resolution is None:
        return found
    found = {role: branch for role, branch in found.items() if not role.startswith("metcov")}
    if isinstance(resolution, str):
        role, _, branch = per_event_resolution(resolution)
        found[role] = reference(table, branch, "for --met-resolution")
    return found


def doubt_about_covariance(table: Table, name: str | None, roles: Roles) -> str | None:
    others = [other for other in met_names(table) if other.lower() != (name or "").lower()]
    if not (name and others and "metcov00" in roles) or "metcov00" in _roles_of(table, name):
        return None
    return (
        f"the covariance {roles['metcov00']} is not named after {name}, and the tree also has "
        f"{', '.join(others[:3])}; if it belongs to another MET, give that with --met"
    )


def require_covariance(table: Table, found: Roles, name: str | None) -> None:
    if _has_covariance(table, found, strictly=False):
        return
    others = [
        n
        for n in met_names(table)
        if n != name and _has_covariance(table, _roles_of(table, n), strictly=True)
    ]
    missing = [role for role in COVARIANCE if role not in found]
    problem = (
        f"no covariance ({', '.join(missing)})" if missing else "a covariance that was never filled"
    )
    raise NoCovariance(
        f"the MET '{name or found.get('met') or found['metx']}' of {table} has {problem}. "
        "Give --met-resolution GEV, or --met-scale auto to find that, "
        + "".join(f"or --met {other}, " for other in others[:3])
        + "or name the covariance's branches with --branch metcov00=NAME and its kin."
    )
