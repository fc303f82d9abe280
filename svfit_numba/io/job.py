"""File to file: reading and writing in one thread while a pool fits."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import SVfitError, advise
from ..engine.columns import Inputs
from ..engine.fitter import Fitter
from ..engine.outputs import output_name
from ..engine.tally import Tally, tally_of_fits
from ..engine.threads import available_cores
from ..numerics.lanes import Array
from .advice import Advice
from .config import Config
from .formats.sources import Source
from .formats.writers import Append, Schema, open_output
from .layouts import review
from .layouts.decide import decide
from .layouts.mapping import BranchMap
from .layouts.reader import read
from .layouts.references import Chunk, reference
from .plan import TreePlan, exactly
from .remote import shown

_MAX_CHUNK, _CHUNK_BYTES = 2**16, 2**24


@dataclasses.dataclass
class Report:
    threads: int
    statuses: dict[str, collections.Counter[int]]  # by method: events by their status
    lost: collections.Counter[str]  # by variation: valid nominal fits that failed in it
    unidentified: int = 0  # pairs of the pair rule with a leg that fails the identification
    advice: Advice = dataclasses.field(default_factory=Advice)  # from all the values that were read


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


class Piece(NamedTuple):
    """Some entries of an input."""

    inputs: Inputs
    known: dict[str, Array]  # the outputs that need no fit
    mapped: BranchMap
    tally: Tally  # of the input's entries so far
    weights: Array | None


def read_inputs(
    plan: TreePlan, config: Config, size: int, weight: str | None = None
) -> Iterator[Piece]:
    """It stops as soon as the values show that something is certainly wrong."""
    for segment in plan.segments:
        with Source(segment.path, config.files.patience) as source:
            table, tally = segment.table(source, plan.name), Tally()
            mapped = decide(table, config, plan.met)
            weighed = [reference(table, weight, "the weight")] if weight else []
            further = (branch for each in weighed for branch in each.branches)
            names = list(dict.fromkeys([*mapped.branches, *plan.identifiers, *further]))
            for arrays in table.chunks(names, segment.start, segment.stop, size):
                found = read(mapped, chunk := Chunk(arrays))
                tally.update(review.tally_of(mapped, chunk, found))
                review.findings_of(mapped, tally)
                known = {config.files.prefix + name: x for name, x in found.extras.items()}
                for name, kind in plan.identifiers.items():
                    known[name] = exactly(arrays[name], kind, name, table)
                yield Piece(
                    found.inputs, known, mapped, tally, next(map(chunk.values, weighed), None)
                )


class _Pipeline:
    """Keeps one chunk ahead, so the pool never waits for the disk."""

    def __init__(
        self, config: Config, fitter: Fitter, append: Append, progress: Callable[[int], Any]
    ) -> None:
        self.config, self.fitter, self.append, self.progress = config, fitter, append, progress
        threads = config.fit.threads or available_cores()
        self.report = Report(
            threads,
            {method: collections.Counter() for method in config.fit.method},
            collections.Counter(),
        )
        self._current: Piece | None = None

    def _turn_to(self, piece: Piece | None) -> None:
        """An input is judged once its last fit is in."""
        if (done := self._current) and not (piece and piece.tally is done.tally):
            self.report.advice.add(done.mapped.table, review.findings_of(done.mapped, done.tally))
            self.report.unidentified += done.tally["unidentified"]
        self._current = piece

    def _finish(self, tree: str, piece: Piece, outputs: Mapping[str, Array], futures: Any) -> None:
        self._turn_to(piece)
        for future in futures:
            tally = future.result()
            self.progress(tally.events)
            self.report.lost.update(tally.failed)
        piece.tally.update(tally_of_fits(outputs["status"]))
        for method, counter in self.report.statuses.items():
            status = outputs[output_name(self.config.fit, method, "status")]
            values, counts = np.unique(status[status != 0], return_counts=True)
            counter.update(
                {
                    0: len(status) - int(counts.sum()),
                    **dict(zip(values.tolist(), counts.tolist(), strict=True)),
                }
            )
        self.append(
            tree,
            {
                **piece.known,
                **{self.config.files.prefix + name: values for name, values in outputs.items()},
            },
        )

    def run(self, plans: Sequence[TreePlan]) -> None:
        pending: collections.deque[tuple[Any, ...]] = collections.deque()
        pool = ThreadPoolExecutor(self.report.threads)
        try:
            for plan in plans:
                for piece in read_inputs(plan, self.config, chunk_size(len(self.fitter.types))):
                    pending.append(
                        (plan.output_name, piece, *self.fitter.submit(piece.inputs, pool))
                    )
                    while sum(len(chunk[-1]) for chunk in list(pending)[1:]) >= self.report.threads:
                        self._finish(*pending.popleft())
            while pending:
                self._finish(*pending.popleft())
            self._turn_to(None)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def execute(
    plans: Sequence[TreePlan],
    config: Config,
    output: str | Path,
    *,
    force: bool,
    progress: Callable[[int], Any] = int,
    metadata: Mapping[str, Any] | None = None,
) -> Report:
    fitter = Fitter(config.fit)
    schema = schema_of(plans, config, fitter.types)
    with open_output(
        output, schema, describe(plans, config) | dict(metadata or {}), force
    ) as append:
        pipeline = _Pipeline(config, fitter, append, progress)
        pipeline.run(plans)
    for sentence in pipeline.report.advice.sentences():
        advise(sentence)
    return pipeline.report
