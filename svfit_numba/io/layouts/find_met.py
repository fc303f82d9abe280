"""Deciding which MET the fit reads, and with which covariance."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._errors import Curable, Guess, SVfitError, suggest
from ...declared.inputs import MET_FORMS, superseded
from ...engine.checks import positive_definite
from ...engine.met_scale import EXAMPLE_RESOLUTION, FEWEST_PAIRS
from ...inputs.momenta import single
from ...settings.quantities import AUTO, per_event_resolution
from ..config import Config
from ..formats.table import Table
from .met_names import (
    COVARIANCE,
    INGREDIENTS,
    bare_name,
    covariance_of,
    met_names,
    roles_of,
    sounds_like_met,
)
from .particles import Fields
from .references import Chunk, reference

_SAMPLE, _MAX_SAMPLES = 2000, 50


class NoCovariance(Curable):
    pass


def _orphan(table: Table) -> Fields:
    """A covariance that is named after none of the tree's METs."""
    found = covariance_of(table, "met", "")
    owned = [roles_of(table, name).get("metcov00") for name in met_names(table)]
    return {} if found.get("metcov00") in owned else found


def _inherited(table: Table, name: str) -> Fields:
    """A corrected MET such as `MET_T1Smear` keeps the covariance of `MET`."""
    parts = bare_name(name).split("_")
    parents = (roles_of(table, "_".join(parts[:n])) for n in range(len(parts) - 1, 0, -1))
    found = next((roles for roles in parents if "metcov00" in roles), {})
    return {role: branch for role, branch in found.items() if role.startswith("metcov")}


def _has_covariance(table: Table, roles: Fields, strictly: bool) -> bool:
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
    if any(re.search(INGREDIENTS, b.lower()) for b in table.branches) and not met_names(table):
        raise SVfitError(
            f"{table} holds only the ingredients of MET, as PHYSLITE does, and no finished MET. "
            "Build it for your selected objects with ATLAS's METMaker, and store it with the legs."
        )


def _no_met(table: Table) -> SVfitError:
    refuse_ingredients(table)
    near = [
        branch for branch in table.branches if sounds_like_met(branch) or "miss" in branch.lower()
    ]
    return SVfitError(
        f"{table} has no MET with a customary name. Name its branches with --branch met=NAME "
        "--branch metphi=NAME, or metx and mety."
        + (f" These may be part of it: {', '.join(near[:12])}." if near else "")
    )


def _lacking(named: Fields) -> str | None:
    """The azimuth or y, if only the size or x is there."""
    return next((two for one, two in MET_FORMS if one in named and two not in named), None)


def warning_about_half(table: Table, name: str | None, named: Fields) -> str | None:
    """Where a MET's branch goes with one that the user has named, and that is not its own."""
    own = roles_of(table, name) if name and _lacking(named) else {}
    for one, two in MET_FORMS:
        if one in named and two in own and named[one] != own[one]:
            return (
                f"{named[one]} is read in place of {own[one]}, and with {own[two]}; if they are "
                f"of one MET, confirm that with --met {name}, or else give --branch {two}=NAME"
            )
    return None


def choose_met(table: Table, config: Config, named: Fields, usual: str | None) -> str | None:
    """The name of the MET to use; None if `named` has its branches outright."""
    if config.files.met:
        return config.files.met
    names = met_names(table)
    for role in ("met", "metx", "metcov00"):  # never borrow the covariance of another MET
        owners = [n for n in names if named.get(role) in roles_of(table, n).values()]
        if owners or (role in named and role != "metcov00"):
            only = names if len(names) == 1 and _lacking(named) else []
            return next(iter(owners or only), None)
    if usual and roles_of(table, usual):
        return usual
    if not names:
        raise _no_met(table)
    if config.fit.met_resolution is not None:
        return names[0]
    for name in names if "metcov00" not in named else ():
        if _has_covariance(table, roles_of(table, name), strictly=True):
            return name
    covariance = (_orphan(table) | named).get("metcov00")
    if covariance and len(names) > 1 and names[0].lower() != "met":
        raise Curable(
            f"the covariance {covariance} of {table} could belong to any of the METs "
            f"{', '.join(names)}. Say which, as --met {' or --met '.join(names[:3])}.",
            met=Guess(names),
        )
    return names[0]


def met_roles(table: Table, config: Config, name: str | None, named: Fields) -> Fields:
    """The branch for each MET role that the fit needs."""
    found = roles_of(table, name) if name else {}
    if name and found and "metcov00" not in found:
        found |= _orphan(table) or _inherited(table, name)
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


def warning_about_covariance(table: Table, name: str | None, roles: Fields) -> str | None:
    others = [other for other in met_names(table) if other.lower() != (name or "").lower()]
    if not (name and others and "metcov00" in roles) or "metcov00" in roles_of(table, name):
        return None
    return (
        f"the covariance {roles['metcov00']} is not named after {name}, and the tree also has "
        f"{', '.join(others[:3])}; if it belongs to another MET, give that with --met"
    )


def require_covariance(table: Table, config: Config, found: Fields, name: str | None) -> None:
    if _has_covariance(table, found, strictly=False):
        return
    by_branch = config.files.branches.keys() & {"met", "metx"}  # --met would not replace those
    others = [
        n
        for n in met_names(table)
        if n != name and not by_branch and _has_covariance(table, roles_of(table, n), strictly=True)
    ]
    missing = [role for role in COVARIANCE if role not in found]
    problem = (
        f"no covariance ({', '.join(missing)})" if missing else "a covariance that was never filled"
    )
    cause = f"the MET '{name or found.get('met') or found['metx']}' of {table} has {problem}. "
    if config.files.branches.keys() & set(COVARIANCE):  # any other cure would drop those
        blanks = {role: Guess() for role in missing or COVARIANCE}
        flags = " ".join(f"--branch {role}=NAME" for role in blanks)
        raise NoCovariance(
            f"{cause}Give {flags}. The elements are variances and not widths; for a width, "
            "give --met-resolution in their place.",
            branches=blanks,
        )
    cure: dict[str, Any] = {"met_scale": AUTO}
    if others and name and not config.files.met:
        cure = {"met": Guess(others)}
    elif config.fit.met_scale != 1 or table.entries < FEWEST_PAIRS:
        cure = {"met_resolution": Guess(stand_in=EXAMPLE_RESOLUTION)}
    raise NoCovariance(
        f"{cause}Give --met-resolution GEV, "
        + "or --met-scale auto to find that, " * (table.entries >= FEWEST_PAIRS)
        + "".join(f"or --met {other}, " for other in others[:3])
        + f"or name the covariance's branches with --branch {(missing or COVARIANCE)[0]}=NAME"
        + " and likewise for its other elements." * (len(missing) != 1),
        **cure,
    )
