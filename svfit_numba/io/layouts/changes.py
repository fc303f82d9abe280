"""Branches to read in place of a layout's own, for `--branch` and for the variations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..._errors import SVfitError, suggest
from ...declared.inputs import CARTESIAN, POLAR
from ...settings.variations import TYPED_KEYS, require_own_leg
from ..formats.table import Table
from ..pairing.choosers import EVENT_ROLES, Chooser, Fixed
from .particles import Fields, Particle, leg_role
from .references import Reference, reference

_MET_FORMS = ({"met", "metphi"}, {"metx", "mety"})


class Use(NamedTuple):
    """A branch in a role. For a leg's role, None stands for whichever particle it goes with."""

    role: str
    particle: Particle | None
    source: Reference


class Changes(NamedTuple):
    legs: Mapping[tuple[int, str], Fields]  # by side and the particle's name
    event: Fields

    def references(self) -> list[Reference]:
        return [r for fields in (self.event, *self.legs.values()) for r in fields.values()]


def fields_after(side: int, particle: Particle, *changes: Changes) -> Fields:
    changed, kept = dict[str, Reference](), dict(particle.fields)
    for each in changes:
        changed |= each.legs.get((side, particle.name), {})
    if "e" in changed and "m" not in changed:
        kept.pop("m", None)
    if changed.keys() & set(CARTESIAN) and (kept | changed).keys() >= set(CARTESIAN):
        kept = {field: source for field, source in kept.items() if field not in POLAR}
    return kept | changed


def _owners(table: Table, chooser: Chooser, side: int, use: Use) -> Sequence[Particle]:
    """A list has an entry for each of a collection's; its name has to say whose."""
    chosen, source = chooser.suppliers(side), use.source
    if isinstance(chooser, Fixed) or source.element is not None:
        return chosen
    if not table.holds_lists(source.branch):
        return chosen
    owners = [particle for particle in chooser.particles if particle.owns(source.branch)]
    if len(fitting := [particle for particle in chosen if particle in owners or not owners]) != 1:
        raise SVfitError(
            f"leg {side + 1} is from {' or '.join(particle.name for particle in chosen)}, and "
            f"{source} does not go with exactly one of them; check the role {use.role}, or narrow "
            "the choice with --channel"
        )
    return fitting


def changes_of(table: Table, chooser: Chooser, uses: Iterable[Use]) -> Changes:
    legs: dict[tuple[int, str], Fields] = {}
    event = {}
    for use in uses:
        if not (where := leg_role(use.role)):
            event[use.role] = use.source
            continue
        side, field = where
        for particle in [use.particle] if use.particle else _owners(table, chooser, side, use):
            legs.setdefault((side, particle.name), {})[field] = use.source
    return Changes(legs, event)


def varied(
    table: Table, chooser: Chooser, nominal: Sequence[Use], variation: Mapping[str, Any]
) -> Changes:
    """A key of the variation's branches is a role, or a branch that the nominal fit reads."""
    label, uses = f"the variation '{variation['name']}'", []
    roles = {use.role for use in nominal}
    possible = roles | {"met", "metphi", "metx", "mety"}
    possible |= {f"{field}_{n}" for field in (*POLAR, "m") for n in (1, 2)}
    for key, text in variation.get("branches", {}).items():
        users = [use for use in nominal if use.source.branch == table.resolve(key)]
        if key not in possible and not users:
            known = [*TYPED_KEYS, *sorted(possible), *(use.source.branch for use in nominal)]
            raise SVfitError(
                f"{label} replaces '{key}', which the fit does not read from {table}. "
                f"{suggest(key, known)}"
            )
        source = reference(table, text, f"for {label}")
        users = [use._replace(source=source) for use in users]
        uses += [Use(key, None, source)] if key in possible else users
    require_own_leg(variation, {use.role for use in uses})
    changes = changes_of(table, chooser, uses)
    for form in _MET_FORMS:
        if form & changes.event.keys() and not form <= {*changes.event, *roles}:
            raise SVfitError(f"{label} must replace both {' and '.join(sorted(form))}")
    if not isinstance(chooser, Fixed) and changes.event.keys() & set(EVENT_ROLES):
        raise SVfitError(f"{label} would choose another pair; run that as a job of its own")
    if "decay_modes" in variation and not any("decayMode" in role for role in roles):
        raise SVfitError(
            f"{label} selects decay modes, but {table} has no branch for them; "
            "name it in the config"
        )
    return changes
