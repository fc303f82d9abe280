"""The manifest of a job directory: the only place that holds users' paths and settings."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._errors import SVfitError
from ..io import config as configs
from ..io.plan import TreePlan

MANIFEST_FORMAT = 2  # adds to 1 the identities of the inputs, and the fields that have defaults
MAX_JOBS = 20_000
NAME = "manifest.json"


@dataclasses.dataclass(frozen=True)
class Job:
    """Entries of one tree, counted through its inputs."""

    tree: int
    start: int
    stop: int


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
    jobs: list[Job]
    staged: dict[str, str]  # with file transfer: the name under which each local path travels
    credential: str = "none"  # that the jobs ask HTCondor for
    gluon: str = ""  # a digest of the PDF set's table
    format_version: int = MANIFEST_FORMAT

    def plan_of(self, index: int) -> TreePlan:
        job = self.jobs[index]
        return self.plans[job.tree].sliced(job.start, job.stop)

    def to_json(self) -> str:
        stored = dataclasses.asdict(self) | {"config": self.config.as_dict()}
        return json.dumps(stored, indent=1)


def split(plans: Sequence[TreePlan], per_job: int) -> list[Job]:
    """Ranges of nearly equal size."""
    counts = [-(-plan.size // per_job) for plan in plans]
    if sum(counts) > MAX_JOBS:
        raise SVfitError(
            f"{sum(counts):,} jobs exceed the limit of {MAX_JOBS:,}; raise --events-per-job"
        )
    return [
        Job(tree, plan.size * i // count, plan.size * (i + 1) // count)
        for tree, (plan, count) in enumerate(zip(plans, counts, strict=True))
        for i in range(count)
    ]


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
        stored["config"] = configs.restore(stored["config"])
        stored["plans"] = [TreePlan.restore(plan) for plan in stored["plans"]]
        stored["jobs"] = [Job(**job) for job in stored["jobs"]]
        return Manifest(**stored)
    except SVfitError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise SVfitError(
            f"{path} is damaged ({error}); prepare the jobs again in a new directory"
        ) from None
