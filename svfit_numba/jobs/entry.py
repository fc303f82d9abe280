"""Finding one entry of the inputs, by its number or as `run:lumi:event`, and reading it."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._errors import SVfitError, counted
from ..io.config import Config
from ..io.formats.table import Table
from ..io.layouts.corrected import with_corrections
from ..io.layouts.decide import decide
from ..io.layouts.mapping import BranchMap
from ..io.layouts.reader import Read, read
from ..io.layouts.references import Chunk
from ..io.sections import config_for
from .cuts import after_cuts
from .plan import EVENT_NUMBERS, Planner, TreePlan, opened

_SEARCHED_AT_ONCE = 2**20


class Place(NamedTuple):
    planner: Planner
    plan: TreePlan
    row: int  # in the plan
    number: int  # counted through all inputs


class Entry(NamedTuple):
    in_file: int  # its number there
    numbers: dict[str, int]  # of the run, the luminosity block and the event, by branch
    mapped: BranchMap
    chunk: Chunk  # with the corrections
    read: Read | None  # None if it fails `cut`
    passed: bool  # both cuts


def _number_branches(table: Table) -> dict[str, str]:
    """By the keys of `EVENT_NUMBERS`."""
    stored = {branch.lower(): branch for branch in table.branches}
    return {
        part: found[0]
        for part, names in EVENT_NUMBERS.items()
        if (found := [stored[name.lower()] for name in names if name.lower() in stored])
        and not table.holds_lists(found[0])
    }


def _matches(plan: TreePlan, config: Config, wanted: dict[str, int], flag: str) -> Iterator[int]:
    passed = 0
    for segment in (segment for segment in plan.segments if segment.entries):
        with opened(segment.path, config) as source:
            table = segment.table(source, plan.name)
            branches = _number_branches(table)
            for part in (part for part in wanted if part not in branches):
                raise SVfitError(
                    f"{table} has no branch for the {part} ({', '.join(EVENT_NUMBERS[part])}); "
                    f"give {flag} an entry's number, or leave that part empty, as in ::1234"
                )
            names = [branches[part] for part in wanted]
            for arrays in table.chunks(names, 0, segment.entries, _SEARCHED_AT_ONCE):
                same = [np.ma.filled(arrays[branches[k]] == x, False) for k, x in wanted.items()]
                yield from (passed + int(i) for i in np.flatnonzero(np.all(same, axis=0)))
                passed += len(same[0])


def places_of(planners: Iterable[Planner], text: str, flag: str) -> list[Place]:
    """At least one. Each tree counts its own entries, and an event can be stored twice."""
    parts = text.split(":") if ":" in text else ()
    wanted = {key: int(x) for key, x in zip(EVENT_NUMBERS, parts, strict=bool(parts)) if x}
    found, before = list[Place](), collections.Counter[str]()
    for planner in planners:
        for name, plan in planner.plans.items():
            rows = (
                _matches(plan, planner.config, wanted, flag)
                if parts
                else [int(text) - before[name]]
            )
            found += (Place(planner, plan, n, n + before[name]) for n in rows if 0 <= n < plan.size)
            before[name] += plan.size
        if found and not parts:
            break
    size = max(before.values())
    if parts:
        named = ", ".join(f"{part} {number}" for part, number in wanted.items())
        cause = f"none of the {size:,} entries has {named}; check {flag}, and the inputs"
    else:
        cause = (
            f"there is no entry {text}: the last is {size - 1}, in {counted(size, 'row')} counted "
            f"from 0; lower {flag}, or for an event's number write ::{text}"
        )
    if not found:
        raise SVfitError(cause if size else f"the input is empty, so {flag} finds no entry")
    return found


def entry_at(place: Place) -> Entry:
    (segment,) = place.plan.sliced(place.row, place.row + 1).segments
    config = config_for(place.planner.config, segment.sections)
    with opened(segment.path, config) as source:
        table = segment.table(source, place.plan.name)
        mapped = decide(table, config, place.plan.met_of(segment))
        named = _number_branches(table).values()
        arrays = table.read(
            [*dict.fromkeys([*mapped.branches, *named])], segment.start, segment.stop
        )
        numbers = {name: arrays[name].tolist()[0] for name in named}
        chunk = Chunk(with_corrections(mapped, arrays))
        selected = not mapped.selection or mapped.selection.passed(chunk)[0]
        found = read(mapped, chunk) if selected else None
        passed = bool(after_cuts(mapped, arrays).read.inputs.size)
        return Entry(segment.start, numbers, mapped, chunk, found, passed)
