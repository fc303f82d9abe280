"""Deciding, from names alone, which branches of a tree are the legs and the MET."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from ..._errors import SVfitError, suggest
from ...declared.inputs import (
    CARTESIAN,
    CHARGE,
    ELECTRON,
    IMPACT_INPUTS,
    LEG_TYPES,
    MET_ROLES,
    MUON,
    POLAR,
    TAU,
    WHOLE_TAU_INPUTS,
    further_inputs,
    leg_ids,
    superseded,
)
from ..config import Config
from ..formats.table import Table
from . import find_met, frameworks
from .channels import channel_in
from .detection import detect, survey_of
from .pairing import RULE_CHANNELS, PairRule, unknown_collections
from .particles import Particle, fields_of_side, find_particle, has_momentum
from .references import Reference, reference
from .whole_tau_branches import primary_vertex, products_of

_EVENT_ROLES = ("channel", "index_1", "index_2")
_LEPTON_FIELDS = (
    *POLAR,
    *CARTESIAN,
    "charge",
    *(item.name for item in IMPACT_INPUTS),
)  # their mass is known, and they have no mode


class Layout:
    """The particles of one tree that can be legs, how a pair is chosen, and the MET."""

    def __init__(self, table: Table, config: Config, met_name: str | None = None) -> None:
        """`met_name` repeats the choice that was made for an earlier file."""
        self.table, self.config, files = table, config, config.files
        generic = frameworks.GENERIC, frameworks.known()[frameworks.GENERIC]
        self.name, self.framework = detect(table, config) or generic
        self.channel_codes = self.framework.get("channel_codes", {}) | files.channel_codes
        self.leg_codes = self.framework.get("leg_codes", {}) | files.leg_codes
        self.doubts: list[str] = []
        self.guessed_from: str | None = None  # the name, if the legs' types rest on nothing else
        self.rule: PairRule | None = None
        self.named = {
            key: reference(table, text, f"for {key}") for key, text in files.branches.items()
        }
        self.usual = self._framework_branches()
        given = self.usual | self.named
        self.event = {role: given[role] for role in _EVENT_ROLES if role in given}

        specs = files.legs or self.framework.get("legs")
        self.particles = self._legs(specs) if specs else self._collections()
        lists = all(self._is_list(particle) for particle in self.particles)
        self.fixed = bool(specs) and not (files.legs and lists)
        if self.fixed:
            self._settle_types()
        else:
            self._settle_pairing(one_from_each=bool(specs) and len(self.particles) == 2)
        if not self.rule and (files.nanoaod or files.set_aside_z):
            self.doubts.append("no pair rule runs on this layout, so its settings have no effect")

        usual = {} if files.met else {r: b for r, b in self.usual.items() if r in MET_ROLES}
        met = superseded(usual, {r: b for r, b in self.named.items() if r in MET_ROLES})
        self.met_name = met_name or find_met.choose_met(
            table, config, met, self.framework.get("met")
        )
        self.met = find_met.met_roles(table, config, self.met_name, met)
        self.vertex = primary_vertex(table, self.named) if config.fit.vertices else {}
        for key in self.named.keys() - set(frameworks.ROLES):
            self._replace_throughout(key)

    def _framework_branches(self) -> dict[str, Reference]:
        """Those that the file has. With other legs, those of the framework's own do not apply."""
        found = {}
        for role, text in self.framework.get("branches", {}).items():
            if role in MET_ROLES or self.config.files.legs in (None, self.framework.get("legs")):
                with contextlib.suppress(SVfitError):
                    found[role] = reference(self.table, text, role)
        return found

    def _is_list(self, particle: Particle) -> bool:
        return particle.element is None and self.table.holds_lists(particle.momentum.branch)

    def _find(self, spec: str | Sequence[str]) -> Particle:
        particle = find_particle(self.table, spec)
        fit = self.config.fit
        unused = set(WHOLE_TAU_INPUTS) - {CHARGE, *further_inputs(fit.vertices, fit.spin)}
        for field in (*self.framework.get("ignore", ()), *(item.name for item in unused)):
            particle.fields.pop(field, None)
        particle.products = products_of(self.table, particle) if fit.whole_tau else None
        return particle

    def _legs(self, specs: Sequence[Any]) -> list[Particle]:
        legs = [self._find(spec) for spec in specs]
        for n, leg in enumerate(legs, 1):
            usual, named = (fields_of_side(given, n - 1) for given in (self.usual, self.named))
            leg.fields |= usual
            if not has_momentum(leg.fields):
                leg.fields |= named
            if not has_momentum(leg.fields):
                raise self._no_leg(n, leg)
            if f"index_{n}" in self.event:
                leg.element = self.event[f"index_{n}"]
            if (
                leg.element is not None
                and self.config.files.legs
                and not self.table.holds_lists(leg.momentum.branch)
            ):
                raise SVfitError(f"{leg.name} of {self.table} is not a list; give it no position")
        return legs

    def _no_leg(self, n: int, leg: Particle) -> SVfitError:
        find_met.refuse_ingredients(self.table)  # naming the legs would not help
        if leg.fields.keys() & set(POLAR) and not self.config.files.legs:
            role = next(f"{name}_{n}" for name in POLAR if name not in leg.fields)
            used = {
                found.branch
                for spec in self.framework["legs"]
                for found in self._find(spec).fields.values()
            }
            near = suggest(role, [branch for branch in self.table.branches if branch not in used])
            return SVfitError(
                f"{self.table} has no branch '{role}'. {near + ' ' if near.endswith('?') else ''}"
                f"Name it with --branch {role}=NAME, or under [branches] in a config."
            )
        chosen = self.config.files.legs or self.config.files.layout
        problem = f"no object '{leg.name}' with a momentum" if chosen else "no layout that is known"
        return SVfitError(
            f"{self.table} has {problem}. {survey_of(self.table)} Name the two legs with "
            "--legs A,B, or their branches with --branch pt_1=NAME and its kin."
        )

    def _collections(self) -> list[Particle]:
        found = []
        for name, kind in self.framework["collections"].items():
            particle = self._find(name)
            if has_momentum(particle.fields):
                particle.pdg_id = LEG_TYPES.get(kind, 0)
                if not particle.pdg_id:
                    particle.fields["pdgId"] = reference(self.table, kind, f"the type of {name}")
                found.append(particle)
        if not found:
            raise self._no_leg(1, self._find(next(iter(self.framework["collections"]))))
        return found

    def _settle_types(self) -> None:
        """For two fixed legs; afterwards their `pdg_id` is zero unless it is to be used."""
        stated = [leg.pdg_id for leg in self.particles]
        stored = all(
            "pdgId" in leg.fields or f"pdgId_{n}" in self.named
            for n, leg in enumerate(self.particles, 1)
        )
        for leg in self.particles:
            leg.pdg_id = 0
        if self.config.fit.channel or "channel" in self.event or stored:
            return
        if all(
            pdg_id or "pdgId" in leg.fields
            for pdg_id, leg in zip(stated, self.particles, strict=True)
        ):
            self.guessed_from = ",".join(leg.name for leg in self.particles)
        elif channel := channel_in(self.table.name):
            self.guessed_from, stated = self.table.name, list(leg_ids(channel))
        elif branch := self.table.find(["channel"]):
            self.event["channel"] = Reference(branch)
            return
        else:
            raise self._no_channel()
        for pdg_id, leg in zip(stated, self.particles, strict=True):
            leg.pdg_id = pdg_id

    def _no_channel(self) -> SVfitError:
        return SVfitError(
            f"{self.table} does not say what its legs are; give --channel (tt, "
            "mt, et, em, mm or ee)"
        )

    def _type_own_collections(self) -> None:
        """For collections that `--legs` names."""
        channel, stated = self.config.fit.channel, self.framework.get("collections", {})
        for side, particle in enumerate(self.particles):
            kind = stated.get(particle.name, "")
            if kind and kind not in LEG_TYPES:
                particle.fields["pdgId"] = reference(self.table, kind, "a type")
            particle.pdg_id = LEG_TYPES.get(kind, particle.pdg_id)
            if not particle.pdg_id and "pdgId" not in particle.fields:
                if not channel:
                    raise self._no_channel()
                particle.pdg_id = leg_ids(channel)[side]
        one, two = self.particles
        if one.momentum == two.momentum:
            if one.pdg_id != two.pdg_id:
                raise SVfitError(
                    f"{one.name} does not say which of its entries is which leg; give their "
                    f"positions, as --legs '{one.name}[0],{one.name}[1]'"
                )
            self.particles.pop()

    def _settle_pairing(self, one_from_each: bool) -> None:
        channel, own = self.config.fit.channel, bool(self.config.files.legs)
        if own:
            self._type_own_collections()
        rule = dict(self.framework.get("nanoaod", {}))
        for key, value in self.config.files.nanoaod.items():
            rule[key] = rule.get(key, {}) | value if isinstance(value, Mapping) else value
        for name in unknown_collections(self.config.files.nanoaod, self.particles):
            raise SVfitError(
                f"nanoaod.{name} cuts on a collection that is not read from {self.table}"
            )
        types = {particle.pdg_id for particle in self.particles}
        wanted = [channel] if channel else rule.get("channels", RULE_CHANNELS)
        self.channels = [c for c in wanted if 0 in types or set(leg_ids(c)) <= types]
        needed = {pdg_id for name in self.channels for pdg_id in leg_ids(name)}
        if not self.channels or (own and not types <= needed | {0}):
            raise SVfitError(
                f"{', '.join(p.name for p in self.particles)} of {self.table} "
                "cannot make a pair in "
                f"the channel {' or '.join(wanted)}; check --channel and --legs"
            )
        if self.config.files.set_aside_z or 0 in types:
            needed |= {ELECTRON, MUON, 0}
        self.particles = [particle for particle in self.particles if particle.pdg_id in needed]
        for particle in self.particles:
            particle.fields = {
                field: found
                for field, found in particle.fields.items()
                if not particle.pdg_id
                or (field != "pdgId" if particle.pdg_id == TAU else field in _LEPTON_FIELDS)
            }
        if not self.event.keys() & {"index_1", "index_2"}:
            if "channel" in self.named:
                raise SVfitError("a channel branch needs index_1 and index_2 in this layout")
            one_from_each = one_from_each and len(self.particles) == 2
            self.rule = PairRule(
                self.table, self.particles, rule, self.channels, self.config, one_from_each
            )
            self.doubts += self.rule.doubts
        elif not (
            {"index_1", "index_2"} <= self.event.keys() and (channel or "channel" in self.event)
        ):
            raise SVfitError(
                "choosing the pair by index needs index_1, index_2, and --channel or a "
                "channel branch"
            )

    def _replace_throughout(self, key: str) -> None:
        """For `--branch Tau_pt=Tau_pt_corr`, which the pair rule then sees too."""
        branch, replaced = self.table.resolve(key), False
        for fields in (self.met, *(particle.fields for particle in self.particles)):
            for field in [field for field, found in fields.items() if found.branch == branch]:
                fields[field], replaced = self.named[key], True
        if not replaced:
            raise SVfitError(
                f"branches names '{key}', which is neither a role nor a branch that the fit reads "
                f"from {self.table}. {suggest(key, frameworks.ROLES)}"
            )

    def suppliers(self, side: int) -> list[Particle]:
        """The particles that this leg can be."""
        if self.fixed or (self.rule and self.rule.one_from_each):
            return [self.particles[side]]
        types = {0, *(leg_ids(channel)[side] for channel in self.channels)}
        return [particle for particle in self.particles if particle.pdg_id in types]
