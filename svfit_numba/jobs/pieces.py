"""Reading the inputs of a planned tree, a chunk of entries at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..diagnostics import trees as review
from ..diagnostics.tally import Tally
from ..engine.columns import Inputs
from ..io.config import Config
from ..io.formats.sources import Source
from ..io.layouts.decide import decide
from ..io.layouts.mapping import BranchMap
from ..io.layouts.reader import read
from ..io.layouts.references import reference
from ..io.layouts.selection import selected
from ..numerics.lanes import Array
from .plan import TreePlan, exactly, opened


class Piece(NamedTuple):
    """Some entries of an input. Only `identifiers` and `passed` have those outside the cut."""

    inputs: Inputs
    extras: dict[str, Array]  # the outputs that need no fit
    weights: Array | None
    identifiers: dict[str, Array]
    passed: Array | None  # None without a cut
    mapped: BranchMap
    tally: Tally  # of the input's entries so far


class Opened(NamedTuple):
    """An input that is still open from planning. Opening a small one takes longer than fitting
    it."""

    source: Source
    mappings: Mapping[str, BranchMap]  # by tree


def read_inputs(
    plan: TreePlan,
    config: Config,
    size: int,
    *,
    weight: str | None = None,
    already_open: Opened | None = None,
) -> Iterator[Piece]:
    """It stops as soon as the values show that something is certainly wrong."""
    for segment in plan.segments:
        with opened(already_open.source if already_open else segment.path, config) as source:
            table, tally = segment.table(source, plan.name), Tally()
            mapped = already_open.mappings.get(plan.name) if already_open else None
            if not (mapped and mapped.config == config):
                mapped = decide(table, config, plan.met)
            weighed = reference(table, weight, "the weight") if weight else None
            names = [*mapped.branches, *plan.identifiers, *(weighed.branches if weighed else ())]
            for arrays in table.chunks([*dict.fromkeys(names)], segment.start, segment.stop, size):
                chunk, passed = selected(mapped.selection, arrays)
                found = read(mapped, chunk)
                tally.update(review.tally_of(mapped, chunk, found))
                review.findings_of(mapped, tally)
                identifiers = {
                    name: exactly(arrays[name], kind, name, table)
                    for name, kind in plan.identifiers.items()
                }
                weights = chunk.values(weighed) if weighed else None
                yield Piece(found.inputs, found.extras, weights, identifiers, passed, mapped, tally)
            source.require_unchanged()
