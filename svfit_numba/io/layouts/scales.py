"""The branches behind a `scale` and its `where`, which are fields of the scaled legs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..._errors import SVfitError
from ...declared.four_body import JET
from ...declared.inputs import POLAR
from ...inputs.scales import fields_read_by
from ...settings.variations import SCALED_TYPES, label_of
from ..formats.table import Table
from ..pairing.choosers import Chooser, Fixed
from .changes import Changes, fields_after
from .particles import WORDS, Fields, Particle, lacking_field
from .references import Reference

_FOR_SOME = "If only some inputs have it, move this to a [[when]] section with has = NAME."


class Scale(NamedTuple):
    sources: Sequence[Mapping[str, Fields]]  # by side, and by the particle's name
    lacking: Mapping[int, str]  # by side: the refusal, should that leg turn out to be scaled

    def references(self) -> list[Reference]:
        return [r for side in self.sources for fields in side.values() for r in fields.values()]


def _source(
    table: Table, chooser: Chooser, side: int, particle: Particle, nominal: Changes, name: str
) -> Reference | None:
    """A field that the fit reads is the one that it reads. A branch of the event serves too."""
    read = fields_after(side, particle, nominal)
    if field := next((f for f in read if name == f or name in WORDS.get(f, ())), None):
        return read[field]
    branch = particle.find(table, [name])
    if not branch and (whole := table.resolve(name)):
        of_event = not (table.holds_lists(whole) or any(p.owns(whole) for p in chooser.particles))
        branch = whole if particle.owns(whole) or of_event else None
    return Reference(branch) if branch else None


def scale_of(
    table: Table, chooser: Chooser, nominal: Changes, variation: Mapping[str, Any]
) -> Scale:
    pdg_id, lacking = SCALED_TYPES[variation["leg"]], {}
    sources: list[dict[str, Fields]] = [{}, {}]
    own_types = {particle.pdg_id for particle in chooser.particles}
    certain = False  # whether a collection that does hold such legs lacks a field
    for side in (0, 1) if pdg_id != JET else ():
        for particle in (p for p in chooser.suppliers(side) if p.pdg_id in (0, pdg_id)):
            for name in fields_read_by(variation):
                if source := _source(table, chooser, side, particle, nominal, name):
                    sources[side].setdefault(particle.name, {})[name] = source
                if source or name in POLAR:  # those also follow from px, py and pz
                    continue
                # One of mixed types need not hold them, if they have a collection of their own.
                certain |= particle.pdg_id == pdg_id or pdg_id not in own_types
                lacking[side] = (
                    f"{label_of(variation['name'])} reads '{name}' of each {variation['leg']}, and "
                    + lacking_field(table, particle, name, chooser.particles)
                )
    lacking = {side: f"{text} {_FOR_SOME}" for side, text in lacking.items()}
    if len(lacking) == 2 if isinstance(chooser, Fixed) else certain:
        raise SVfitError(lacking[max(lacking)])
    return Scale(sources, lacking)
