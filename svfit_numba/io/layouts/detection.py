"""Recognising a framework by the names of a tree's branches."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

from ..._errors import SVfitError
from ..config import Config
from ..formats.table import Table
from . import frameworks
from .met_names import met_names
from .particles import fields_of_side, find_particle, has_momentum, particles_in


def survey_of(table: Table) -> str:
    """What a tree that was not recognised does hold."""
    legs, mets = particles_in(table), met_names(table)
    more = f" and {len(legs) - 16} more" if len(legs) > 16 else ""
    return (
        f"Objects with a momentum: {', '.join(legs[:16]) or 'none'}{more}. "
        f"MET: {', '.join(mets[:8]) or 'none'}."
    )


def detect(table: Table, config: Config) -> tuple[str, Mapping[str, Any]] | None:
    """The name and the content of the layout file; None if there is no sign of any."""
    known, chosen = frameworks.known(), config.files.layout
    if chosen:
        return (chosen, known[chosen]) if isinstance(chosen, str) else ("your own", chosen)
    named = config.files.branches
    generic = frameworks.GENERIC, known[frameworks.GENERIC]
    if all(has_momentum(fields_of_side(named, side)) for side in (0, 1)):
        return generic
    for name, framework in known.items():
        if "detect" in framework and all(table.find([each]) for each in framework["detect"]):
            return name, framework
    legs = [find_particle(table, leg) for leg in generic[1]["legs"]]
    if any(leg.fields.keys() & {"pt", "px"} for leg in legs):
        return generic
    if table.find(f"{name}_pt" for name in (*known[frameworks.COLLECTIONS]["collections"], "Taus")):
        return frameworks.COLLECTIONS, known[frameworks.COLLECTIONS]
    given = config.files.legs and has_momentum(find_particle(table, config.files.legs[0]).fields)
    return generic if given or named.keys() & {"pt_1", "pt_2"} else None


def holds_pairs(table: Table, config: Config) -> bool:
    """Whether this is one of the trees to fit, in a file that has several."""
    if not (found := detect(table, config)):
        return False
    specs = config.files.legs or found[1].get("legs") or found[1]["collections"]
    with contextlib.suppress(SVfitError):
        if any(find_particle(table, spec).fields.keys() & {"pt", "px"} for spec in specs):
            return True
    named = (config.files.branches.get(role, "") for role in ("pt_1", "px_1"))
    return any(table.resolve(text.partition("[")[0]) for text in named)
