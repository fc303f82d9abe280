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

from ..._errors import Curable
from ...declared.inputs import ELECTRON, LEG_TYPES, MUON, TAU, channel_of, leg_ids
from ...diagnostics.tally import type_by_mass
from ...numerics.lanes import Array
from ..config import Config
from ..formats.table import Table
from .channels import channel_in, type_in
from .particles import Particle
from .references import Chunk, Reference, reference

_SAMPLE = 2000  # entries whose masses suggest a channel
_LETTERS = {"e": ELECTRON, "m": MUON}  # as in mPt and ePt


class Typed(NamedTuple):
    legs: Sequence[Particle]
    branch: Reference | None = None  # a channel branch that was found by its name
    guessed_from: str | None = None  # the name on which the types rest, if on nothing else


def _likely_type(table: Table, leg: Particle) -> int:
    def stored(field: str) -> Array:
        branches = [leg.fields[field].branch] if field in leg.fields else []
        chunks = (Chunk(table.read([name], 0, _SAMPLE)).lists(name).content for name in branches)
        return next(chunks, np.zeros(0))

    ids, masses = abs(stored("pdgId")), stored("m")  # the masses' units may be wrong too
    stated = np.where(np.isin(ids, (ELECTRON, MUON, TAU)), ids, 0).astype(int)
    for types in (stated, type_by_mass(masses), type_by_mass(masses / 1000)):
        if np.count_nonzero(types) > len(types) / 2:
            return int(np.bincount(types[types > 0]).argmax())
    modes, by_name = stored("decayMode"), type_in(leg.name) or _LETTERS.get(leg.name, 0)
    light = "lep" in leg.name.lower() or np.count_nonzero(modes < 0) > len(modes) / 2
    return by_name or (MUON if light else TAU)


def no_channel(table: Table, legs: Sequence[Particle]) -> Curable:
    guess = channel_of(*(_likely_type(table, leg) for leg in legs))
    return Curable(
        f"{table} does not say what its legs are; give --channel (tt, mt, et, em, mm or ee). "
        f"A wrong one gives wrong masses, and {guess} is only a guess.",
        channel=guess,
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
    raise no_channel(table, legs)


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
                raise no_channel(table, particles)
            pdg_id = leg_ids(config.fit.channel)[side]
        typed.append(dataclasses.replace(particle, pdg_id=pdg_id, fields=fields))
    return typed
