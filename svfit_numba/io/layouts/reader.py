"""Reading: from a mapping and a chunk of entries to the fit's columns, by role."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import INPUTS, LEG_INPUTS, LEG_TYPES, PION_INPUTS, POLAR, further_inputs
from ...diagnostics.tally import fitted_types, stated_types
from ...engine.columns import Inputs
from ...inputs.momenta import kinematics
from ...inputs.scales import factor_role
from ...numerics.lanes import Array
from ..pairing.choosers import EVENT_ROLES, Choice, Pick
from .changes import Changes
from .channels import decay_modes_from, leg_ids_from
from .mapping import BranchMap
from .particles import Fields
from .references import Chunk, single
from .scales import Scale
from .whole_tau_branches import read_pions


class Read(NamedTuple):
    inputs: Inputs
    extras: dict[str, Array]  # the outputs that need no fit
    choice: Choice


def one_object(columns: Mapping[str, Array]) -> Array:
    """Where both legs are the same, and not two placeholders."""
    same = [columns[f"{name}_1"] == columns[f"{name}_2"] for name in POLAR]
    return np.logical_and.reduce([*same, columns["pt_1"] > 0])


def _picked(mapped: BranchMap, chunk: Chunk, pick: Pick, fields: Fields) -> dict[str, Array]:
    def values_of(fields: Fields) -> dict[str, Array]:
        return {f: chunk.values(source, pick.rows, pick.position) for f, source in fields.items()}

    particle, table = pick.particle, mapped.table
    for source in () if mapped.fixed else fields.values():
        if source.element is None and table.holds_lists(source.branch):
            chunk.require_aligned(particle.momentum.branch, source.branch, table)
    values, own = values_of(fields), particle.fields
    values |= kinematics(values)
    if fields != own and "e" in own and "m" not in fields and fields["e"] == own["e"]:
        values["m"] = kinematics(values_of(own))["m"]  # another pT with the old energy is no mass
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
        (pick.rows, _picked(mapped, chunk, pick, mapped.fields(side, pick.particle, *changes)))
        for pick in choice.picks[side]
    ]
    stored = {field for particle in suppliers for field in mapped.fields(side, particle, *changes)}
    stored |= {*POLAR, *(["m"] if "e" in stored else [])}
    if "decayMode" in stored and any(particle.products for particle in suppliers):
        stored |= {item.name for item in PION_INPUTS}
    columns = {}
    for item in (*LEG_INPUTS, *further_inputs(fit.vertices, fit.spin)):
        if item.name in stored and mapped.fixed:
            columns[item.name] = single(picked[0][1][item.name])
        elif item.name in stored:  # a lepton's mass is not read, and zero passes the checks
            absent = 0 if item.name == "m" else item.absent
            column = columns[item.name] = np.full(chunk.size, absent, np.float32)
            for rows, values in picked:
                if item.name in values:
                    column[rows] = single(values[item.name])
    if choice.pdg_ids is not None:
        columns["pdgId"] = single(choice.pdg_ids[side])
    elif pdg_id := suppliers[0].pdg_id:
        columns["pdgId"] = np.full(chunk.size, pdg_id, np.float32)
    return {f"{field}_{side + 1}": column for field, column in columns.items()}


def _legs(mapped: BranchMap, chunk: Chunk, choice: Choice, *changes: Changes) -> dict[str, Array]:
    one, two = (_leg(mapped, chunk, choice, side, *changes) for side in (0, 1))
    absent = one_object(one | two)
    return one | two | {"no_pair": absent if choice.found is None else absent | ~choice.found}


def _of_event(chunk: Chunk, roles: Fields) -> dict[str, Array]:
    return {role: single(chunk.values(source)) for role, source in roles.items() if role in INPUTS}


def _factors(
    mapped: BranchMap, chunk: Chunk, choice: Choice, scale: Scale, nominal: Mapping[str, Array]
) -> dict[str, Array]:
    types = fitted_types(stated_types(nominal), mapped.config.fit.channel) if scale.lacking else []
    for side, refusal in scale.lacking.items():
        if np.any(
            (types[side] == LEG_TYPES[scale.variation["leg"]]) & (nominal[f"pt_{side + 1}"] > 0)
        ):
            raise SVfitError(refusal)
    return {factor_role(n): scale.factors(mapped.table, chunk, choice, n - 1) for n in (1, 2)}


def read(mapped: BranchMap, chunk: Chunk) -> Read:
    chooser, replaced, extras = mapped.chooser, {}, {}
    choice = chooser.choose(chunk)
    nominal = _legs(mapped, chunk, choice) | _of_event(chunk, mapped.met | mapped.vertex)
    for name, changes in mapped.varied.items():
        replaced[name], pairs = _of_event(chunk, changes.event), choice
        if other_pair := {role: b for role, b in changes.event.items() if role in EVENT_ROLES}:
            pairs = dataclasses.replace(chooser, event=chooser.event | other_pair).choose(chunk)
        if changes.legs or other_pair:
            replaced[name] |= _legs(mapped, chunk, pairs, changes)
        if name in mapped.scales:
            replaced[name] |= _factors(mapped, chunk, pairs, mapped.scales[name], nominal)
    if choice.positions is not None and choice.pdg_ids is not None:
        chosen = choice.pdg_ids.prod(axis=0), *choice.positions
        extras = dict(zip(EVENT_ROLES, chosen, strict=True))
    return Read(Inputs(nominal, replaced), extras, choice)
