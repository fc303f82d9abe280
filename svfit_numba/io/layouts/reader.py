"""From a layout's branches to the fit's columns, with `--branch` and the variations applied."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._errors import SVfitError, suggest
from ...api.momenta import kinematics
from ...declared.inputs import (
    CARTESIAN,
    ELECTRON,
    INPUTS,
    LEG_INPUTS,
    MUON,
    PION_INPUTS,
    POLAR,
    WHOLE_TAU_INPUTS,
    further_inputs,
    leg_ids,
)
from ...engine.columns import Inputs
from ...numerics.lanes import Array
from ..formats.table import Arrays
from . import pairing
from .channels import decoded, ids_from_channels
from .layout import Layout
from .particles import Fields, Particle, leg_role
from .references import Chunk, Reference, reference, single
from .whole_tau_branches import read_pions

_POSITION_TYPES = dict.fromkeys(("channel", "index_1", "index_2"), "int32")
_UNLISTED = {item.name for item in WHOLE_TAU_INPUTS} - {"IPx", "SVx", "pion1_pt"}  # for brevity
_MET_FORMS = ({"met", "metphi"}, {"metx", "mety"})


@dataclasses.dataclass
class Changes:
    """Branches to read in place of the layout's own."""

    legs: dict[tuple[int, str], Fields]  # by side and the particle's name
    event: dict[str, Reference]

    def references(self) -> list[Reference]:
        return [
            *self.event.values(),
            *(r for fields in self.legs.values() for r in fields.values()),
        ]


