"""The setting `cut`: which entries of a tree are fitted."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import awkward as ak
import numpy as np

from ..._errors import SVfitError, advise
from ...expressions.evaluation import Elements, Warn, holds
from ...expressions.parsing import Expression, Operand, parsed
from ...expressions.presence import settled_for
from ...numerics.lanes import Array
from ..formats.table import Arrays, Table, holds_numbers
from .references import EVERY, Chunk, Reference, Rows, reference


def as_stored(
    chunk: Chunk, source: Reference, rows: Rows = EVERY, at: Array | None = None
) -> Array:
    """Like `Chunk.values`, but whole numbers keep their type, and are masked where absent."""
    stored = chunk.arrays[source.branch]
    if isinstance(stored, np.ndarray) and holds_numbers(stored):
        return stored[rows]
    content, starts, _ = chunk.lists(source.branch)
    at = at if source.element is None else chunk.positions(source.element, rows)
    present = chunk.present(Reference(source.branch), rows, at)
    values = np.zeros(len(present), content.dtype)
    places: Array = starts[rows] if at is None else starts[rows] + at
    values[present] = content[places[present]]
    return np.ma.MaskedArray(values, ~present)


def looked_up(
    chunk: Chunk, source: Reference, operand: Operand, text: str | None
) -> Array | Elements:
    stored = chunk.arrays[source.branch]
    if text is not None:
        if holds_numbers(stored) or stored.ndim > 1:
            raise SVfitError(f"the cut compares {source} with '{text}', but it holds no text")
        return np.asarray(ak.to_numpy(ak.fill_none(stored == text, False)))
    if source.element is not None or stored.ndim == 1:
        return as_stored(chunk, source)
    content, _, counts = chunk.lists(source.branch)
    return counts.astype(np.uint64) if operand.length else Elements(content, counts)


class Selection(NamedTuple):
    expression: Expression
    sources: Mapping[Operand, Reference]

    @property
    def branches(self) -> list[str]:
        return [branch for source in self.sources.values() for branch in source.branches]

    def passed(self, chunk: Chunk, warn: Warn = advise) -> Array:
        def lookup(operand: Operand, text: str | None) -> Array | Elements:
            return looked_up(chunk, self.sources[operand], operand, text)

        return np.broadcast_to(holds(self.expression, lookup, warn), chunk.size).copy()


def branch_called(table: Table, name: str) -> str | None:
    return table.resolve(name) or table.resolve(name.replace(".", "_"))


def has_branch(table: Table, name: str) -> bool:
    """A slip in the spelling must not pass for a branch that the file lacks."""
    if not (found := branch_called(table, name)) and (alike := table.find([name])):
        raise SVfitError(f"has({name}) names no branch of {table}; write has({alike})")
    return bool(found)


def source_of(table: Table, operand: Operand, what: str = "the cut") -> Reference:
    name, bracket, position = operand.name.partition("[")
    if re.search("[<>=]", position):
        raise SVfitError(
            f"{what} picks elements of {name} by a condition; write that inside sum, any or all, "
            f"as sum({name} * ({position[:-1]}))"
        )
    known = branch_called(table, name) or name
    source = reference(table, known + bracket + position, f"in {what}")
    if operand.text:
        source = source._replace(branch=table.as_text(source.branch))
    whole_list = source.element is None and table.holds_lists(source.branch)
    if whole_list and not (operand.length or operand.reduced):
        raise SVfitError(
            f"{what} is on {name}, which holds lists in {table}; name an element, as {name}[0], "
            f"or use len({name}), sum, any or all. To cut on single objects, use [nanoaod]"
        )
    if operand.length and not whole_list:
        raise SVfitError(f"{what} counts the entries of {source}, which is no list in {table}")
    return source


def selection_of(table: Table, text: str | None) -> Selection | None:
    if text is None:
        return None
    expression = settled_for(parsed(text), lambda name: has_branch(table, name))
    return Selection(expression, {each: source_of(table, each) for each in expression.read})


def only(chunk: Chunk, passed: Array) -> Chunk:
    return Chunk({name: values[passed] for name, values in chunk.arrays.items()})


def selected(
    selection: Selection | None, arrays: Arrays, warn: Warn = advise
) -> tuple[Chunk, Array | None]:
    """The entries that pass, and which those are; None for all."""
    chunk = Chunk(arrays)
    if selection is None:
        return chunk, None
    passed = selection.passed(chunk, warn)
    return only(chunk, passed), passed
