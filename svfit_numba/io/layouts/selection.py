"""The setting `cut`: which entries of a tree are fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...expressions.evaluation import holds
from ...expressions.parsing import Expression, Operand, parsed
from ...numerics.lanes import Array
from ..formats.table import Arrays, Table, holds_numbers
from .references import Chunk, Reference, reference


class Selection(NamedTuple):
    expression: Expression
    sources: Mapping[Operand, Reference]

    @property
    def branches(self) -> list[str]:
        return [branch for source in self.sources.values() for branch in source.branches]

    def passed(self, chunk: Chunk) -> Array:
        def lookup(operand: Operand, text: str | None) -> Array:
            source = self.sources[operand]
            if text is None:
                return chunk.lists(source.branch).counts if operand.length else chunk.values(source)
            if holds_numbers(stored := chunk.arrays[source.branch]) or stored.ndim > 1:
                raise SVfitError(f"the cut compares {source} with '{text}', but it holds no text")
            return np.asarray(ak.to_numpy(ak.fill_none(stored == text, False)))

        return holds(self.expression, lookup)


def selection_of(table: Table, text: str | None) -> Selection | None:
    if text is None:
        return None
    expression, sources = parsed(text), {}
    for operand in expression.operands:
        name, bracket, position = operand.name.partition("[")
        known = table.resolve(name) or table.resolve(name.replace(".", "_")) or name
        source = sources[operand] = reference(table, known + bracket + position, "in the cut")
        whole_list = source.element is None and table.holds_lists(source.branch)
        if whole_list and not operand.length:
            raise SVfitError(
                f"the cut is on {name}, which holds lists in {table}; name an element, as "
                f"{name}[0], "
                f"or count them with len({name}). To cut on single objects, use [nanoaod]"
            )
        if operand.length and not whole_list:
            raise SVfitError(f"the cut counts the entries of {source}, which is no list in {table}")
    return Selection(expression, sources)


def selected(selection: Selection | None, arrays: Arrays) -> tuple[Chunk, Array | None]:
    """The entries that pass, and which those are; None for all."""
    chunk = Chunk(arrays)
    if selection is None:
        return chunk, None
    passed = selection.passed(chunk)
    return Chunk({name: values[passed] for name, values in arrays.items()}), passed
