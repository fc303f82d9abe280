"""The setting `pair_cut`: a cut on the chosen pair, whose names are roles such as `pt_2`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.inputs import MET_ROLES, POLAR
from ...expressions.evaluation import Elements, Warn, holds
from ...expressions.parsing import Expression, Operand, parsed
from ...expressions.presence import settled_for
from ...numerics.lanes import Array
from ..formats.table import Table
from ..pairing.choosers import EVENT_ROLES, Choice, Chooser, Fixed
from .changes import Changes, fields_after
from .particles import WORDS, Fields
from .references import Chunk, Reference
from .selection import as_stored, has_branch, looked_up, source_of

_WHAT = "the pair cut"


class LegField(NamedTuple):
    side: int
    sources: Fields  # by the particle's name; one that lacks the field is left out


class PairCut(NamedTuple):
    expression: Expression
    sources: Mapping[Operand, LegField | Reference | str]  # a text is a role of the fit's columns
    table: Table

    @property
    def branches(self) -> list[str]:
        found = [x for x in self.sources.values() if isinstance(x, Reference)]
        for field in self.sources.values():
            found += field.sources.values() if isinstance(field, LegField) else ()
        return [branch for source in found for branch in source.branches]

    def _of_leg(self, chunk: Chunk, choice: Choice, field: LegField) -> Array:
        picked = []
        for particle, rows, position in choice.picks[field.side]:
            if source := field.sources.get(particle.name):
                if source.element is None and chunk.arrays[source.branch].ndim > 1:
                    chunk.require_aligned(particle.momentum.branch, source.branch, self.table)
                picked.append((rows, as_stored(chunk, source, rows, position)))
        kind = np.result_type(bool, *(values.dtype for _, values in picked))
        column = np.ma.MaskedArray(np.zeros(chunk.size, kind), True)
        for rows, values in picked:
            column[rows] = values
        return column

    def passed(
        self, chunk: Chunk, choice: Choice, columns: Mapping[str, Array], warn: Warn
    ) -> Array:
        """An entry without a pair has nothing to fail with."""

        def lookup(operand: Operand, text: str | None) -> Array | Elements:
            source = self.sources[operand]
            if isinstance(source, Reference):
                return looked_up(chunk, source, operand, text)
            if isinstance(source, LegField):
                return self._of_leg(chunk, choice, source)
            return _column(columns, source)

        passed = np.broadcast_to(holds(self.expression, lookup, warn), chunk.size)
        for operand, field in self.sources.items():
            for particle, rows, _ in (
                choice.picks[field.side] if isinstance(field, LegField) else ()
            ):
                if (
                    isinstance(field, LegField)
                    and particle.name not in field.sources
                    and not passed[rows].any()
                ):
                    warn(
                        f"{_WHAT} rejects the pairs whose leg {field.side + 1} is from "
                        f"{particle.name}, which has no {operand.name[:-2]}; to keep them, write "
                        f"such as abs(pdgId_{field.side + 1}) != 15 || ..."
                    )
        return passed.copy() if choice.found is None else passed | ~choice.found


def _column(columns: Mapping[str, Array], role: str) -> Array:
    """The MET serves in both of its forms."""
    if role in columns:
        return columns[role]
    if role in ("met", "metphi"):
        x, y = columns["metx"], columns["mety"]
        return np.asarray(np.hypot(x, y) if role == "met" else np.arctan2(y, x))
    if role in ("metx", "mety"):
        return np.asarray(
            columns["met"] * (np.cos if role == "metx" else np.sin)(columns["metphi"])
        )
    raise SVfitError(f"{_WHAT} reads {role}, which the input lacks; name its branch with --branch")


def _role(table: Table, chooser: Chooser, nominal: Changes, name: str) -> LegField | str | None:
    if name in MET_ROLES or (name in EVENT_ROLES and not isinstance(chooser, Fixed)):
        return name
    if not (match := re.fullmatch(r"(.+)_([12])", name)):
        return None
    word, side, sources = match[1], int(match[2]) - 1, {}
    field = next((f for f, words in WORDS.items() if word == f or word in words), word)
    suppliers = chooser.suppliers(side)
    read = [fields_after(side, particle, nominal) for particle in suppliers]
    if field in POLAR or (field == "pdgId" and not isinstance(chooser, Fixed)):
        return f"{field}_{side + 1}"
    for particle, fields in zip(suppliers, read, strict=True):
        if field in fields:
            sources[particle.name] = fields[field]
        elif branch := particle.find(table, [word, *WORDS.get(field, ())]):
            sources[particle.name] = Reference(branch)
    if sources:
        return LegField(side, sources)
    derived = field == "pdgId" or (field == "m" and any("e" in fields for fields in read))
    return f"{field}_{side + 1}" if derived else None


def pair_cut_of(
    table: Table, chooser: Chooser, nominal: Changes, text: str | None
) -> PairCut | None:
    if text is None:
        return None

    def has(name: str) -> bool:
        return bool(_role(table, chooser, nominal, name) or has_branch(table, name))

    def source(operand: Operand) -> LegField | Reference | str:
        name = operand.name
        role = None if operand.length or operand.text else _role(table, chooser, nominal, name)
        if not has(name) and (match := re.fullmatch(r"(.+)_([12])", name)):
            leg = chooser.suppliers(int(match[2]) - 1)[-1]
            expected = leg.patterns[0].replace("*", match[1])
            raise SVfitError(
                f"{_WHAT} reads {name}, and {table} has no branch '{expected}'. "
                f"{suggest(expected, filter(leg.owns, table.branches))}"
            )
        return role or source_of(table, operand, _WHAT)

    expression = settled_for(parsed(text), has)
    return PairCut(expression, {each: source(each) for each in expression.read}, table)
