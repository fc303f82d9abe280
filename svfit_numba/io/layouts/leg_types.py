"""What each leg is: an electron, a muon or a hadronic tau. All of that is decided here.

A type that is the same in every entry becomes the particle's `pdg_id`. One that varies comes from
its field `pdgId`, or from a channel branch. `--channel` reaches the fit's checks, which have the
last word.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import Curable, Guess
from ...declared.inputs import ELECTRON, LEG_TYPES, MUON, TAU, channel_of, leg_ids
from ...inputs.leg_types import JET_MASS, LIGHTEST_HADRON, type_by_mass
from ...numerics.lanes import Array
from ..config import Config
from ..formats.table import Table
from .channels import channel_in, type_in, types_allowed_by
from .particles import Particle
from .references import Chunk, Reference, reference

SAMPLE = 2000  # entries whose values suggest the legs or a channel
_NEARLY_ALL = 0.95  # of a leg's values must suit one type; with fewer, it may be a mixture
_RESONANT = 0.5  # two in three hadronic taus have more than one pion, and a lepton never has
_LETTERS = {"e": ELECTRON, "m": MUON}  # as in mPt and ePt


class Typed(NamedTuple):
    legs: Sequence[Particle]
    branch: Reference | None = None  # a channel branch that was found by its name
    guessed_from: str | None = None  # the name on which the types rest, if on nothing else


def _stored(table: Table, leg: Particle, field: str) -> Array:
    """In the first entries that have this leg."""
    if field not in leg.fields:
        return np.zeros(0)
    branches = [leg.fields[field].branch, leg.momentum.branch]
    chunk = Chunk(table.read([*dict.fromkeys(branches)], 0, SAMPLE))
    values, momenta = (chunk.lists(branch) for branch in branches)
    if not np.array_equal(values.counts, momenta.counts):
        return np.zeros(0)
    kept = momenta.content > 0 if "pt" in leg.fields else momenta.content != 0
    if isinstance(leg.element, int):
        starts = np.repeat(np.cumsum(values.counts) - values.counts, values.counts)
        kept &= np.arange(len(kept)) - starts == leg.element
    return values.content[kept]


def _share(condition: Array) -> float:
    return np.count_nonzero(condition) / max(len(condition), 1)


def _by_values(table: Table, leg: Particle) -> set[int]:
    """Each |pdgId| that nearly all of a leg's ids, masses or decay modes show."""
    ids, stored, modes = (_stored(table, leg, field) for field in ("pdgId", "m", "decayMode"))
    in_either_unit = (stored, stored / 1000)
    shown = {
        pdg_id
        for types in (abs(ids), *(type_by_mass(masses) % TAU for masses in in_either_unit))
        for pdg_id in (ELECTRON, MUON, TAU)
        if _share(types == pdg_id) > _NEARLY_ALL
    }
    for masses in in_either_unit:
        hadronic = _share((masses > LIGHTEST_HADRON) & (masses < JET_MASS)) > _NEARLY_ALL
        resonant = masses[type_by_mass(masses) == TAU]
        if hadronic and len(resonant) > _RESONANT * len(masses) and np.ptp(resonant) > 0:
            shown.add(TAU)
    if _share(modes >= 0) > _NEARLY_ALL and _share(modes > 0) > _RESONANT and np.ptp(modes) > 0:
        shown.add(TAU)
    return shown


def _clues(table: Table, leg: Particle) -> set[int]:
    """The types that its values show, or else its name."""
    return _by_values(table, leg) or {type_in(leg.name) or _LETTERS.get(leg.name, 0)} - {0}


def _shown_type(table: Table, leg: Particle) -> int:
    """Zero without a clue, and if the clues conflict."""
    clues = _clues(table, leg)
    return clues.pop() if len(clues) == 1 else 0


