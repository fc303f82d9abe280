"""Finding the objects that `--legs` or a layout names."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._errors import Curable, Guess, SVfitError, suggest
from ...declared.inputs import CHARGE, POLAR, TAU, WHOLE_TAU_INPUTS, further_inputs, leg_ids
from ..config import Config
from ..formats.table import Table
from .channels import type_in
from .detection import survey_of
from .find_met import refuse_ingredients
from .leg_types import SAMPLE, looks_light
from .met_names import sounds_like_met
from .particles import Fields, Particle, fields_of_side, find_particle, has_momentum, particles_in
from .references import Chunk
from .whole_tau_branches import products_of

_MOST_OBJECTS = 5  # the likeliest by name, of which every two are tried as the legs


def _find(
    table: Table, config: Config, framework: Mapping[str, Any], spec: str | Sequence[str]
) -> Particle:
    particle, fit = find_particle(table, spec), config.fit
    unused = set(WHOLE_TAU_INPUTS) - {CHARGE, *further_inputs(fit.vertices, fit.spin)}
    ignored = {*framework.get("ignore", ()), *(item.name for item in unused)}
    fields = {field: source for field, source in particle.fields.items() if field not in ignored}
    products = products_of(table, particle) if fit.whole_tau else None
    return dataclasses.replace(particle, fields=fields, products=products)


def _missing_fields(table: Table, legs: Sequence[Particle]) -> SVfitError:
    used = {source.branch for leg in legs for source in leg.fields.values()}
    spare, sentences = [branch for branch in table.branches if branch not in used], []
    for n, leg in enumerate(legs, 1):
        for role in (f"{name}_{n}" for name in POLAR if name not in leg.fields):
            near = suggest(role, spare)
            sentences.append(f"no branch '{role}'" + (f" ({near})" if near.endswith("?") else ""))
    return SVfitError(
        f"{table} has {', and '.join(sentences)}. Name each with --branch ROLE=NAME, or under "
        "[branches] in a config."
    )


def _possible_legs(table: Table) -> dict[str, int]:
    """The measured objects, each with the most that one entry has of it."""
    found = {}
    for name in particles_in(table):
        if sounds_like_met(name) or re.search("(?i)gen|truth|true", name):
            continue
        if name.partition("*")[0] in found:  # an element of that list, under a second name
            continue
        branch = find_particle(table, name).momentum.branch
        stored = Chunk(table.read([branch], 0, SAMPLE)).lists(branch)
        if np.any(stored.content != np.rint(stored.content)):  # no counter
            found[name] = int(stored.counts.max())
        if len(found) == _MOST_OBJECTS:
            break
    return found


def _likely_legs(table: Table, config: Config) -> Guess:
    """Values for `--legs`, with the legs in the order of the channel, or else a lepton first."""
    most = _possible_legs(table)

    def one(name: str) -> str:
        listed = table.holds_lists(find_particle(table, name).momentum.branch)
        return f"{name}[0]" if listed else name

    def place(name: str) -> bool:
        first, second = leg_ids(config.fit.channel or "mt")
        if TAU not in (first, second) or first == second:
            return first != second and type_in(name) == second
        return looks_light(table, find_particle(table, name)) == (first == TAU)

    candidates = [
        f"{name},{name}" if type_in(name) else f"{name}[0],{name}[1]"
        for name in most
        if most[name] > 1
    ]
    for two in itertools.combinations(sorted(most, key=place), 2):
        by_rule = any(most[name] > 1 for name in two) and all(one(name) != name for name in two)
        candidates.append(",".join(two if by_rule else map(one, two)))
    return Guess(candidates)


def _no_object(table: Table, config: Config, name: str) -> SVfitError:
    refuse_ingredients(table)  # naming the legs would not help
    chosen = config.files.legs or config.files.layout
    problem = f"no object '{name}' with a momentum" if chosen else "no layout that is known"
    message = (
        f"{table} has {problem}. {survey_of(table)} Name the two legs with --legs A,B, or their "
        "branches with --branch pt_1=NAME, and likewise for the other roles."
    )
    return Curable(message, legs=Guess() if config.files.legs else _likely_legs(table, config))


def two_legs(
    table: Table, config: Config, framework: Mapping[str, Any], usual: Fields, named: Fields
) -> list[Particle]:
    """`usual` and `named` are the layout's and the user's branches by role."""
    legs = []
    for side, spec in enumerate(config.files.legs or framework["legs"]):
        leg = _find(table, config, framework, spec)
        fields = leg.fields | fields_of_side(usual, side)
        if not has_momentum(fields):
            fields |= fields_of_side(named, side)
        element = (usual | named).get(f"index_{side + 1}", leg.element)
        legs.append(dataclasses.replace(leg, fields=fields, element=element))
    for leg in legs:
        if not has_momentum(leg.fields):
            partly = leg.fields.keys() & set(POLAR) and not config.files.legs
            raise _missing_fields(table, legs) if partly else _no_object(table, config, leg.name)
        flat = not table.holds_lists(leg.momentum.branch)
        if leg.element is not None and config.files.legs and flat:
            raise SVfitError(f"{leg.name} of {table} is not a list; give it no position")
    return legs


def collections(table: Table, config: Config, framework: Mapping[str, Any]) -> list[Particle]:
    """Those of the layout's that the file has."""
    every = [_find(table, config, framework, name) for name in framework["collections"]]
    found = [particle for particle in every if has_momentum(particle.fields)]
    for name in framework.get("otherwise", ()):
        if type_in(name) not in {type_in(particle.name) for particle in found}:
            other = _find(table, config, framework, name)
            found += [other] * has_momentum(other.fields)
    if len(found) == 1 and not table.holds_lists(found[0].momentum.branch):
        message = f"{found[0].name} of {table} is a single object, and no collection of legs"
        raise Curable(
            f"{message}; name the two legs with --legs A,B", legs=_likely_legs(table, config)
        )
    if found:
        return found
    raise _no_object(table, config, every[0].name)