class Reader:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.table, self.config = layout, layout.table, layout.config
        self.nominal = Changes({}, {})
        for role, source in layout.named.items():
            if where := leg_role(role):
                self._change_leg(self.nominal, *where, source)
        self.varied = {item["name"]: self._changes(item) for item in self.config.fit.variations}

    def _change_leg(self, changes: Changes, side: int, field: str, source: Reference) -> None:
        """A list has an entry for each of a collection's; its name has to say whose."""
        chosen = self.layout.suppliers(side)
        if (
            not self.layout.fixed
            and source.element is None
            and self.table.holds_lists(source.branch)
        ):
            owners = [
                particle for particle in self.layout.particles if particle.owns(source.branch)
            ]
            chosen = [particle for particle in chosen if particle in owners or not owners]
            if len(chosen) != 1:
                names = " or ".join(particle.name for particle in self.layout.suppliers(side))
                raise SVfitError(
                    f"leg {side + 1} is from {names}, and {source} does not go with exactly one of "
                    f"them; check the role {field}_{side + 1}, or narrow the choice with --channel"
                )
        for particle in chosen:
            changes.legs.setdefault((side, particle.name), {})[field] = source

    def fields(self, side: int, particle: Particle, changes: Changes | None = None) -> Fields:
        key = side, particle.name
        changed = self.nominal.legs.get(key, {}) | (changes.legs.get(key, {}) if changes else {})
        kept = dict(particle.fields)
        if "e" in changed and "m" not in changed:
            kept.pop("m", None)
        if changed.keys() & set(CARTESIAN) and (kept | changed).keys() >= set(CARTESIAN):
            kept = {field: source for field, source in kept.items() if field not in POLAR}
        return kept | changed

    def roles(self) -> Iterator[tuple[str, Particle | None, Reference]]:
        """All that the nominal fit reads."""
        for side in (0, 1):
            for particle in self.layout.suppliers(side):
                for field, source in self.fields(side, particle).items():
                    yield f"{field}_{side + 1}", particle, source
        for role, source in (self.layout.met | self.layout.vertex | self.layout.event).items():
            yield role, None, source

    def _changes(self, variation: Mapping[str, Any]) -> Changes:
        changes, label = Changes({}, {}), f"the variation '{variation['name']}'"
        read = list(self.roles())
        possible = {role for role, _, _ in read} | {"met", "metphi", "metx", "mety"}
        possible |= {f"{field}_{n}" for field in (*POLAR, "m") for n in (1, 2)}
        for key, text in variation.get("branches", {}).items():
            source, branch = reference(self.table, text, f"for {label}"), self.table.resolve(key)
            users = [(role, particle) for role, particle, found in read if found.branch == branch]
            if key not in possible and not users:
                known = suggest(key, [*sorted(possible), *(found.branch for _, _, found in read)])
                raise SVfitError(
                    f"{label} replaces '{key}', which the fit does not read from "
                    f"{self.table}. {known}"
                )
            for role, particle in [(key, None)] if key in possible else users:
                if not (where := leg_role(role)):
                    changes.event[role] = source
                elif particle is None:
                    self._change_leg(changes, *where, source)
                else:
                    changes.legs.setdefault((where[0], particle.name), {})[where[1]] = source
        for form in _MET_FORMS:
            if form & changes.event.keys() and not form <= {*changes.event, *self.layout.met}:
                raise SVfitError(f"{label} must replace both {' and '.join(sorted(form))}")
        if not self.layout.fixed and changes.event.keys() & _POSITION_TYPES.keys():
            raise SVfitError(f"{label} would choose another pair; run that as a job of its own")
        if "decay_modes" in variation and not any("decayMode" in role for role, _, _ in read):
            raise SVfitError(
                f"{label} selects decay modes, but {self.table} has no branch for them; "
                "name it in the config"
            )
        return changes

    @property
    def branches(self) -> list[str]:
        layout = self.layout
        sources = [source for _, _, source in self.roles()]
        for particle in layout.particles:
            sources += [*particle.fields.values(), *(particle.products or {}).values()]
            sources += [particle.element] if isinstance(particle.element, Reference) else []
        sources += [source for changes in self.varied.values() for source in changes.references()]
        names = [branch for source in sources for branch in source.branches]
        return list(dict.fromkeys([*names, *(layout.rule.branches if layout.rule else ())]))

    @property
    def extra_types(self) -> dict[str, str]:
        """The outputs beside the fit's."""
        return {} if self.layout.fixed else dict(_POSITION_TYPES)

    def _channel_ids(self, chunk: Chunk, event: Mapping[str, Reference]) -> Array | None:
        if "channel" not in event:
            return None
        return ids_from_channels(chunk, event["channel"], self.layout.channel_codes)

    def choose(self, chunk: Chunk, changes: Changes | None = None) -> pairing.Choice:
        layout, event = self.layout, self.layout.event | (changes.event if changes else {})
        if layout.rule:
            return layout.rule.choose(chunk, layout.leg_codes)
        ids = self._channel_ids(chunk, event)
        if layout.fixed:
            legs = [
                dataclasses.replace(leg, element=event.get(f"index_{n}", leg.element))
                for n, leg in enumerate(layout.particles, 1)
            ]
            return pairing.as_stored(chunk, legs)._replace(pdg_ids=ids)
        if ids is None or self.config.fit.channel:
            ids = np.repeat(np.array(leg_ids(layout.channels[0]))[:, None], chunk.size, axis=1)
        return pairing.by_index(chunk, layout.particles, ids, [event["index_1"], event["index_2"]])

    def _picked(
        self, chunk: Chunk, side: int, pick: pairing.Pick, changes: Changes | None
    ) -> dict[str, Array]:
        def read(fields: Fields) -> dict[str, Array]:
            return {
                f: chunk.values(source, pick.rows, pick.position) for f, source in fields.items()
            }

        own, fields = pick.particle.fields, self.fields(side, pick.particle, changes)
        for source in () if self.layout.fixed else fields.values():
            if source.element is None and self.table.holds_lists(source.branch):
                chunk.require_aligned(pick.particle.momentum.branch, source.branch, self.table)
        values = read(fields)
        values |= kinematics(values)
        if fields != own and "e" in own and "m" not in fields and fields["e"] == own["e"]:
            values["m"] = kinematics(read(own))["m"]  # another pT with the old energy is no mass
        if pick.particle.products and "decayMode" in values:
            pions = read_pions(
                chunk, pick.particle.products, pick.rows, pick.position, values["decayMode"]
            )
            values = pions | values
        if "pdgId" in values and self.layout.leg_codes:
            values["pdgId"] = decoded(values["pdgId"], self.layout.leg_codes)
        return values

    def _legs(
        self, chunk: Chunk, choice: pairing.Choice, changes: Changes | None
    ) -> dict[str, Array]:
        columns = {}
        for side, picks in enumerate(choice.picks):
            picked = [(pick.rows, self._picked(chunk, side, pick, changes)) for pick in picks]
            stored = {f for p in self.layout.suppliers(side) for f in self.fields(side, p, changes)}
            stored |= {*POLAR, *(["m"] if "e" in stored else [])}
            if "decayMode" in stored and any(p.products for p in self.layout.suppliers(side)):
                stored |= {item.name for item in PION_INPUTS}
            read = *LEG_INPUTS, *further_inputs(self.config.fit.vertices, self.config.fit.spin)
            for item in (item for item in read if item.name in stored):
                if self.layout.fixed:
                    column = single(picked[0][1][item.name])
                else:  # a lepton's mass is not read, and zero passes the checks
                    column = np.full(chunk.size, 0 if item.name == "m" else item.absent, np.float32)
                    for rows, values in picked:
                        if item.name in values:
                            column[rows] = single(values[item.name])
                columns[f"{item.name}_{side + 1}"] = column
            if choice.pdg_ids is not None:
                columns[f"pdgId_{side + 1}"] = single(choice.pdg_ids[side])
            elif pdg_id := picks[0].particle.pdg_id:
                columns[f"pdgId_{side + 1}"] = np.full(chunk.size, pdg_id, np.float32)
        absent = one_object(columns)
        return columns | {"no_pair": absent if choice.found is None else absent | ~choice.found}

    def convert(self, arrays: Arrays) -> tuple[Inputs, dict[str, Array]]:
        """The fit's inputs, and the outputs that need no fit."""
        chunk = Chunk(arrays)
        choice = self.choose(chunk)

        def met(roles: Mapping[str, Reference]) -> dict[str, Array]:
            return {r: single(chunk.values(source)) for r, source in roles.items() if r in INPUTS}

        replaced = {}
        for name, changes in self.varied.items():
            repaired = bool(changes.event.keys() & _POSITION_TYPES.keys())
            replaced[name] = met(changes.event)
            if changes.legs or repaired:
                pairs = self.choose(chunk, changes) if repaired else choice
                replaced[name] |= self._legs(chunk, pairs, changes)
        extras = {}
        if choice.positions is not None and choice.pdg_ids is not None:
            chosen = choice.pdg_ids.prod(axis=0), *choice.positions
            extras = dict(zip(_POSITION_TYPES, chosen, strict=True))
        return Inputs(
            self._legs(chunk, choice, None) | met(self.layout.met | self.layout.vertex), replaced
        ), extras

    def describe(self) -> list[str]:
        layout, resolution = self.layout, self.config.fit.met_resolution
        lines = [] if self.config.files.legs else [f"layout: {layout.name}"]
        if layout.fixed:
            source = layout.guessed_from or layout.event.get("channel") or "the pdgIds"
            lines.append(f"channel: {self.config.fit.channel or f'from {source}'}")
        else:
            indices = f"{layout.event.get('index_1')} and {layout.event.get('index_2')}"
            lines.append(
                f"pairs ({' '.join(layout.channels)}) of "
                f"{', '.join(p.name for p in layout.particles)} "
                f"by {'the pair rule' if layout.rule else indices}"
            )
        for side in (0, 1):
            for particle in layout.suppliers(side):
                fields = self.fields(side, particle)
                names = " ".join(
                    str(source) for field, source in fields.items() if field not in _UNLISTED
                )
                names += "" if particle.element is None else f", at position {particle.element}"
                told = leg_ids(channel)[side] if (channel := self.config.fit.channel) else 0
                weighed = fields.keys() & {"m", "e"} or (particle.pdg_id or told) in (
                    ELECTRON,
                    MUON,
                )
                lines.append(
                    f"leg {side + 1}: {names}"
                    + ("" if weighed else " (no mass: a tau's is marginalised)")
                )
        note = f", with a resolution of {resolution} GeV" if resolution else ""
        sources = [*layout.vertex.values()][:1] + [
            p.products["pt"] for p in layout.particles if p.products
        ]
        lines += [f"also: {' and '.join(map(str, sources))}, with their kin"] * bool(sources)
        return [*lines, f"MET: {' '.join(map(str, layout.met.values()))}{note}"]


def one_object(columns: Mapping[str, Array]) -> Array:
    """Where both legs are the same, and not two placeholders."""
    same = [columns[f"{name}_1"] == columns[f"{name}_2"] for name in POLAR]
    return np.logical_and.reduce([*same, columns["pt_1"] > 0])
