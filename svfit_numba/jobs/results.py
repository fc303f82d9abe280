"""Reading back what `svfit-run` wrote."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._errors import SVfitError
from ..inputs.momenta import single
from ..io.config import Config, restore
from ..io.formats.sources import Source
from ..io.formats.table import ONLY_TREE, Table
from ..io.formats.writers import read_metadata
from ..io.layouts.references import Chunk, reference
from ..numerics.lanes import Array
from ..settings.outputs import output_name
from .plan import TreePlan


def read_column(table: Table, branch: str, purpose: str, start: int, stop: int) -> Array:
    source = reference(table, branch, purpose)
    chunks = table.chunks(source.branches, start, stop, 2**20)
    return np.concatenate(
        [np.zeros(0, np.float32), *(single(Chunk(chunk).values(source)) for chunk in chunks)]
    )


@dataclasses.dataclass(frozen=True)
class Output:
    path: str
    config: Config
    plans: Sequence[TreePlan]

    def _tables(self, source: Source) -> list[Table]:
        return [
            source.table(plan.output_name if source.is_root else ONLY_TREE) for plan in self.plans
        ]

    def branch(self, name: str) -> Array:
        """Over all chosen trees, and all their entries, also in outputs that hadd has joined."""
        with Source(self.path) as source:
            return np.concatenate(
                [
                    read_column(table, name, "a result", 0, table.entries)
                    for table in self._tables(source)
                ]
            )

    def column(self, method: str, field: str) -> Array:
        return self.branch(self.config.files.prefix + output_name(self.config.fit, method, field))

    def input_column(self, branch: str, paths: Sequence[str]) -> Array:
        """A branch of the inputs, entry for entry. `paths` replace the recorded ones, in order."""
        with Source(self.path) as source:
            for table, plan in zip(self._tables(source), self.plans, strict=True):
                if table.entries != plan.size:
                    raise SVfitError(
                        f"{table} has {table.entries:,} entries and records the origin of "
                        f"{plan.size:,}, "
                        "as happens after hadd; give the outputs that were joined instead"
                    )
        recorded = list(
            dict.fromkeys(segment.path for plan in self.plans for segment in plan.segments)
        )
        if paths and len(paths) != len(recorded):
            raise SVfitError(
                f"{self.path} was made from {len(recorded)} files, not {len(paths)}; give them all"
            )
        moved, parts = (
            dict(zip(recorded, paths or recorded, strict=True)),
            [np.zeros(0, np.float32)],
        )
        for plan in self.plans:
            for segment in plan.segments:
                if paths:  # which may be other files with the same events
                    segment = dataclasses.replace(segment, identity="")
                with Source(moved[segment.path], self.config.files.patience) as source:
                    parts.append(
                        read_column(
                            segment.table(source, plan.name),
                            branch,
                            "the true mass",
                            segment.start,
                            segment.stop,
                        )
                    )
        return np.concatenate(parts) / (1000 if self.config.fit.units == "MeV" else 1)


def open_results(path: str, tree: str | None) -> Output:
    with Source(path) as source:
        metadata = read_metadata(source)
        if metadata is None or "trees" not in metadata:
            raise SVfitError(f"{path} is not an output of svfit-run; run that on it first")
        chosen = source.table(tree).name if tree and source.is_root else None
    for segment in (segment for plan in metadata["trees"] for segment in plan["segments"]):
        segment["identity"] = metadata.get("identities", {}).get(segment["path"], "")
    plans = [TreePlan.restore(plan) for plan in metadata["trees"]]
    return Output(
        path,
        restore(metadata["settings"]),
        [plan for plan in plans if chosen in (None, plan.output_name)],
    )
