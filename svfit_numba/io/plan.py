"""Looking at every input before any work starts, and deciding what to read from it."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import SVfitError, advise
from ..numerics.lanes import Array
from .config import Config
from .formats.sources import Source
from .formats.table import Table, holds_numbers
from .layouts.advice import Inspection
from .layouts.channels import channel_in
from .layouts.detection import holds_pairs
from .layouts.layout import Layout
from .layouts.reader import Reader
from .remote import is_url, shown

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
        if self.identity and self.identity != source.identity:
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


class Planner:
    """Takes the inputs one by one. The MET of a tree is chosen in its first file with entries."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.plans: dict[str, TreePlan] = {}
        self.first: dict[str, Inspection] = {}  # by tree
        self.extras: set[str] = set()  # of this package, which reading the inputs needs
        self._first_identifiers: dict[str, set[str]] = {}
        self.advice: dict[str, str] = {}  # each sentence once, with the first tree that earned it

    def _advise(self, where: object, sentence: str) -> None:
        self.advice.setdefault(re.sub(r"[\d,.]+", "", sentence), f"{where}: {sentence}")

    def _joined(self, plan: TreePlan, look: Inspection, identifiers: dict[str, str]) -> TreePlan:
        table, first = look.table, self.first[plan.name]
        if look.reader.extra_types != plan.extras:
            raise SVfitError(
                f"{table} and {first.table} do not both have collections, or both one pair in each "
                "entry; run them separately"
            )
        had, has = (each.inputs.nominal.keys() - {"metcov10"} for each in (first, look))
        for lacking, other, names in (
            (table, first.table, (had - has) | (plan.identifiers.keys() - identifiers.keys())),
            (
                first.table,
                table,
                (has - had) | (identifiers.keys() - self._first_identifiers[plan.name]),
            ),
        ):
            if names := names - {"met", "metphi", "metx", "mety", "pdgId_1", "pdgId_2"}:
                self.advice[f"{lacking} {sorted(names)}"] = (
                    f"{lacking} lacks {', '.join(sorted(names))}, which "
                    f"{other} has. Its events are "
                    "fitted without, and an identifier is left out of the "
                    "output; run it separately "
                    "or name the branches with --branch"
                )
        shared = {
            name: _common_type(kind, identifiers[name])
            for name, kind in plan.identifiers.items()
            if name in identifiers
        }
        return dataclasses.replace(plan, identifiers=shared)

    def _add_table(self, source: Source, table: Table) -> None:
        plan = self.plans.get(table.name)
        plan = plan if plan and plan.size else None
        reader = Reader(Layout(table, self.config, plan.met if plan else None))
        look, identifiers = Inspection(reader), _identifiers(table, self.config)
        for sentence in look.advice():
            self._advise(table, sentence)
        if plan:
            plan = self._joined(plan, look, identifiers)
        else:
            self.first[table.name], self._first_identifiers[table.name] = look, set(identifiers)
            notes = reader.describe()
            plan = TreePlan(
                table.name, reader.layout.met_name, identifiers, reader.extra_types, notes, []
            )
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
            self.advice[f"{source.path} {name}"] = (
                f"{source.path} has no tree {name}, which an earlier input has"
            )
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

    def advised(self) -> list[TreePlan]:
        """Like `finished`, and gives the advice as warnings."""
        plans = self.finished()
        for sentence in self.advice.values():
            advise(sentence)
        return plans


def look_at(paths: Sequence[str], config: Config) -> Planner:
    planner = Planner(config)
    for path in paths:
        with Source(path, config.files.patience) as source:
            planner.add(source)
    return planner
