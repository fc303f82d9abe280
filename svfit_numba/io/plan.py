"""Looking at every input before any work starts, and deciding what to read from it."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import SVfitError
from .config import Config
from .formats.sources import Source
from .formats.table import Table
from .layouts import find_met as met
from .layouts import flat, nanoaod
from .layouts.branches import channel_in
from .layouts.layout import Layout
from .paths import is_url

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

    def table(self, source: Source, tree: str) -> Table:
        table = source.table(tree)
        if table.entries != self.entries:
            raise SVfitError(
                f"{table} had {self.entries:,} entries and now has {table.entries:,}; start again"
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


def _kind_of(table: Table, config: Config) -> type[flat.Flat | nanoaod.NanoAOD] | None:
    if {"pt_1", "pt_2"} & flat.find_roles(table, config).keys():
        return flat.Flat
    return nanoaod.NanoAOD if nanoaod.present(table) else None


def layout_of(table: Table, config: Config, met_name: str | None) -> Layout:
    return (_kind_of(table, config) or flat.Flat)(table, config, met_name)


def _choose_trees(source: Source, config: Config) -> list[str]:
    if config.files.tree:
        return [name.strip("/") for name in config.files.tree]
    if not source.trees:
        raise SVfitError(
            f"{source.path} holds no TTree or RNTuple; check that it is the right file"
        )
    if len(source.trees) == 1 or "Events" in source.trees:
        return ["Events"] if "Events" in source.trees else source.trees
    names = [name for name in source.trees if _kind_of(source.table(name), config)]
    if config.fit.channel and any(map(channel_in, names)):
        names = [
            name for name in names if sorted(channel_in(name) or "") == sorted(config.fit.channel)
        ]
    if not names:
        raise SVfitError(
            f"{source.path} has several trees ({', '.join(source.trees[:12])}); choose with --tree"
        )
    return names


def _identifiers(table: Table, config: Config) -> dict[str, np.dtype[Any]]:
    wanted = {name.lower() for name in _IDENTIFIERS}
    names = [table.need(name, "an identifier") for name in config.files.identifiers or ()]
    arrays = table.read(names or [b for b in table.branches if b.lower() in wanted], 0, 1)
    plain = {
        name: array.dtype.newbyteorder("=")
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "biuf"
    }
    for name in set(names) - plain.keys():
        raise SVfitError(
            f"the identifier '{name}' of {table} is not one number per entry; name another"
        )
    return plain


def _common_type(one: str, other: np.dtype[Any]) -> str:
    """Large event numbers must not pass through floating point."""
    kinds = {np.dtype(one).kind, other.kind}
    return "int64" if kinds == {"i", "u"} else np.result_type(one, other).name


def _extend(plan: TreePlan | None, table: Table, config: Config) -> TreePlan:
    if plan is None or plan.size == 0:
        if _kind_of(table, config) is not nanoaod.NanoAOD:
            flat.require_legs(table, flat.find_roles(table, config))
        met_name = met.choose(table, config)
    else:
        met_name = plan.met
    layout, identifiers = layout_of(table, config, met_name), _identifiers(table, config)
    layout.check_sample()
    segment = Segment(
        table.path if is_url(table.path) else os.path.abspath(table.path),
        table.entries,
        0,
        table.entries,
    )
    if plan is None or plan.size == 0:
        types = {name: dtype.name for name, dtype in identifiers.items()}
        return TreePlan(
            table.name, met_name, types, dict(layout.extra_types), layout.describe(), [segment]
        )
    if layout.extra_types != plan.extras:
        raise SVfitError(
            f"{table} and {plan.segments[0].path} are not both NanoAOD or both flat; "
            "run them separately"
        )
    shared = {
        name: _common_type(kind, identifiers[name])
        for name, kind in plan.identifiers.items()
        if name in identifiers
    }
    plan.segments.append(segment)
    return dataclasses.replace(plan, identifiers=shared)


def make_plan(paths: Sequence[str], config: Config) -> list[TreePlan]:
    """The trees are those of the first file; the MET is chosen in the first one with entries."""
    plans: dict[str, TreePlan] = {}
    for path in paths:
        with Source(path) as source:
            names = list(plans) or _choose_trees(source, config)
            for name in names:
                table = source.table(name)
                if table.entries or table.branches or name not in plans:
                    plans[name] = _extend(plans.get(name), table, config)
    start, stop = config.files.entries
    largest = max(plan.size for plan in plans.values())
    if start and start > largest:
        raise SVfitError(
            f"entries starts at {start:,}, but the input has only {largest:,}; lower it"
        )
    return [plan.sliced(start or 0, stop) for plan in plans.values()]
