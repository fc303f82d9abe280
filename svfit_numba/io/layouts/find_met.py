"""Finding a MET and its covariance among a tree's branches."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.inputs import MET_ROLES, superseded
from ...engine.checks import positive_definite
from ..config import Config
from ..formats.table import Table
from .branches import per_event

_PREFERRED = ("met", "pfmet", "mvamet", "puppimet")
_PATTERNS = {
    "met": ("{}_pt", "{}", "{}pt", "pt_{}", "{}_et", "{}_met", "{}.pt"),
    "metphi": ("{}_phi", "{}phi", "phi_{}", "{}.phi"),
    "metx": ("{}_px", "{}_x", "{}x", "{}px", "px_{}", "{}_ex"),
    "mety": ("{}_py", "{}_y", "{}y", "{}py", "py_{}", "{}_ey"),
}
_ELEMENTS = {"00": "xx", "01": "xy", "10": "yx", "11": "yy"}
_SAMPLE, _MAX_SAMPLES = 2000, 50


def lookup(table: Table, candidates: Iterable[str]) -> str | None:
    """The first candidate that is a branch; case matters only if both spellings exist."""
    for candidate in candidates:
        if candidate.lower() in table.by_lower:
            return candidate if candidate in table.branches else table.by_lower[candidate.lower()]
    return None


def _roles_of(table: Table, name: str) -> dict[str, str]:
    found = {
        role: lookup(table, (p.format(name) for p in patterns))
        for role, patterns in _PATTERNS.items()
    }
    pair = ("met", "metphi") if found["met"] and found["metphi"] else ("metx", "mety")
    if not all(found[role] for role in pair):
        return {}
    found = {role: found[role] for role in pair}
    stems = (name, re.sub("_?met$", "", name, flags=re.IGNORECASE))
    for digits, letters in _ELEMENTS.items():
        found[f"metcov{digits}"] = lookup(
            table,
            (
                f"{stem}{a}cov{b}{end}"
                for stem in stems
                for a in ("", "_")
                for b in ("", "_")
                for end in (digits, letters)
            ),
        )
    found["metcov01"] = found["metcov01"] or found["metcov10"]
    return {role: branch for role, branch in found.items() if branch}


def _names(table: Table) -> list[str]:
    """The reconstructed METs, the usual ones first."""
    matches = (
        re.fullmatch(r"(?:phi_|px_)?(.*?met.*?)(?:[_.]?phi|_?p?x|_ex)?", b, re.IGNORECASE)
        for b in table.branches
    )
    names = dict.fromkeys(
        m[1]
        for m in matches
        if m and m[1] != m[0] and not re.search("gen|truth|fiducial", m[1].lower())
    )
    order = {name: rank for rank, name in enumerate(_PREFERRED)}
    return sorted(
        (n for n in names if _roles_of(table, n)),
        key=lambda n: (order.get(n.lower(), len(order)), len(n)),
    )


def _has_covariance(table: Table, roles: Mapping[str, str], strictly: bool) -> bool:
    """Whether early entries have a usable one; or, if not `strictly`, anything but placeholders."""
    names = [roles.get(role, "") for role in ("metcov00", "metcov01", "metcov11")]
    if not all(names):
        return False
    for start in range(0, min(table.entries, _SAMPLE * _MAX_SAMPLES), _SAMPLE):
        arrays = table.read(names, start, start + _SAMPLE)
        xx, xy, yy = (per_event(name, arrays[name])[0] for name in names)
        with np.errstate(all="ignore"):
            if np.any(
                positive_definite(xx, xy, yy) if strictly else (xx != xy) | (xx != yy) | (xx > 0)
            ):
                return True
    return table.entries == 0


def _with_named(table: Table, config: Config, name: str | None) -> dict[str, str]:
    named = {role: branch for role, branch in config.files.branches.items() if role in MET_ROLES}
    return superseded(_roles_of(table, name) if name else {}, named)


def choose(table: Table, config: Config) -> str | None:
    """The name of the MET to use; None if the config names its branches outright."""
    names, branches = _names(table), config.files.branches
    if config.files.met:
        return config.files.met
    if "met" in branches or "metx" in branches:  # never borrow the covariance of another MET
        role = "met" if "met" in branches else "metx"
        return next(
            (name for name in names if _roles_of(table, name).get(role) == branches[role]), None
        )
    if not names:
        raise SVfitError(
            f"{table} has no MET with a customary name. Name its branches in the config, or with "
            f"--branch met=NAME --branch metphi=NAME. {suggest('met', table.branches)}"
        )
    if config.fit.met_resolution is None:
        for name in names:
            if _has_covariance(table, _with_named(table, config, name), strictly=True):
                return name
    return names[0]


def roles(table: Table, config: Config, name: str | None) -> dict[str, str]:
    """The branch for each MET role that the fit needs."""
    found = _with_named(table, config, name)
    if not ({"met", "metphi"} <= found.keys() or {"metx", "mety"} <= found.keys()):
        if name is None:
            raise SVfitError("branches must name both met and metphi, or both metx and mety")
        raise SVfitError(f"{table} has no MET called '{name}'. {suggest(name, _names(table))}")
    if config.fit.met_resolution is not None:
        return {role: branch for role, branch in found.items() if not role.startswith("metcov")}
    return found


def require_covariance(table: Table, found: Mapping[str, str], name: str | None) -> None:
    if _has_covariance(table, found, strictly=False):
        return
    others = [
        n
        for n in _names(table)
        if n != name and _has_covariance(table, _roles_of(table, n), strictly=True)
    ]
    missing = [role for role in ("metcov00", "metcov01", "metcov11") if role not in found]
    near = (
        suggest(f"{name or 'met'}{missing[0][3:]}", set(table.branches) - set(found.values()))
        if missing
        else ""
    )
    problem = (
        f"no covariance ({', '.join(missing)})" if missing else "a covariance that was never filled"
    )
    raise SVfitError(
        f"the MET '{name or found.get('met') or found['metx']}' of {table} has {problem}. "
        "Give --met-resolution GEV, "
        + "".join(f"or --met {other}, " for other in others[:3])
        + "or name the covariance's branches in the config."
        + (f" {near}" if near.endswith("?") and "cov" in near.lower() and not others else "")
    )
