"""Deciding, from names and settings alone, which branches of a tree the fit reads."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from ..._errors import Curable, Guess, SVfitError, suggest
from ...declared import inputs
from ...declared.inputs import CARTESIAN, ELECTRON, MET_ROLES, MUON, POLAR, TAU, leg_ids
from ...inputs.whole_tau import warnings_about_whole_tau
from ...settings import variations
from ..config import Config
from ..formats.table import Table
from ..pairing.choosers import EVENT_ROLES, ByIndex, Chooser, Fixed
from ..pairing.object_cuts import TYPE_NAMES, cuts_on
from ..pairing.rule import RULE_CHANNELS, PairRule
from . import changes, find_legs, find_met, frameworks, leg_types
from .detection import detect
from .jets import jets_of
from .mapping import BranchMap
from .pair_cut import pair_cut_of
from .particles import Fields, Particle, find_particle, has_momentum, leg_role
from .references import reference, split_element
from .scales import scale_of
from .selection import selection_of
from .shift_warnings import warnings_about_shifts
from .whole_tau_branches import primary_vertex

_CODES = ("channel_codes", "leg_codes", "decay_mode_codes")
# A lepton's mass is known, and it has no decay mode.
_LEPTON_FIELDS = (*POLAR, *CARTESIAN, "charge", *(item.name for item in inputs.IMPACT_INPUTS))
_LEPTONS = ("lep_pt", "leps_pt", "lepton_pt", "leptons_pt")
# Half a unit keeps a lepton from being its own tau candidate. Boosted taus are built from subjets
# for the very purpose of being closer than that.
_MIN_DELTA_R, _MIN_BOOSTED_DELTA_R = 0.5, 0.05


def _framework(table: Table, config: Config) -> tuple[str, dict[str, Any]]:
    """The layout's name, and its content with the config's tables on top."""
    generic = frameworks.GENERIC, frameworks.known()[frameworks.GENERIC]
    name, own = detect(table, config) or generic
    codes = {key: own.get(key, {}) | getattr(config.files, key) for key in _CODES}
    rule = dict(own.get("nanoaod", {}))
    for key, value in config.files.nanoaod.items():
        rule[key] = rule.get(key, {}) | value if isinstance(value, Mapping) else value
    if config.files.min_delta_r is not None:
        rule["min_delta_r"] = config.files.min_delta_r
    return name, {**own, **codes, "nanoaod": rule}


def _usual_branches(table: Table, config: Config, framework: Mapping[str, Any]) -> Fields:
    """The layout's, as far as the file has them. With other legs, only the MET's apply."""
    found, files = {}, config.files
    for role, text in framework.get("branches", {}).items():
        if not files.met if role in MET_ROLES else files.legs in (None, framework.get("legs")):
            with contextlib.suppress(SVfitError):
                name = split_element(table, text, role)[0]
                found[role] = reference(
                    table, text.replace(name, table.find([name]) or name, 1), role
                )
    return found


def _replaced(table: Table, fields: Fields, named: Fields) -> Fields:
    """For `--branch Tau_pt=Tau_pt_corr`, which the pair rule then sees too."""
    instead = {table.resolve(key): new for key, new in named.items() if key not in frameworks.ROLES}
    return {field: instead.get(source.branch, source) for field, source in fields.items()}


def _with_replaced(table: Table, particle: Particle, named: Fields) -> Particle:
    """A mass that comes from an energy needs the momentum that was stored with that."""
    fields = _replaced(table, particle.fields, named)
    original = particle.fields if "e" in fields and "m" not in fields else None
    return dataclasses.replace(particle, fields=fields, original=original)


def _require_replaced(table: Table, used: Sequence[Fields], named: Fields) -> None:
    for key in named.keys() - set(frameworks.ROLES):
        if not table.resolve(key) or not any(named[key] in fields.values() for fields in used):
            raise SVfitError(
                f"branches names '{key}', which is neither a role nor a branch that the fit reads "
                f"from {table}. {suggest(key, frameworks.ROLES)}"
            )


def _possible_channels(
    table: Table, config: Config, particles: Sequence[Particle], wanted: Sequence[str]
) -> list[str]:
    types, own = {particle.pdg_id for particle in particles}, bool(config.files.legs)
    channels = [c for c in wanted if 0 in types or set(leg_ids(c)) <= types]
    needed = {pdg_id for name in channels for pdg_id in leg_ids(name)}
    if not channels or (own and not types <= needed | {0}):
        asked = {pdg_id for name in wanted for pdg_id in leg_ids(name)} - types
        lacking = " or ".join(name for name, x in inputs.LEG_TYPES.items() if x in asked)
        raise SVfitError(
            f"{', '.join(p.name for p in particles)} of {table} cannot make a pair in the channel "
            f"{' or '.join(wanted)}{f', because there is no {lacking}' * (not channels)}; "
            "check --channel and --legs"
        )
    return channels


def _as_read(particle: Particle) -> Particle:
    """Without the fields that its type makes needless."""
    fields = {
        field: source
        for field, source in particle.fields.items()
        if not particle.pdg_id
        or (field != "pdgId" if particle.pdg_id == TAU else field in _LEPTON_FIELDS)
    }
    original = particle.original if "e" in fields else None
    return dataclasses.replace(particle, fields=fields, original=original)


def _one_of_each(table: Table, particles: Sequence[Particle]) -> Sequence[Particle]:
    one, two = particles
    if one.momentum != two.momentum:
        return particles
    if one.pdg_id != two.pdg_id:
        cure = f"{one.name}[0],{one.name}[1]"
        raise Curable(
            f"{one.name} of {table} does not say which of its entries is which leg; give their "
            f"positions, as --legs '{cure}'",
            legs=Guess([cure]),
        )
    return [one]


def _pair_rule(
    table: Table,
    config: Config,
    framework: Mapping[str, Any],
    particles: Sequence[Particle],
    channels: Sequence[str],
) -> PairRule:
    rule, types = framework["nanoaod"], {particle.pdg_id for particle in particles} - {0}
    boosted = any("boosted" in particle.name.lower() for particle in particles)
    one_from_each = bool(config.files.legs) and len(particles) == 2
    return PairRule(
        particles,
        {},
        [c for c in channels if not one_from_each or types <= set(leg_ids(c))],
        {},
        table,
        cuts=[cuts_on(table, particle, framework, config.files) for particle in particles],
        leg_codes=framework["leg_codes"],
        min_delta_r=rule.get("min_delta_r", _MIN_BOOSTED_DELTA_R if boosted else _MIN_DELTA_R),
        per_gev=config.fit.per_gev("pt_1"),
        one_from_each=one_from_each,
        set_aside_z=config.files.set_aside_z,
    )


def _from_collections(
    table: Table,
    config: Config,
    framework: Mapping[str, Any],
    found: Sequence[Particle],
    event: Fields,
) -> Chooser:
    files, channel = config.files, config.fit.channel
    particles: Sequence[Particle]
    particles = leg_types.of_collections(table, found, config, framework.get("collections", {}))
    particles = _one_of_each(table, particles) if files.legs else particles
    tables = {name for name, cuts in files.nanoaod.items() if isinstance(cuts, Mapping)}
    for name in tables - {*TYPE_NAMES.values(), *(particle.name for particle in particles)}:
        raise SVfitError(f"nanoaod.{name} cuts on a collection that is not read from {table}")
    wanted = [channel] if channel else framework["nanoaod"].get("channels", RULE_CHANNELS)
    channels = _possible_channels(table, config, particles, wanted)
    needed = {0, *(pdg_id for name in channels for pdg_id in leg_ids(name))}
    if files.set_aside_z or not all(particle.pdg_id for particle in particles):
        needed |= {ELECTRON, MUON}
    particles = [_as_read(particle) for particle in particles if particle.pdg_id in needed]
    indices = {role: source for role, source in event.items() if role != "channel"}
    if not indices and "channel" in files.branches:
        raise SVfitError("a channel branch needs index_1 and index_2 in this layout")
    if not indices:
        return _pair_rule(table, config, framework, particles, channels)
    if len(indices) < 2 or not (channel or "channel" in event):
        raise SVfitError(
            "choosing the pair by index needs index_1, index_2, and --channel or a channel branch"
        )
    return ByIndex(particles, indices if channel else event, channels, framework["channel_codes"])


def _chooser(
    table: Table, config: Config, framework: Mapping[str, Any], usual: Fields, named: Fields
) -> Chooser:
    given, channel = usual | named, config.fit.channel
    event = {role: given[role] for role in EVENT_ROLES if role in given}
    if two := config.files.legs or "legs" in framework:
        found = find_legs.two_legs(table, config, framework, usual, named)
    else:
        found = find_legs.collections(table, config, framework)
    found = [_with_replaced(table, particle, named) for particle in found]
    lists = all(p.element is None and table.holds_lists(p.momentum.branch) for p in found)
    if not two or (config.files.legs and lists):
        return _from_collections(table, config, framework, found, event)
    legs, branch, guessed_from = leg_types.of_fixed_legs(table, found, config, given)
    event |= {"channel": branch} if branch else {}
    return Fixed(
        legs, event, [channel] if channel else [], framework["channel_codes"], guessed_from
    )


def _warnings(table: Table, config: Config, chooser: Chooser) -> list[str | None]:
    files, warnings = config.files, list[str | None](table.warnings)
    if isinstance(chooser, PairRule):
        warnings += [
            d for by_type in chooser.cuts for cuts in by_type.values() for d in cuts.warnings
        ]
        hadronic = all(particle.pdg_id == TAU for particle in chooser.particles)
        if hadronic and not (files.legs or config.fit.channel) and table.find(_LEPTONS):
            warnings.append(
                "only pairs of hadronic taus are fitted, although the tree has light leptons; for "
                "those, name the collections with --legs"
            )
    elif files.nanoaod or files.min_delta_r or files.set_aside_z or files.identified:
        warnings.append("no pair rule runs on this layout, so its settings have no effect")
    if isinstance(chooser, Fixed) and (channel := config.fit.channel):
        warnings.append(leg_types.warning_about_names(table, chooser.particles, channel))
    by_default = chooser.particles[0].name == "*_1" and not (files.legs or "pt_1" in files.branches)
    if by_default and all(has_momentum(find_particle(table, f"*_{n}").fields) for n in (3, 4)):
        warnings.append(
            "the tree also has legs 3 and 4; if those are the taus, give --legs '*_3,*_4'"
        )
    return warnings


def decide(table: Table, config: Config, met_name: str | None = None) -> BranchMap:
    """`met_name` repeats the choice that was made for an earlier file."""
    layout, framework = _framework(table, config)
    usual = _usual_branches(table, config, framework)
    named = {
        key: reference(table, text, f"for {key}") for key, text in config.files.branches.items()
    }
    chooser = _chooser(table, config, framework, usual, named)
    if "channel" in chooser.event:
        table.allow_text(chooser.event["channel"].branch)

    met = inputs.superseded(
        *({r: b for r, b in x.items() if r in MET_ROLES} for x in (usual, named))
    )
    met_name = (
        config.files.met
        or met_name
        or find_met.choose_met(table, config, met, framework.get("met"))
    )
    half = None if config.files.met else find_met.warning_about_half(table, met_name, met)
    met = _replaced(table, find_met.met_roles(table, config, met_name, met), named)
    jets = jets_of(table, config, lambda jet: _with_replaced(table, jet, named))
    particles = (*chooser.particles, *(jets.particles if jets else ()))
    _require_replaced(table, [met, *(particle.fields for particle in particles)], named)
    warnings = [*_warnings(table, config, chooser), half]
    if not config.files.met:
        warnings.append(find_met.warning_about_covariance(table, met_name, met))

    of_legs = named if isinstance(chooser, Fixed) else usual | named
    uses = [changes.Use(role, None, source) for role, source in of_legs.items() if leg_role(role)]
    vertex = primary_vertex(table, named) if config.fit.vertices else {}
    nominal, said = changes.changes_of(table, chooser, uses), list(filter(None, warnings))
    selection = selection_of(table, config.files.cut)
    plain = BranchMap(
        table,
        config,
        layout,
        framework,
        chooser,
        met_name,
        met,
        vertex,
        nominal,
        {},
        selection,
        {},
        said,
    )
    read = list(plain.uses())
    varied = {
        v["name"]: changes.varied(table, chooser, read, v, jets)
        for v in (*variations.named(config.fit.corrections), *config.fit.variations)
    }
    if config.fit.corrections and any(
        x.replaced.event.keys() & set(EVENT_ROLES) for x in varied.values()
    ):
        raise SVfitError(
            "beside corrections, a variation cannot choose another pair; run it by itself"
        )
    by_leg = config.fit.scalings
    scales = {v["name"]: scale_of(table, chooser, nominal, v) for v in by_leg}
    said += warnings_about_whole_tau({use.role for use in read}, config.fit)
    pair_cut = pair_cut_of(table, chooser, nominal, config.files.pair_cut)
    mapped = dataclasses.replace(plain, varied=varied, scales=scales, pair_cut=pair_cut, jets=jets)
    return dataclasses.replace(mapped, warnings=[*said, *warnings_about_shifts(mapped)])
