"""Finding the two jets of the four-body fit in a tree, and reading them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.four_body import JET_INDICES, JET_ROLES, JET_SIDES, role_of
from ...declared.inputs import CARTESIAN, POLAR
from ...inputs.jets import FROM_THE_MOMENTUM, as_a_scale
from ...inputs.momenta import after_replacing, in_polar_form, kinematics, single, wrapped
from ...inputs.scales import field_role, fields_read_by
from ...numerics.lanes import Array
from ...settings.variations import label_of
from ..config import Config
from ..formats.table import Table
from .particles import Fields, Particle, find_particle, has_momentum, lacking_field, particles_in
from .references import EVERY, Chunk, Reference, reference

# From the newest version of NanoAOD to the oldest, and then Delphes. The first that a file has
# counts.
B_TAGS = ("btagUParTAK4B", "btagPNetB", "btagDeepFlavB", "btagDeepB", "btagCSVV2", "btag")
_MIN_PT, _MAX_ETA, _APART = 20.0, 2.5, 0.5  # GeV; where jets are tagged; delta R from the legs
_B_BITS = 0b111  # of Delphes's word of tags; some cards put charm tags above them
_TIGHT_ID = 2  # the bit of NanoAOD's `jetId`, where the file has that
_COORDINATES = (*POLAR, *CARTESIAN, "m", "e")


class Jets(NamedTuple):
    particles: Sequence[Particle]  # one for each jet; of a collection, the same twice
    ranked_by: Fields  # of a collection: the branches "tag" and perhaps "id"
    fields: Mapping[str, Sequence[Fields]]  # by the scale's name and the jet: what it reads
    replaced: Mapping[str, Sequence[Fields]]  # likewise, what a variation reads in place of the own

    @property
    def branches(self) -> list[str]:
        every = [self.ranked_by, *(particle.fields for particle in self.particles)]
        every += [particle.original or {} for particle in self.particles]
        every += [
            own
            for by_name in (self.fields, self.replaced)
            for each in by_name.values()
            for own in each
        ]
        sources = [source for fields in every for source in fields.values()]
        sources += [p.element for p in self.particles if isinstance(p.element, Reference)]
        return [branch for source in sources for branch in source.branches]

    def describe(self, resolution: Any) -> Iterator[str]:
        if tag := self.ranked_by.get("tag"):
            yield f"jets: the two of {self.particles[0].name} with the highest {tag}"
        for n, jet in enumerate(self.particles[: 1 if tag else 2], 1):
            at = "" if jet.element is None else f", at position {jet.element}"
            which, names = (
                "each jet" if tag else f"jet {n}",
                " ".join(map(str, jet.fields.values())),
            )
            yield f"{which}: {names}{at}, with a resolution of {resolution}"

    def roles_for(self, table: Table, key: str) -> list[tuple[int, str]]:
        """The jets and fields that a key of a variation's `branches` stands for, if any."""
        if key in JET_ROLES and JET_ROLES[key] != "resolution":
            return [(int(key[-1]) - 1, JET_ROLES[key])]
        own = ((i, x) for i, jet in enumerate(self.particles) for x in jet.fields.items())
        return [(i, field) for i, (field, source) in own if source.branch == table.resolve(key)]


def _jet(table: Table, name: str) -> Particle:
    jet = find_particle(table, name)
    if not has_momentum(jet.fields):
        raise SVfitError(
            f"{table} has no jet '{name}' with a momentum. {suggest(name, particles_in(table))}"
        )
    if not jet.fields.keys() & {"m", "e"}:
        raise SVfitError(f"the jet {name} of {table} has neither a mass nor an energy; store one")
    return dataclasses.replace(
        jet, fields={x: b for x, b in jet.fields.items() if x in _COORDINATES}
    )


def _ranking(table: Table, jet: Particle) -> Fields:
    tag, quality = jet.find(table, B_TAGS), jet.find(table, ["jetId"])
    if not (tag and table.holds_lists(jet.momentum.branch) and jet.element is None):
        raise SVfitError(
            f"{jet.name} of {table} is no collection with a b tag ({', '.join(B_TAGS)}); name two "
            f"jets, as --jets A,B or --jets '{jet.name}[0],{jet.name}[1]'"
        )
    return {"tag": Reference(tag)} | ({"id": Reference(quality)} if quality else {})


def _fields(table: Table, jet: Particle, scaling: Mapping[str, Any]) -> Fields:
    found = {}
    for name in (name for name in fields_read_by(scaling) if name not in FROM_THE_MOMENTUM):
        of_event = (whole := table.resolve(name)) and not table.holds_lists(whole)
        if not (branch := jet.find(table, [name]) or (whole if of_event else None)):
            raise SVfitError(
                f"{label_of(scaling['name'])} reads '{name}' of each jet, and "
                + lacking_field(table, jet, name, [jet])
            )
        found[name] = Reference(branch)
    return found


