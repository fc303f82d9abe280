"""From the entries of a chunk to the pairs that pass the cuts, and their tally."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._errors import SVfitError
from ..diagnostics.counting import Count, Tally, marked_as_uncut
from ..diagnostics.trees import tally_of
from ..io.formats.table import Arrays, Sieve
from ..io.layouts.corrected import with_corrections
from ..io.layouts.mapping import BranchMap
from ..io.layouts.reader import Read, read
from ..io.layouts.references import Chunk
from ..io.layouts.selection import only, selected
from ..numerics.lanes import Array


class Kept(NamedTuple):
    chunk: Chunk
    read: Read
    passed: Array | None  # which entries these are; None without a cut
    tally: Tally


def after_cuts(mapped: BranchMap, arrays: Arrays) -> Kept:
    warnings, arrays = set[str](), with_corrections(mapped, arrays)
    chunk, passed = selected(mapped.selection, arrays, warnings.add)
    found = read(mapped, chunk)
    if mapped.pair_cut:
        columns = {**found.inputs.nominal, **found.extras}
        good = mapped.pair_cut.passed(chunk, found.choice, columns, warnings.add)
        passed = np.ones(chunk.size, bool) if passed is None else passed
        passed[np.flatnonzero(passed)] = good
        found = read(mapped, chunk := only(chunk, good))
    tally = tally_of(mapped, chunk, found)
    tally.update((Count.OTHERWISE_IN_ROOT, text) for text in warnings)
    return Kept(chunk, found, passed, tally)


def tally_before_cuts(mapped: BranchMap, arrays: Arrays) -> Tally:
    """It shows which findings a cut has caused. Empty without a cut."""
    if not (mapped.selection or mapped.pair_cut):
        return Tally()
    try:
        whole = Chunk(with_corrections(mapped, arrays))
        return marked_as_uncut(tally_of(mapped, whole, read(mapped, whole)))
    except SVfitError:  # the cut may be there to keep such entries out
        return Tally()


def sieve_of(mapped: BranchMap, identifiers: Iterable[str]) -> Sieve | None:
    """None if the cut cannot be made first. After corrections, it can depend on any branch."""
    selection = mapped.selection
    if not (selection and selection.branches) or mapped.config.fit.corrections:
        return None
    names = [*dict.fromkeys([*selection.branches, *identifiers])]
    return Sieve(names, lambda arrays: selection.passed(Chunk(arrays), lambda _: None))