def corrected_channel(table: Table, legs: Sequence[Particle], by_mass: str) -> str:
    """For legs whose guessed types their masses contradict; empty if no channel can be offered.

    A leg whose type does not show had only the guess for it, which has just proved wrong.
    """
    shown = [_clues(table, leg) for leg in legs]
    return by_mass if shown == [{i} for i in leg_ids(by_mass)] else ""


def warning_about_names(table: Table, legs: Sequence[Particle], channel: str) -> str | None:
    """Where a leg's name is against the channel, and none of its values is for it."""
    if any("pdgId" in leg.fields for leg in legs):  # which can turn the legs round
        return None
    words = {ELECTRON: "an electron", MUON: "a muon", TAU: "a hadronic tau"}
    allowed = types_allowed_by([leg.name for leg in legs])
    against = [
        f"{leg.name} as {words[i]}"
        for leg, i, named in zip(legs, leg_ids(channel), allowed, strict=True)
        if named and i not in named and i not in _by_values(table, leg)
    ]
    text = f"the channel {channel} contradicts the legs' names: it fits {' and '.join(against)}"
    return f"{text}; check --channel, whose letters name the legs in order" if against else None


def looks_light(table: Table, leg: Particle) -> bool:
    """Good enough to put legs in order, but not to tell a channel."""
    shown = _shown_type(table, leg)
    return shown != TAU if shown else "tau" not in leg.name.lower()


def shown_channel(table: Table, legs: Sequence[Particle]) -> str:
    """Empty unless the types of both legs show."""
    first, second = (_shown_type(table, leg) for leg in (legs[0], legs[-1]))
    return channel_of(first, second) if first and second else ""


def _no_channel(table: Table, legs: Sequence[Particle]) -> Curable:
    shown = shown_channel(table, legs)
    stand_in = "".join("m" if looks_light(table, leg) else "t" for leg in (legs[0], legs[-1]))
    return Curable(
        f"{table} does not say what its legs are; give --channel (tt, mt, et, em, mm or ee). "
        "A wrong one gives wrong masses" + (f". The legs look like {shown}." if shown else "."),
        channel=Guess([shown] if shown else [], stand_in),
    )


def of_fixed_legs(
    table: Table, legs: Sequence[Particle], config: Config, roles: Collection[str]
) -> Typed:
    """`roles` are those whose branches the user or the layout names."""

    def guessed(ids: Sequence[int], source: str) -> Typed:
        typed = [dataclasses.replace(leg, pdg_id=i) for leg, i in zip(legs, ids, strict=True)]
        return Typed(typed, guessed_from=source)

    stored = ["pdgId" in leg.fields or f"pdgId_{n}" in roles for n, leg in enumerate(legs, 1)]
    if config.fit.channel or "channel" in roles or all(stored):
        return Typed(legs)
    by_name = [type_in(leg.name) for leg in legs]
    if all(known or pdg_id for known, pdg_id in zip(stored, by_name, strict=True)):
        return guessed(by_name, ",".join(leg.name for leg in legs))
    if channel := channel_in(table.name):
        return guessed(leg_ids(channel), table.name)
    if branch := table.find(["channel"]):
        return Typed(legs, Reference(branch))
    raise _no_channel(table, legs)


def of_collections(
    table: Table, particles: Sequence[Particle], config: Config, stated: Mapping[str, str]
) -> list[Particle]:
    """`stated` has the layout's word for some: a type, or the branch that holds it."""
    typed = []
    for side, particle in enumerate(particles):
        kind, fields = stated.get(particle.name), particle.fields
        pdg_id = LEG_TYPES.get(kind, 0) if kind else type_in(particle.name)
        if kind and not pdg_id:
            branch = table.find([kind]) or kind
            fields = fields | {"pdgId": reference(table, branch, f"the type of {particle.name}")}
        elif not pdg_id and "pdgId" not in fields:
            if not config.fit.channel:
                raise _no_channel(table, particles)
            pdg_id = leg_ids(config.fit.channel)[side]
        typed.append(dataclasses.replace(particle, pdg_id=pdg_id, fields=fields))
    return typed
