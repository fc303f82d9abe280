"""Reading the inputs of a planned tree, a chunk of entries at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..diagnostics import trees
from ..diagnostics.counting import Tally
from ..engine.threads import Pool
from ..inputs.settled import Inputs
from ..io.config import Config
from ..io.formats.sources import Source
from ..io.formats.table import FIRST_ENTRIES
from ..io.layouts.decide import decide
from ..io.layouts.mapping import BranchMap
from ..io.layouts.references import reference
from ..io.sections import config_for
from ..numerics.lanes import Array
from .cuts import after_cuts, sieve_of, tally_before_cuts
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
    common: Config,
    size: int,
    *,
    weight: str | None = None,
    already_open: Opened | None = None,
    pool: Pool | None = None,
) -> Iterator[Piece]:
    """It stops as soon as the values show that something is certainly wrong."""
    for segment in plan.segments:
        config = config_for(common, segment.sections)
        with opened(already_open.source if already_open else segment.path, config) as source:
            table, tally = segment.table(source, plan.name), Tally()
            mapped = already_open.mappings.get(plan.name) if already_open else None
            if not (mapped and mapped.config == config):
                mapped = decide(table, config, plan.met_of(segment))
            weighed = reference(table, weight, "the weight") if weight else None
            names = [*mapped.branches, *plan.identifiers, *(weighed.branches if weighed else ())]
            if mapped.selection or mapped.pair_cut:  # the same entries in each part of a batch job
                tally = tally_before_cuts(mapped, table.read(mapped.branches, 0, FIRST_ENTRIES))
            span, sieve = (segment.start, segment.stop), sieve_of(mapped, plan.identifiers)
            for arrays in table.chunks([*dict.fromkeys(names)], *span, size, sieve, pool):
                chunk, found, passed, counted = after_cuts(mapped, arrays)
                tally.update(counted)
                trees.require_plausible(mapped, tally)
                identifiers = {
                    name: exactly(arrays[name], kind, name, table)
                    for name, kind in plan.identifiers.items()
                }
                weights = chunk.values(weighed) if weighed else None
                del arrays, chunk  # or they would stay in memory while the next are read
                yield Piece(found.inputs, found.extras, weights, identifiers, passed, mapped, tally)
            source.require_unchanged()
