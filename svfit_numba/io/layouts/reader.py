"""Reading: from a mapping and a chunk of entries to the fit's columns, by role."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...declared.inputs import INPUTS, LEG_INPUTS, PION_INPUTS, POLAR, further_inputs
from ...inputs.differences import difference_role
from ...inputs.leg_types import CHANNEL
from ...inputs.momenta import in_polar_form, single
from ...inputs.scales import field_role
from ...inputs.settled import Inputs, settled
from ...numerics.lanes import Array
from ..pairing.choosers import EVENT_ROLES, Choice, Pick
from .changes import Changes
from .channels import decay_modes_from, leg_ids_from
from .jets import read_jets
from .mapping import BranchMap
from .particles import Fields
from .references import Chunk, Rows
from .whole_tau_branches import read_pions


class Read(NamedTuple):
    inputs: Inputs
    extras: dict[str, Array]  # the outputs that need no fit
    choice: Choice


def values_of(mapped: BranchMap, chunk: Chunk, pick: Pick, fields: Fields) -> dict[str, Array]:
    """Of the objects that were picked."""
    for source in fields.values():
        listed = source.element is None and mapped.table.holds_lists(source.branch)
        if listed and not mapped.fixed:
            chunk.require_aligned(pick.particle.momentum.branch, source.branch, mapped.table)
    return {f: chunk.values(source, pick.rows, pick.position) for f, source in fields.items()}


def _spread(size: int, picked: Sequence[tuple[Rows, Array]], absent: float, kind: Any) -> Array:
    """One column, from the values of each particle that the leg is in some events."""
    if len(picked) == 1 and isinstance(picked[0][0], slice):
        return picked[0][1]
    column = np.full(size, absent, kind)
    for rows, values in picked:
        column[rows] = values
    return column


def picked_leg(
    mapped: BranchMap, chunk: Chunk, pick: Pick, side: int, *changes: Changes
) -> dict[str, Array]:
    particle = pick.particle
    fields, before = mapped.fields(side, particle, *changes), None
    if "e" in fields and "m" not in fields:  # then the mass depends on what was replaced, and when
        earlier = (particle.original, particle.fields, mapped.fields(side, particle))
        for stage in (stage for stage in earlier if stage and stage != fields):
            stored = values_of(mapped, chunk, pick, stage)
            before = stored | in_polar_form(stored, before)
    values = in_polar_form(values_of(mapped, chunk, pick, fields), before)
    if "pdgId" in values and (codes := mapped.framework["leg_codes"]):
        values["pdgId"] = leg_ids_from(values["pdgId"], codes)
    if "decayMode" in values and (codes := mapped.framework["decay_mode_codes"]):
        values["decayMode"] = decay_modes_from(values["decayMode"], codes)
    if particle.products and "decayMode" in values:
        modes = values["decayMode"]
        values = read_pions(chunk, particle.products, pick.rows, pick.position, modes) | values
    return values


def _leg(
    mapped: BranchMap, chunk: Chunk, choice: Choice, side: int, *changes: Changes
) -> dict[str, Array]:
    fit, suppliers = mapped.config.fit, mapped.chooser.suppliers(side)
    picked = [
        (pick.rows, picked_leg(mapped, chunk, pick, side, *changes)) for pick in choice.picks[side]
    ]
    stored = {field for particle in suppliers for field in mapped.fields(side, particle, *changes)}
    stored |= {*POLAR, *(["m"] if "e" in stored else [])}
    if "decayMode" in stored and any(particle.products for particle in suppliers):
        stored |= {item.name for item in PION_INPUTS}
    columns = {}
    for item in (*LEG_INPUTS, *further_inputs(fit.vertices, fit.spin)):
        if item.name in stored:
            absent = 0 if item.name == "m" else item.absent  # a lepton's mass is not read
            found = [(rows, single(x[item.name])) for rows, x in picked if item.name in x]
            columns[item.name] = _spread(chunk.size, found, absent, np.float32)
    if choice.pdg_ids is not None:
        columns[CHANNEL if mapped.fixed else "pdgId"] = single(choice.pdg_ids[side])
    elif pdg_id := suppliers[0].pdg_id:
        columns["pdgId"] = np.full(chunk.size, pdg_id, np.float32)
    return {f"{field}_{side + 1}": column for field, column in columns.items()}


def _legs(mapped: BranchMap, chunk: Chunk, choice: Choice, *changes: Changes) -> dict[str, Array]:
    one, two = (_leg(mapped, chunk, choice, side, *changes) for side in (0, 1))
    return one | two | ({} if choice.found is None else {"no_pair": ~choice.found})


def _of_event(chunk: Chunk, roles: Fields) -> dict[str, Array]:
    return {role: single(chunk.values(source)) for role, source in roles.items() if role in INPUTS}


def _further(
    mapped: BranchMap, chunk: Chunk, picks: Sequence[Pick], sources: Mapping[str, Fields]
) -> dict[str, Array]:
    """Fields of one leg beside those that the fit reads. `sources` are by the particle's name, and
    a particle that is not among them has zeros."""
    picked = [
        (p.rows, values_of(mapped, chunk, p, sources.get(p.particle.name, {}))) for p in picks
    ]
    return {
        name: _spread(chunk.size, [(rows, x[name]) for rows, x in picked if name in x], 0, float)
        for name in {name for fields in sources.values() for name in fields}
    }


def _brought(mapped: BranchMap, chunk: Chunk, choice: Choice, name: str) -> dict[str, Array]:
    """The columns that a variation reads."""
    (changes, differences), chooser = mapped.varied[name], mapped.chooser
    columns = _of_event(chunk, changes.event)
    if other_pair := {role: b for role, b in changes.event.items() if role in EVENT_ROLES}:
        choice = dataclasses.replace(chooser, event=chooser.event | other_pair).choose(chunk)
    if changes.legs or other_pair:
        columns |= _legs(mapped, chunk, choice, changes)
    for key, moved in differences.items():
        steps = {role: chunk.values(source) for role, source in moved.event.items()}
        for side, picks in enumerate(choice.picks):
            sources = {particle: x for (s, particle), x in moved.legs.items() if s == side}
            found = _further(mapped, chunk, picks, sources)
            steps |= {f"{field}_{side + 1}": values for field, values in found.items()}
        columns |= {difference_role(key, role): values for role, values in steps.items()}
    for side, picks in enumerate(choice.picks if name in mapped.scales else ()):
        found = _further(mapped, chunk, picks, mapped.scales[name].sources[side])
        columns |= {field_role(field, side + 1): values for field, values in found.items()}
    return columns


def read(mapped: BranchMap, chunk: Chunk) -> Read:
    """`chunk` is from `with_corrections`, so the pair is chosen among the corrected objects."""
    choice, extras, chunk = mapped.chooser.choose(chunk), {}, chunk.as_stored()
    nominal = _legs(mapped, chunk, choice) | _of_event(chunk, mapped.met | mapped.vertex)
    brought = {name: _brought(mapped, chunk, choice, name) for name in mapped.varied}
    indices: dict[str, Array] = {}
    if mapped.jets:
        of_jets, more, indices = read_jets(
            mapped.jets, chunk, mapped.table, nominal, mapped.config.fit.per_gev("pt_1")
        )
        nominal |= of_jets
        brought |= {name: brought.get(name, {}) | columns for name, columns in more.items()}
    inputs = settled(
        Inputs(nominal, brought),
        mapped.config.fit,
        lambda variation, n, _: mapped.scales[variation["name"]].lacking[n - 1],
    )
    if choice.positions is not None and choice.pdg_ids is not None:
        chosen = choice.pdg_ids.prod(axis=0), *choice.positions
        extras = dict(zip(EVENT_ROLES, chosen, strict=True))
    return Read(inputs, extras | indices, choice)
