"""Branches to read in place of a layout's own, for `--branch` and for the variations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..._errors import SVfitError, suggest
from ...declared.inputs import MET_FORMS
from ...inputs.momenta import after_replacing
from ...settings.variations import DIFFERENCES, MOVABLE, TYPED_KEYS, label_of, require_own_leg
from ..formats.table import Table
from ..pairing.choosers import EVENT_ROLES, Chooser, Fixed
from .jets import Jets
from .particles import Fields, Particle, leg_role
from .references import Reference, reference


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


class Varied(NamedTuple):
    """What one variation reads."""

    replaced: Changes
    differences: Mapping[str, Changes]  # by "add" and "subtract"

    def references(self) -> list[Reference]:
        return [
            r for each in (self.replaced, *self.differences.values()) for r in each.references()
        ]


def fields_after(side: int, particle: Particle, *changes: Changes) -> Fields:
    changed = dict[str, Reference]()
    for each in changes:
        changed |= each.legs.get((side, particle.name), {})
    return after_replacing(particle.fields, changed)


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


def _uses(
    table: Table, nominal: Sequence[Use], branches: Mapping[str, str], label: str, replaces: bool
) -> list[Use]:
    """A key of `branches` is a role, or a branch that the nominal fit reads."""
    readers = [use for use in nominal if replaces or use.role in MOVABLE]
    possible, uses = {*MOVABLE, *(use.role for use in readers)}, []
    for key, text in branches.items():
        users = [use for use in readers if use.source.branch == table.resolve(key)]
        if key not in possible and not users:
            known = [*TYPED_KEYS, *sorted(possible), *(use.source.branch for use in readers)]
            problem = (
                f"replaces '{key}', which the fit does not read"
                if replaces
                else f"moves '{key}', which is no pT, angle, mass or MET that the fit reads"
            )
            raise SVfitError(f"{label} {problem} from {table}. {suggest(key, known)}")
        source = reference(table, text, f"for {label}")
        users = [use._replace(source=source) for use in users]
        uses += [Use(key, None, source)] if key in possible else users
    return uses


def varied(
    table: Table,
    chooser: Chooser,
    nominal: Sequence[Use],
    variation: Mapping[str, Any],
    jets: Jets | None,
) -> Varied:
    label, roles = label_of(variation["name"]), {use.role for use in nominal}
    given = variation.get("branches", {})
    of_jets = [key for key in given if jets and jets.roles_for(table, key)]
    of_legs = {use.source.branch for use in nominal}  # in Delphes, a jet can be either
    kept = {
        key: x for key, x in given.items() if key not in of_jets or table.resolve(key) in of_legs
    }
    variation = {**variation, "branches": kept} if given else variation
    uses = {
        key: _uses(table, nominal, variation.get(key, {}), label, key == "branches")
        for key in ("branches", *DIFFERENCES)
    }
    require_own_leg(
        variation,
        {use.role for each in uses.values() for use in each} | {"jet_pt_1" for _ in of_jets},
    )
    changes = changes_of(table, chooser, uses["branches"])
    for form in map(set, MET_FORMS):
        if form & changes.event.keys() and not form <= {*changes.event, *roles}:
            raise SVfitError(f"{label} must replace both {' and '.join(sorted(form))}")
    if not isinstance(chooser, Fixed) and changes.event.keys() & set(EVENT_ROLES):
        raise SVfitError(f"{label} would choose another pair; run that as a job of its own")
    if "decay_modes" in variation and not any("decayMode" in role for role in roles):
        raise SVfitError(
            f"{label} selects decay modes, but {table} has no branch for them; "
            "name it in the config"
        )
    moved = {key: changes_of(table, chooser, uses[key]) for key in DIFFERENCES if uses[key]}
    return Varied(changes, moved)
