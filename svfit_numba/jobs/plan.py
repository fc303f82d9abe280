"""Looking at every input before any work starts, and deciding what to read from it."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import Curable, SVfitError, advise
from ..declared.four_body import JET_INDICES
from ..diagnostics.collected import Findings
from ..diagnostics.counting import ENOUGH, Count, Tally
from ..diagnostics.finding import Finding
from ..diagnostics.shifts import unsound
from ..diagnostics.trees import require_plausible
from ..inputs.whole_tau import require_whole_tau
from ..io.config import Config, changed, restore
from ..io.formats.sources import Source
from ..io.formats.table import Table, holds_numbers
from ..io.layouts.channels import channel_in
from ..io.layouts.decide import decide
from ..io.layouts.detection import detect, holds_pairs
from ..io.layouts.find_met import require_covariance
from ..io.layouts.mapping import BranchMap
from ..io.layouts.met_names import met_names
from ..io.layouts.reader import Read
from ..io.layouts.shifts import stored_variations
from ..io.pairing.choosers import EVENT_ROLES
from ..io.remote import is_url, shown
from ..io.sections import Used, config_for, sections_for, used_by
from ..numerics.lanes import Array
from .cuts import after_cuts, tally_before_cuts

SAMPLE = 2000  # entries of each file that are judged before any is fitted
LARGE_SAMPLE = 50_000  # enough for a thousand pairs of NanoAOD
EVENT_NUMBERS = {
    "run": ("run", "runNumber"),
    "lumi": ("lumi", "luminosityBlock", "lumiBlock", "lumiNumber"),
    "event": ("event", "evt", "eventId", "event_id", "eventNumber"),
}
_IDENTIFIERS = (*(name for names in EVENT_NUMBERS.values() for name in names), "mcChannelNumber")


@dataclasses.dataclass(frozen=True)
class Segment:
    """A range of entries of one file."""

    path: str
    entries: int  # of the whole tree, to notice a file that has changed
    start: int
    stop: int
    identity: str = ""  # of the file; the first release stored none
    sections: list[int] = dataclasses.field(default_factory=list)  # of `when`, that apply to it
    met: str | None = None  # if those are not the first input's: its own MET, or "" for no name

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

    def met_of(self, segment: Segment) -> str | None:
        """Inputs with the same sections have the same MET."""
        return self.met if segment.met is None else segment.met or None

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
    if config.fit.channel and any(map(channel_in, among := names or source.trees)):
        names = [
            name for name in among if sorted(channel_in(name) or "") == sorted(config.fit.channel)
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
    tally: Tally
    findings: list[Finding]
    entries: int  # that were looked at, before the cut

    @property
    def contents(self) -> set[str]:
        """What should be the same in all inputs."""
        optional = {"metcov10", "met", "metphi", "metx", "mety", "pdgId_1", "pdgId_2"}
        optional |= {"no_pair", "overridden"}
        return (self.sample.inputs.nominal.keys() - optional) | self.identifiers.keys()


def _look(table: Table, config: Config, met_name: str | None, size: int) -> Look:
    if not table.entries:  # it needs no branch that only the events would need
        needless = (
            "variations",
            "corrections",
            "all_variations",
            "cut",
            "pair_cut",
            "nanoaod",
            "identified",
        )
        config = restore({k: x for k, x in config.as_dict().items() if k not in needless})
    mapped = decide(table, config, met_name)
    if config.fit.met_resolution is None:
        require_covariance(table, config, mapped.met, mapped.met_name)
    _, sample, _, tally = after_cuts(mapped, arrays := table.read(mapped.branches, 0, size))
    tally.update(tally_before_cuts(mapped, arrays))
    require_whole_tau(sample.inputs.nominal, config.fit, str(table))
    entries = min(size, table.entries)
    findings = require_plausible(mapped, tally)
    return Look(mapped, sample, _identifiers(table, config), tally, findings, entries)


class Planner:
    """Takes the inputs one by one. A tree's MET is chosen in the first file with entries, and
    again in the first with other `[[when]]` sections."""

    def __init__(self, config: Config, sample: int = SAMPLE) -> None:
        self.config, self._sample = config, sample
        self.plans: dict[str, TreePlan] = {}
        self.first: dict[str, Look] = {}  # by tree
        self.shifts: dict[str, list[dict[str, Any]]] = {}  # that those store
        self.sections_used: Used = set()
        self._sections: list[int] = []  # of the input that is being added
        self.extras: set[str] = set()  # of this package, which reading the inputs needs
        self.differences, self.findings = (
            Findings(),
            Findings(),
        )  # between the inputs, and within one

    @property
    def _own(self) -> Config:
        return config_for(self.config, self._sections)

    def _joined(self, plan: TreePlan, look: Look) -> TreePlan:
        first = self.first[plan.name]
        if look.mapped.extra_types != plan.extras:
            raise SVfitError(
                f"{look.mapped.table} and {first.mapped.table} do not both have collections, or "
                "both one pair in each entry, or only one has jets; run them separately"
            )
        for lacking, other in ((look, first), (first, look)):
            missing = other.contents - lacking.contents
            if look.mapped.config.fit.channel != first.mapped.config.fit.channel:
                missing &= other.identifiers.keys()  # other legs have other fields
            if names := ", ".join(sorted(missing)):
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
            return _look(table, self._own, None, self._sample)
        except Curable as refusal:
            usual = {"units": (detect(table, self._own) or ("", {}))[1].get("units")}
            if refusal.cure != usual or any(plan.size for plan in self.plans.values()):
                raise
        self.config = changed(self.config, usual)
        return _look(table, self._own, None, self._sample)

    def _with_stored_variations(self, look: Look) -> Look:
        """Those of the first tree, unless their values show that they are no shifts. One that the
        user has given a name to stays the user's."""
        table, config = look.mapped.table, self.config
        given = {
            *(each["name"] for each in self._own.fit.variations),
            *config.files.shifts_left_out,
        }
        new = {x["name"]: x for x in stored_variations(look.mapped) if x["name"] not in given}
        if new and any(plan.size for plan in self.plans.values()):
            if not table.entries:
                return look
            raise SVfitError(
                f"{table} has the shift '{next(iter(new))}', and an earlier tree lacks it; with "
                "--all-variations, run each by itself with --tree"
            )
        trial = changed(self._own, {"variations": list(new.values())})
        enough = look.tally[Count.PAIRS] >= ENOUGH
        judged = _look(table, trial, None, SAMPLE if enough else LARGE_SAMPLE).tally
        left_out = {x.name: x.cause for x in unsound(judged) if x.is_no_shift and x.name in new}
        kept = [each for name, each in new.items() if name not in left_out]
        if self._sections:  # then the inputs that other sections describe need not have them
            when = [dict(section) for section in config.files.when]
            last = when[self._sections[-1]]
            last["variations"] = [*last.get("variations", ()), *kept]
            config, kept = config._replace(files=dataclasses.replace(config.files, when=when)), []
        left_out |= config.files.shifts_left_out
        self.config = restore(
            changed(config, {"variations": kept}).as_dict() | {"shifts_left_out": left_out}
        )
        return _look(table, self._own, None, self._sample)

    def _first_plan(self, table: Table) -> TreePlan:
        try:
            look = self._first_look(table)
        except SVfitError:
            if table.entries:
                raise
            layout = (detect(table, self._own) or ("", {}))[1]
            extras = dict.fromkeys(EVENT_ROLES if "collections" in layout else (), "int32")
            extras |= dict.fromkeys(
                JET_INDICES if len(self._own.fit.jets or ()) == 1 else (), "int32"
            )
            return TreePlan(table.name, None, _identifiers(table, self._own), extras, [], [])
        if self._own.files.all_variations:
            look = self._with_stored_variations(look)
        self.first[table.name], mapped = look, look.mapped
        self.shifts[table.name] = stored_variations(mapped)
        self.findings.add(table, look.findings)
        return TreePlan(
            table.name, mapped.met_name, look.identifiers, mapped.extra_types, mapped.describe(), []
        )

    def _add_table(self, source: Source, table: Table) -> None:
        own_met = None
        if not ((plan := self.plans.get(table.name)) and plan.size):
            plan = self._first_plan(table)
        elif table.entries:
            like = next(
                (x for x in plan.segments if x.entries and x.sections == self._sections), None
            )
            look = _look(table, self._own, plan.met_of(like) if like else None, self._sample)
            plan = self._joined(plan, look)
            own_met = like.met if like else look.mapped.met_name or ""
            self.findings.add(table, look.findings)
            if not like:
                lines = [f"  {line}" for line in look.mapped.describe()]
                plan.notes.extend([f"{table.path}, and those like it:", *lines])
        path = source.location if is_url(table.path) else os.path.abspath(table.path)
        plan.segments.append(
            Segment(path, table.entries, 0, table.entries, source.identity, self._sections, own_met)
        )
        self.plans[table.name] = plan

    def add(self, source: Source) -> None:
        self.extras |= source.extras
        self._sections = sections_for(source, self.config)
        self.sections_used |= used_by(source, self.config, self._sections)
        known = [name for name in self.plans if name.partition(";")[0] in source.trees]
        if self.plans and not known:
            source.table(next(iter(self.plans)))  # raises, and says what it has instead
        chosen = []
        with contextlib.suppress(*([SVfitError] if known else [])):
            chosen = _choose_trees(source, self._own)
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

    def warnings(self) -> list[str]:
        return [*self.differences.sentences(), *self.findings.sentences()]

    def advised(self) -> list[TreePlan]:
        """Like `finished`, and gives the advice as warnings."""
        plans = self.finished()
        for sentence in self.warnings():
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
