"""File to file: reading and writing in one thread while a pool fits."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import SVfitError
from ..engine.columns import Inputs
from ..engine.fitter import Fitter
from ..engine.outputs import output_name
from ..engine.threads import available_cores
from ..numerics.lanes import Array
from .config import Config
from .formats.sources import Source
from .formats.writers import Append, Schema, open_output
from .layouts.layout import Layout
from .layouts.reader import Reader
from .plan import TreePlan, exactly
from .remote import shown

_MAX_CHUNK, _CHUNK_BYTES = 2**16, 2**24


@dataclasses.dataclass
class Report:
    threads: int
    statuses: dict[str, collections.Counter[int]]  # by method: events by their status
    lost: collections.Counter[str]  # by variation: valid nominal fits that failed in it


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


def read_inputs(
    plan: TreePlan, config: Config, size: int
) -> Iterator[tuple[Inputs, dict[str, Array]]]:
    """Chunks of the fit's inputs, each with the outputs that need no fit."""
    for segment in plan.segments:
        with Source(segment.path, config.files.patience) as source:
            table = segment.table(source, plan.name)
            reader = Reader(Layout(table, config, plan.met))
            names = list(dict.fromkeys([*reader.branches, *plan.identifiers]))
            for arrays in table.chunks(names, segment.start, segment.stop, size):
                inputs, extras = reader.convert(arrays)
                copied = {
                    name: exactly(arrays[name], kind, name, table)
                    for name, kind in plan.identifiers.items()
                }
                yield (
                    inputs,
                    copied
                    | {config.files.prefix + name: values for name, values in extras.items()},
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

    def _finish(
        self, tree: str, known: Mapping[str, Array], outputs: Mapping[str, Array], futures: Any
    ) -> None:
        for future in futures:
            tally = future.result()
            self.progress(tally.events)
            self.report.lost.update(tally.failed)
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
                **known,
                **{self.config.files.prefix + name: values for name, values in outputs.items()},
            },
        )

    def run(self, plans: Sequence[TreePlan]) -> None:
        pending: collections.deque[tuple[Any, ...]] = collections.deque()
        pool = ThreadPoolExecutor(self.report.threads)
        try:
            for plan in plans:
                for inputs, known in read_inputs(
                    plan, self.config, chunk_size(len(self.fitter.types))
                ):
                    pending.append((plan.output_name, known, *self.fitter.submit(inputs, pool)))
                    while sum(len(chunk[-1]) for chunk in list(pending)[1:]) >= self.report.threads:
                        self._finish(*pending.popleft())
            while pending:
                self._finish(*pending.popleft())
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
    return pipeline.report
