"""Looking at every input before any work starts, and deciding what to read from it."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import Curable, SVfitError, advise
from ..diagnostics.collected import Advice
from ..diagnostics.trees import findings_of, tally_of
from ..diagnostics.values import Finding
from ..inputs.whole_tau import require_whole_tau
from ..io.config import Config, changed
from ..io.formats.sources import Source
from ..io.formats.table import Table, holds_numbers
from ..io.layouts.channels import channel_in
from ..io.layouts.decide import decide
from ..io.layouts.detection import detect, holds_pairs
from ..io.layouts.find_met import require_covariance
from ..io.layouts.mapping import BranchMap
from ..io.layouts.met_names import met_names
from ..io.layouts.reader import Read, read
from ..io.layouts.selection import selected
from ..io.layouts.shifts import stored_variations
from ..io.remote import is_url, shown
from ..numerics.lanes import Array

SAMPLE = 2000  # entries of each file that are judged before any is fitted
_IDENTIFIERS = (
    *("run", "lumi", "luminosityBlock", "lumiBlock", "event", "evt", "eventId", "event_id"),
    *("runNumber", "eventNumber", "lumiNumber", "mcChannelNumber"),
)


@dataclasses.dataclass(frozen=True)
class Segment:
    """A range of entries of one file."""

    path: str
    entries: int  # of the whole tree, to notice a file that has changed
    start: int
    stop: int
    identity: str = ""  # of the file; the first release stored none

    def table(self, source: Source, tree: str) -> Table:
        table = source.table(tree)
        if table.entries != self.entries:
            raise SVfitError(
                f"{table} had {self.entries:,} entries and now has {table.entries:,}; start again"
            )
        if source.identity != self.identity != "":
            raise SVfitError(
                f"{shown(self.path)} was replaced after it was first read; put the original back, "
                f"or start again"
            )
        return table


@dataclasses.dataclass(frozen=True)
class TreePlan:
    """What goes into one output tree. Plain values, so that it can be stored as JSON."""

    name: str
    met: str | None
    identifiers: dict[str, str]  # their types, by branch
    extras: dict[str, str]  # the types of the layout's own outputs
    notes: list[str]  # which branches are used, in words
    segments: list[Segment]

    @property
    def output_name(self) -> str:
        return self.name.partition(";")[0]

    @property
    def size(self) -> int:
        return sum(segment.stop - segment.start for segment in self.segments)

    def sliced(self, start: int, stop: int | None) -> TreePlan:
        """Entries count through the segments in order."""
        stop, segments = self.size if stop is None else stop, []
        for segment in self.segments:
            length = segment.stop - segment.start
            first, last = max(start, 0), min(stop, length)
            if first < last:
                segments.append(
                    dataclasses.replace(
                        segment, start=segment.start + first, stop=segment.start + last
                    )
                )
            start, stop = start - length, stop - length
        return dataclasses.replace(self, segments=segments)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> TreePlan:
        segments = [Segment(**segment) for segment in stored["segments"]]
        return dataclasses.replace(cls(**stored), segments=segments)


def _choose_trees(source: Source, config: Config) -> list[str]:
    if config.files.tree:
        return [name.strip("/") for name in config.files.tree]
    if not source.trees:
        raise SVfitError(
            f"{source.path} holds no TTree or RNTuple; check that it is the right file"
        )
    if len(source.trees) == 1 or "Events" in source.trees:
        return ["Events"] if "Events" in source.trees else source.trees
    names = [name for name in source.trees if holds_pairs(source.table(name), config)]
    names = [name for name in names if met_names(source.table(name))] or names
    if config.fit.channel and any(map(channel_in, names)):
        names = [
            name for name in names if sorted(channel_in(name) or "") == sorted(config.fit.channel)
        ]
    if not names:
        raise SVfitError(
            f"{source.path} has several trees ({', '.join(source.trees[:12])}); choose with --tree"
        )
    return names


def _identifiers(table: Table, config: Config) -> dict[str, str]:
    wanted = {name.lower() for name in _IDENTIFIERS}
    names = [table.need(name, "an identifier") for name in config.files.identifiers or ()]
    arrays = table.read(names or [b for b in table.branches if b.lower() in wanted], 0, 1)
    plain = {
        name: array.dtype.name
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and holds_numbers(array)
    }
    for name in set(names) - plain.keys():
        raise SVfitError(
            f"the identifier '{name}' of {table} is not one number per entry; name another"
        )
    return plain


def _common_type(*names: str) -> str:
    """Large event numbers must not pass through floating point; `exactly` checks the rest."""
    common = np.result_type(*names)
    if common.kind != "f" or all(np.dtype(name).kind == "f" for name in names):
        return common.name
    return "uint64" if "uint64" in names else "int64"


def exactly(values: Array, kind: str, name: str, table: Table) -> Array:
    """An identifier in the type that the output has for it. A null becomes zero."""
    values = np.ma.filled(values, 0)
    with np.errstate(invalid="ignore"):
        converted = values.astype(kind, copy=False)
        if converted is not values and (
            not np.array_equal(converted.astype(values.dtype), values, equal_nan=True)
            or np.any((converted < 0) != (values < 0))
        ):
            raise SVfitError(
                f"'{name}' of {table} has values that {kind}, the type that the other inputs need "
                "for it, cannot hold; run these files separately"
            )
    return converted


class Look(NamedTuple):
    """At a tree's first entries."""

    mapped: BranchMap
    sample: Read
    identifiers: dict[str, str]
    findings: list[Finding]
    entries: int  # that were looked at, before the cut

    @property
    def contents(self) -> set[str]:
        """What should be the same in all inputs."""
        optional = {"metcov10", "met", "metphi", "metx", "mety", "pdgId_1", "pdgId_2"}
        return (self.sample.inputs.nominal.keys() - optional) | self.identifiers.keys()


