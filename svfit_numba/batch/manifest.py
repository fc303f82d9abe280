"""The manifest of a job directory: the only place that holds users' paths and settings."""

from __future__ import annotations

import collections
import dataclasses
import functools
import json
import math
import os
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

from .._errors import SVfitError
from ..io import config as configs
from ..jobs.mirror import is_directory
from ..jobs.plan import Segment, TreePlan

# Format 2 adds to 1 the identities of the inputs, and the fields that have defaults. Format 3 can
# have several outputs, and several parts in a job.
# Format 4 can have corrections and [[when]] sections, which an earlier release would ignore.
MANIFEST_FORMAT = 4
MAX_JOBS = 20_000
_MOST_FILES = 200  # in one job, which may have to transfer them
NAME = "manifest.json"
CORRECTIONS = "corrections"  # the folder with a copy of each correction file, named by its digest


@dataclasses.dataclass(frozen=True)
class Part:
    """Entries of one tree, counted through its inputs."""

    tree: int
    start: int
    stop: int


@dataclasses.dataclass(frozen=True)
class Output:
    path: str  # relative to the manifest's `output`; empty if that is the file itself
    trees: list[int]
    changes: dict[str, Any]  # the settings that were found from its input, such as the units


@dataclasses.dataclass(frozen=True)
class Manifest:
    token: str  # marks the parts that belong here
    version: str
    output: str
    force: bool
    retries: int
    transfer: bool
    config: configs.Config
    plans: list[TreePlan]
    outputs: list[Output]
    parts: list[Part]
    jobs: list[list[int]]  # each one's parts
    staged: dict[str, str]  # with file transfer: the name under which each local path travels
    credential: str = "none"  # that the jobs get
    gluon: str = ""  # a digest of the PDF set's table
    left_out: dict[str, str] = dataclasses.field(default_factory=dict)  # why, by input
    format_version: int = MANIFEST_FORMAT

    @property
    def mirrored(self) -> bool:
        return is_directory(self.output)

    @functools.cached_property
    def real_inputs(self) -> set[str]:
        return {os.path.realpath(each.path) for plan in self.plans for each in plan.segments}

    @functools.cached_property
    def _output_of_tree(self) -> dict[int, Output]:
        return {tree: output for output in self.outputs for tree in output.trees}

    @functools.cached_property
    def _parts_of_tree(self) -> dict[int, list[int]]:
        found = collections.defaultdict(list)
        for index, part in enumerate(self.parts):
            found[part.tree].append(index)
        return found

    def plan_of(self, index: int) -> TreePlan:
        """Of a part."""
        part = self.parts[index]
        return self.plans[part.tree].sliced(part.start, part.stop)

    def output_of(self, index: int) -> Output:
        return self._output_of_tree[self.parts[index].tree]

    def parts_of(self, output: Output) -> list[int]:
        return [index for tree in output.trees for index in self._parts_of_tree[tree]]

    def config_of(self, output: Output) -> configs.Config:
        return configs.restore(self.config.as_dict() | output.changes)

    def segments_of(self, job: int) -> list[Segment]:
        return [segment for index in self.jobs[job] for segment in self.plan_of(index).segments]

    def jobs_with(self, parts: Container[int]) -> list[int]:
        return [job for job, own in enumerate(self.jobs) if any(index in parts for index in own)]

    def to_json(self) -> str:
        stored = dataclasses.asdict(self) | {"config": self.config.as_dict()}
        return json.dumps(stored, indent=1)


def split(plans: Sequence[TreePlan], per_job: Sequence[int]) -> list[Part]:
    """Ranges of nearly equal size. `per_job` has the most entries for each plan."""
    counts = [-(-plan.size // most) for plan, most in zip(plans, per_job, strict=True)]
    _require_few(sum(count for count in counts if count > 1))
    return [
        Part(tree, plan.size * i // count, plan.size * (i + 1) // count)
        for tree, (plan, count) in enumerate(zip(plans, counts, strict=True))
        for i in range(count)
    ]


def packed(shares: Sequence[float]) -> list[list[int]]:
    """Neighbouring parts share a job. `shares` say how much of a job each would take."""
    jobs, filled = list[list[int]](), math.inf
    for index, share in enumerate(shares):
        if filled + share > 1 + 1e-9 or len(jobs[-1]) == _MOST_FILES:
            jobs.append([])
            filled = 0.0
        jobs[-1].append(index)
        filled += share
    _require_few(len(jobs))
    return jobs


def _require_few(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise SVfitError(f"{jobs:,} jobs exceed the limit of {MAX_JOBS:,}; raise --events-per-job")


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2 there was one output, and each job was one part."""
    if stored["format_version"] > 2:
        return stored
    outputs = [{"path": "", "trees": list(range(len(stored["plans"]))), "changes": {}}]
    jobs = [[index] for index in range(len(stored["jobs"]))]
    return stored | {"outputs": outputs, "parts": stored["jobs"], "jobs": jobs}


def part_name(index: int) -> str:
    return f"parts/part_{index:05d}.root"


def load(directory: Path) -> Manifest:
    path = directory / NAME
    if not path.is_file():
        raise SVfitError(
            f"{directory} has no {NAME}; make a job directory with svfit-condor prepare"
        )
    try:
        stored: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] > MANIFEST_FORMAT:
            raise SVfitError(
                f"{path} was written by the newer release {stored['version']}; upgrade svfit-numba"
            )
        stored = _migrated(stored)
        stored["config"] = configs.restore(stored["config"])
        stored["plans"] = [TreePlan.restore(plan) for plan in stored["plans"]]
        stored["outputs"] = [Output(**output) for output in stored["outputs"]]
        stored["parts"] = [Part(**part) for part in stored["parts"]]
        return Manifest(**stored)
    except SVfitError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise SVfitError(
            f"{path} is damaged ({error}); prepare the jobs again in a new directory"
        ) from None
