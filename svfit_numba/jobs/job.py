"""File to file: reading and writing in one thread while a pool fits."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import SVfitError
from .._status import Status
from ..diagnostics import trees as review
from ..diagnostics.collected import Advice
from ..diagnostics.tally import tally_of_fits
from ..diagnostics.values import ENOUGH, FEW, MOST, Finding
from ..engine.fitter import Fitter
from ..engine.threads import available_cores
from ..io.config import Config
from ..io.formats.writers import Append, Schema, open_output
from ..io.remote import shown
from ..numerics.lanes import Array
from ..settings.outputs import output_name
from .counts import Counts, add, counts_of
from .pieces import Opened, Piece, read_inputs
from .plan import TreePlan

_MAX_CHUNK, _CHUNK_BYTES = 2**16, 2**24


class Report(NamedTuple):
    counts: Counts
    advice: Advice  # from all the values that were read


def schema_of(plans: Sequence[TreePlan], config: Config, types: Mapping[str, Any]) -> Schema:
    schema = {}
    for plan in plans:
        ours = {
            config.files.prefix + name: np.dtype(kind)
            for name, kind in {**types, **plan.extras}.items()
        }
        for name in ours.keys() & plan.identifiers.keys():
            raise SVfitError(
                f"the output '{name}' would overwrite an identifier; choose another --prefix"
            )
        schema[plan.output_name] = {
            name: np.dtype(kind) for name, kind in plan.identifiers.items()
        } | ours
    return schema


def describe(plans: Sequence[TreePlan], config: Config) -> dict[str, Any]:
    """What an output records of its origin."""
    algorithms = {name: config.fit.declared(name).algorithm for name in config.fit.method}
    trees, identities = [dataclasses.asdict(plan) for plan in plans], {}
    for segment in (segment for tree in trees for segment in tree["segments"]):
        segment["path"] = shown(segment["path"])
        identities[segment["path"]] = segment.pop("identity")
    return {
        "settings": config.as_dict(),
        "algorithms": algorithms,
        "trees": trees,
        "identities": identities,
    }


def chunk_size(branches: int) -> int:
    return min(_CHUNK_BYTES // (4 * branches), _MAX_CHUNK)


_OUTSIDE_THE_CUT = {
    "status": (Status.NO_PAIR | Status.OUTSIDE_CUT).value,
    "index_1": -1,
    "index_2": -1,
}


def _for_every_entry(columns: Mapping[str, Array], piece: Piece) -> Mapping[str, Array]:
    """With those outside the cut, which look like entries without a pair."""
    if piece.passed is None:
        return columns
    every = {}
    for name, values in columns.items():
        if name in piece.extras or values.dtype.kind == "b":
            blank: float = _OUTSIDE_THE_CUT.get(name, 0)
        else:
            blank = np.nan if values.dtype.kind == "f" else _OUTSIDE_THE_CUT["status"]
        every[name] = np.full(len(piece.passed), blank, values.dtype)
        every[name][piece.passed] = values
    return every


class _Pipeline:
    """Keeps one chunk ahead, so the pool never waits for the disk."""

    def __init__(self, config: Config, append: Append, progress: Callable[[int], Any]) -> None:
        self.config, self.append, self.progress = config, append, progress
        nothing = dict.fromkeys(config.fit.method, np.zeros(0, np.int32))
        self.report = Report(counts_of(nothing) | {"unidentified": 0}, Advice())
        self._changed: collections.Counter[str] = collections.Counter()
        self._current: Piece | None = None

    def _turn_to(self, piece: Piece | None) -> None:
        """An input is judged once its last fit is in."""
        if (done := self._current) and not (piece and piece.tally is done.tally):
            self.report.advice.add(done.mapped.table, review.findings_of(done.mapped, done.tally))
            add(self.report.counts, {"unidentified": done.tally["unidentified"]})
        self._current = piece

    def _finish(self, tree: str, piece: Piece, outputs: Mapping[str, Array], futures: Any) -> None:
        fit, prefix = self.config.fit, self.config.files.prefix
        self._turn_to(piece)
        for future in futures:
            done = future.result()
            self.progress(done.events)
            self._changed.update(done.changed)
            add(self.report.counts, {"failed_in_variations": done.lost})
        piece.tally.update(tally_of_fits(outputs["status"]))
        ours = _for_every_entry({**piece.extras, **outputs}, piece)
        self.progress(len(ours["status"]) - piece.inputs.size)
        statuses = {method: ours[output_name(fit, method, "status")] for method in fit.method}
        add(self.report.counts, counts_of(statuses))
        self.append(tree, piece.identifiers | {prefix + name: x for name, x in ours.items()})

    def _findings(self) -> Iterator[Finding]:
        counts = self.report.counts
        if counts["outside_cut"] == counts["entries"] > 0:
            yield Finding("cut", "no entry passes the cut")
        if counts["methods"][self.config.fit.method[0]]["valid"] >= ENOUGH:
            for name, lost in counts.get("failed_in_variations", {}).items():
                if lost > MOST * max(self._changed[name], FEW):
                    text = (
                        f"the variation '{name}' fails for {lost:,} of the {self._changed[name]:,}"
                    )
                    yield Finding(
                        f"lost in {name}", f"{text} pairs that it changes; check its values"
                    )
            # One that replaces branches is as the file has it, and frameworks store idle ones too.
            for name in (each["name"] for each in self.config.fit.variations if "scale" in each):
                if not self._changed[name]:
                    text = f"the variation '{name}' changes no pair; check which legs it names"
                    yield Finding(f"idle {name}", text)

    def run(self, pieces: Iterable[tuple[str, Piece]], fitter: Fitter, threads: int) -> None:
        pending: collections.deque[tuple[Any, ...]] = collections.deque()
        pool = ThreadPoolExecutor(threads)
        try:
            for tree, piece in pieces:
                pending.append((tree, piece, *fitter.submit(piece.inputs, pool)))
                while sum(len(chunk[-1]) or 1 for chunk in list(pending)[1:]) >= threads:
                    self._finish(*pending.popleft())
            while pending:
                self._finish(*pending.popleft())
            if last := self._current:
                self._turn_to(None)
                self.report.advice.add(last.mapped.table, self._findings())
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def threads_for(config: Config) -> int:
    return config.fit.threads or available_cores()


class Runner:
    """Makes one output after another, with the same tables and memory while the settings last."""

    def __init__(self, progress: Callable[[int], Any] = int) -> None:
        self._progress = progress
        self._fitter: Fitter | None = None

    def execute(
        self,
        plans: Sequence[TreePlan],
        config: Config,
        output: str | Path,
        *,
        force: bool,
        metadata: Mapping[str, Any] | None = None,
        already_open: Opened | None = None,
    ) -> Report:
        if not (self._fitter and self._fitter.settings == config.fit):
            self._fitter = Fitter(config.fit)
        types, stored = self._fitter.types, describe(plans, config) | dict(metadata or {})
        pieces = (
            (plan.output_name, piece)
            for plan in plans
            for piece in read_inputs(
                plan, config, chunk_size(len(types)), already_open=already_open
            )
        )
        with open_output(output, schema_of(plans, config, types), stored, force) as append:
            pipeline = _Pipeline(config, append, self._progress)
            pipeline.run(pieces, self._fitter, threads_for(config))
            stored |= {
                "counts": pipeline.report.counts,
                "warnings": pipeline.report.advice.sentences(),
            }
        return pipeline.report