def _look(table: Table, config: Config, met_name: str | None, size: int) -> Look:
    mapped = decide(table, config, met_name)
    if config.fit.met_resolution is None:
        require_covariance(table, mapped.met, mapped.met_name)
    chunk, _ = selected(mapped.selection, table.read(mapped.branches, 0, size))
    sample = read(mapped, chunk)
    require_whole_tau(sample.inputs.nominal, config.fit, str(table))
    findings = findings_of(mapped, tally_of(mapped, chunk, sample))
    return Look(mapped, sample, _identifiers(table, config), findings, min(size, table.entries))


class Planner:
    """Takes the inputs one by one. The MET of a tree is chosen in its first file with entries."""

    def __init__(self, config: Config, sample: int = SAMPLE) -> None:
        self.config, self._sample = config, sample
        self.plans: dict[str, TreePlan] = {}
        self.first: dict[str, Look] = {}  # by tree
        self.extras: set[str] = set()  # of this package, which reading the inputs needs
        self.differences, self.doubts = Advice(), Advice()  # between the inputs, and within one

    def _joined(self, plan: TreePlan, look: Look) -> TreePlan:
        first = self.first[plan.name]
        if look.mapped.extra_types != plan.extras:
            raise SVfitError(
                f"{look.mapped.table} and {first.mapped.table} do not both have collections, or "
                "both one pair in each entry; run them separately"
            )
        for lacking, other in ((look, first), (first, look)):
            if names := ", ".join(sorted(other.contents - lacking.contents)):
                text = (
                    f"it lacks {names}, which {other.mapped.table} has. Its events are fitted "
                    "without, and an identifier is left out of the output; run it separately or "
                    "name the branches with --branch"
                )
                self.differences.add(lacking.mapped.table, [Finding(names, text)])
        shared = {
            name: _common_type(kind, look.identifiers[name])
            for name, kind in plan.identifiers.items()
            if name in look.identifiers
        }
        return dataclasses.replace(plan, identifiers=shared)

    def _first_look(self, table: Table) -> Look:
        """A layout's own units are taken without a flag, where the values agree with them."""
        try:
            return _look(table, self.config, None, self._sample)
        except Curable as refusal:
            usual = {"units": (detect(table, self.config) or ("", {}))[1].get("units")}
            if refusal.cure != usual or any(plan.size for plan in self.plans.values()):
                raise
        self.config = changed(self.config, usual)
        return _look(table, self.config, None, self._sample)

    def _with_stored_variations(self, look: Look) -> Look:
        """Those of the first tree. One that the user has given a name to stays the user's."""
        table, given = look.mapped.table, {each["name"] for each in self.config.fit.variations}
        new = [each for each in stored_variations(look.mapped) if each["name"] not in given]
        if new and any(plan.size for plan in self.plans.values()):
            raise SVfitError(
                f"{table} has the shift '{new[0]['name']}', and an earlier tree lacks it; with "
                "--all-variations, run each by itself with --tree"
            )
        self.config = changed(self.config, {"variations": new})
        return _look(table, self.config, None, self._sample)

    def _add_table(self, source: Source, table: Table) -> None:
        if (plan := self.plans.get(table.name)) and plan.size:
            plan = self._joined(plan, look := _look(table, self.config, plan.met, self._sample))
        else:
            look = self._first_look(table)
            if self.config.files.all_variations:
                look = self._with_stored_variations(look)
            self.first[table.name], mapped, notes = look, look.mapped, look.mapped.describe()
            plan = TreePlan(
                table.name, mapped.met_name, look.identifiers, mapped.extra_types, notes, []
            )
        self.doubts.add(table, look.findings)
        path = source.location if is_url(table.path) else os.path.abspath(table.path)
        plan.segments.append(Segment(path, table.entries, 0, table.entries, source.identity))
        self.plans[table.name] = plan

    def add(self, source: Source) -> None:
        self.extras |= source.extras
        known = [name for name in self.plans if name.partition(";")[0] in source.trees]
        if self.plans and not known:
            source.table(next(iter(self.plans)))  # raises, and says what it has instead
        chosen = []
        with contextlib.suppress(*([SVfitError] if known else [])):
            chosen = _choose_trees(source, self.config)
        for name in self.plans.keys() - {*known, *chosen}:
            text = f"it has no tree {name}, which an earlier input has"
            self.differences.add(source.path, [Finding(name, text)])
        for name in dict.fromkeys([*known, *chosen]):
            table = source.table(name)
            if table.entries or table.branches or name not in self.plans:
                self._add_table(source, table)

    def finished(self) -> list[TreePlan]:
        start, stop = self.config.files.entries
        largest = max(plan.size for plan in self.plans.values())
        if start and start > largest:
            raise SVfitError(
                f"entries starts at {start:,}, but the input has only {largest:,}; lower it"
            )
        return [plan.sliced(start or 0, stop) for plan in self.plans.values()]

    def advice(self) -> list[str]:
        return [*self.differences.sentences(), *self.doubts.sentences()]

    def advised(self) -> list[TreePlan]:
        """Like `finished`, and gives the advice as warnings."""
        plans = self.finished()
        for sentence in self.advice():
            advise(sentence)
        return plans


def opened(path: str | Source, config: Config) -> contextlib.AbstractContextManager[Source]:
    """One that is open already stays so."""
    if isinstance(path, Source):
        return contextlib.nullcontext(path)
    return Source(path, config.files.patience)


def look_at(paths: Sequence[str | Source], config: Config, sample: int = SAMPLE) -> Planner:
    """The result's `config` can have the layout's units."""
    planner = Planner(config, sample)
    for path in paths:
        with opened(path, config) as source:
            planner.add(source)
    return planner