def jets_of(table: Table, config: Config, renamed: Callable[[Particle], Particle]) -> Jets | None:
    """`renamed` gives a jet the branches that `--branch` puts in place of its own."""
    if not (names := config.fit.jets):
        return None
    particles = [renamed(_jet(table, name)) for name in (names[0], names[-1])]
    ranked_by = _ranking(table, particles[0]) if len(names) == 1 else {}
    for jet in () if ranked_by else particles:
        if jet.element is None and particles[0].momentum == particles[1].momentum:
            raise SVfitError(
                f"--jets names {jet.name} twice; give two different jets, or the collection once"
            )
    scalings = [as_a_scale(config.fit), *(x for x in config.fit.scalings if x["leg"] == "jet")]
    fields = {each["name"]: [_fields(table, jet, each) for jet in particles] for each in scalings}
    jets, replaced = Jets(particles, ranked_by, fields, {}), dict[str, list[Fields]]()
    for variation in config.fit.variations:
        own: list[Fields] = [{}, {}]
        for key, text in variation.get("branches", {}).items():
            for i, field in jets.roles_for(table, key):
                own[i][field] = reference(table, text, f"for {label_of(variation['name'])}")
        replaced |= {variation["name"]: own} if any(own) else {}
    return jets._replace(replaced=replaced)


def _best_tagged(
    jets: Jets, chunk: Chunk, table: Table, legs: Mapping[str, Array], per_gev: float
) -> Array:
    """[jet, event]: the positions, or -1 if the event has no two. Of equal tags, the harder
    wins."""
    jet = jets.particles[0]
    _, starts, counts = chunk.lists(jet.momentum.branch)
    stored = {}
    for name, source in (jet.fields | jets.ranked_by).items():
        chunk.require_aligned(jet.momentum.branch, source.branch, table)
        stored[name] = chunk.lists(source.branch).content
    p = kinematics({name: x for name, x in stored.items() if name in (*POLAR, *CARTESIAN)})
    event = np.repeat(np.arange(chunk.size), counts)
    good = (p["pt"] > _MIN_PT * per_gev) & (abs(p["eta"]) < _MAX_ETA) & np.isfinite(stored["tag"])
    if "id" in stored:
        good &= stored["id"].astype(np.int64) & _TIGHT_ID > 0
    for n in (1, 2):
        turn = wrapped(p["phi"] - legs[f"phi_{n}"][event])
        good &= np.hypot(p["eta"] - legs[f"eta_{n}"][event], turn) > _APART
    if stored["tag"].dtype.kind in "iu":
        stored["tag"] = stored["tag"] & _B_BITS
    kept = np.flatnonzero(good)
    kept = kept[np.lexsort((-p["pt"][kept], -stored["tag"][kept].astype(float), event[kept]))]
    first = np.flatnonzero(np.diff(event[kept], prepend=-1))
    first = first[np.diff(first, append=len(kept)) > 1]
    at, rows = np.full((2, chunk.size), -1, np.int32), event[kept[first]]
    at[:, rows] = kept[np.array([first, first + 1])] - starts[rows]
    return at


class ReadJets(NamedTuple):
    nominal: dict[str, Array]
    brought: dict[str, dict[str, Array]]  # by the name of a variation or a scale
    indices: dict[str, Array]  # of a collection's


@np.errstate(all="ignore")
def read_jets(
    jets: Jets, chunk: Chunk, table: Table, legs: Mapping[str, Array], per_gev: float
) -> ReadJets:
    found = ReadJets({}, {name: {} for name in (*jets.fields, *jets.replaced)}, {})
    if jets.ranked_by:
        found.indices.update(
            zip(JET_INDICES, _best_tagged(jets, chunk, table, legs, per_gev), strict=True)
        )
    for i, (n, jet) in enumerate(zip(JET_SIDES, jets.particles, strict=True)):
        at = (
            found.indices.get(JET_INDICES[i])
            if jet.element is None
            else chunk.positions(jet.element)
        )

        def values(fields: Fields, at: Array | None = at) -> dict[str, Array]:
            return {name: chunk.values(source, EVERY, at) for name, source in fields.items()}

        stored = values(jet.fields)
        if jet.original and jet.original != jet.fields:
            stored |= in_polar_form(stored, values(jet.original))
        found.nominal.update({role_of(x, n): single(v) for x, v in in_polar_form(stored).items()})
        for name, fields in jets.fields.items():
            found.brought[name] |= {field_role(x, n): v for x, v in values(fields[i]).items()}
        for name, fields in jets.replaced.items():
            varied = in_polar_form(after_replacing(stored, values(fields[i])), stored)
            found.brought[name] |= {role_of(x, n): single(v) for x, v in varied.items()}
    return found
