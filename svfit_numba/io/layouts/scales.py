"""The branches behind a variation's `scale` and `where`, which are fields of the scaled legs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.inputs import LEG_TYPES
from ...inputs.scales import factors_of, fields_read_by
from ...numerics.lanes import Array
from ..formats.table import Table
from ..pairing.choosers import Choice, Chooser, Fixed
from .changes import Changes, fields_after
from .particles import WORDS, Particle
from .references import Chunk, Reference


class Scale(NamedTuple):
    variation: Mapping[str, Any]
    sources: Mapping[tuple[int, str, str], Reference]  # by side, particle and field
    lacking: Mapping[int, str]  # by side: the refusal, should that leg turn out to be scaled

    def factors(self, table: Table, chunk: Chunk, choice: Choice, side: int) -> Array:
        factors, names = np.ones(chunk.size, np.float32), fields_read_by(self.variation)
        for particle, rows, position in choice.picks[side]:
            found = {name: self.sources.get((side, particle.name, name)) for name in names}
            fields = {}
            for name, source in found.items():
                if source and source.element is None and table.holds_lists(source.branch):
                    chunk.require_aligned(particle.momentum.branch, source.branch, table)
                if source:
                    fields[name] = chunk.values(source, rows, position)
            if len(fields) == len(names):
                factors[rows] = factors_of(self.variation, fields)
        return factors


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
    pdg_id, sources, lacking = LEG_TYPES[variation["leg"]], {}, {}
    for side in (0, 1):
        for particle in (p for p in chooser.suppliers(side) if p.pdg_id in (0, pdg_id)):
            for name in fields_read_by(variation):
                if source := _source(table, chooser, side, particle, nominal, name):
                    sources[side, particle.name, name] = source
                    continue
                expected = particle.patterns[0].replace("*", name)
                lacking[side] = (
                    f"the variation '{variation['name']}' reads '{name}' of each "
                    f"{variation['leg']}, "
                    f"and {table} has no branch '{expected}'. "
                    f"{suggest(expected, filter(particle.owns, table.branches))}"
                )
    if len(lacking) == 2 or (lacking and not isinstance(chooser, Fixed)):
        raise SVfitError(lacking[max(lacking)])
    return Scale(variation, sources, lacking)
