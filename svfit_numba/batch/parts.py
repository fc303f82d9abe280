"""Checking the jobs' outputs, and merging them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import SVfitError, advise
from .._version import __version__
from ..engine.outputs import output_types
from ..io import atomic, job
from ..io.formats.sources import Source
from ..io.formats.table import Table, reading
from ..io.formats.writers import add_checksums, open_output, read_metadata
from .manifest import NAME, Manifest, part_name

MISSING = "missing"


_NO_FMA = (
    "mismatched: made on a CPU without FMA, which moves masses by up to 0.13 %; "
    'add requirements = Microarch >= "x86_64-v3" to job.sub'
)


class _Origin(NamedTuple):
    """What decides a part's bits, beside the settings."""

    release: str
    fma: bool
    inputs: dict[str, str]  # their identities, by path


def _read_whole(table: Table) -> dict[str, int]:
    checksums: dict[str, int] = {}
    names = list(table.branches)
    for arrays in table.chunks(names, 0, table.entries, job.chunk_size(len(names))):
        add_checksums(checksums, arrays)
    return checksums


def _examine(directory: Path, manifest: Manifest, index: int) -> _Origin | str:
    """Text says what is wrong with the part."""
    path, plan = directory / part_name(index), manifest.plan_of(index)
    if not path.exists():
        return MISSING
    try:
        with Source(str(path)) as source, reading(str(path)):
            metadata = read_metadata(source) or {}
            origin = metadata.get("job", {})
            if origin.get("token") != manifest.token:
                return "mismatched: it comes from another job directory"
            if origin["index"] != index:
                return f"mismatched: it is the output of job {origin['index']}"
            table = source.table(plan.output_name)
            if table.entries != plan.size:
                return f"truncated: {table.entries:,} of {plan.size:,} entries"
            found = _read_whole(table)
            checked = manifest.format_version > 1 or "checksums" in metadata
            if checked and found != metadata["checksums"][plan.output_name]:
                return "corrupt: its checksum is wrong"
            paths = (segment.path for segment in plan.segments)
            inputs = dict(zip(paths, origin.get("inputs", ()), strict=False))
            return _Origin(metadata["version"], origin.get("fma", True), inputs)
    except SVfitError:
        return "truncated or corrupt"


class Parts:
    """The state of a job directory's parts, each of which is read whole."""

    def __init__(self, directory: Path, manifest: Manifest) -> None:
        found = {i: _examine(directory, manifest, i) for i in range(len(manifest.jobs))}
        good = {i: origin for i, origin in found.items() if isinstance(origin, _Origin)}
        releases = [origin.release for origin in good.values()] or [__version__]
        # A part that is redone gets this release, unless the jobs bring software of their own.
        own = any(
            (directory / name).exists() for name in ("wheels", "environment.tar", "image.sif")
        )
        redone_here = len(good) < len(found) and manifest.version != __version__ and not own
        self.release = __version__ if redone_here or __version__ in releases else releases[0]
        self.fma = not good or any(origin.fma for origin in good.values())
        newest = {
            path: name
            for i in sorted(good, key=lambda i: (directory / part_name(i)).stat().st_mtime)
            for path, name in good[i].inputs.items()
        }
        self.problems: dict[int, str] = {}  # by job, for every part that cannot be merged
        for index, origin in found.items():
            if isinstance(origin, str):
                self.problems[index] = origin
            elif origin.release != self.release:
                self.problems[index] = (
                    f"mismatched: made by release {origin.release}, and the others by "
                    f"{self.release}"
                )
            elif origin.fma != self.fma:
                self.problems[index] = _NO_FMA
            elif not origin.inputs.items() <= newest.items():
                self.problems[index] = "mismatched: its input has been replaced since"


def require_unchanged_inputs(manifest: Manifest) -> None:
    """Those that can be seen from here; each job checks its own, URLs too."""
    for plan in manifest.plans:
        for segment in plan.segments:
            if segment.identity and os.path.isfile(segment.path):
                with Source(segment.path) as source:
                    if source.identity != segment.identity:
                        raise SVfitError(
                            f"{segment.path} was replaced after prepare; put the original back, "
                            f"or prepare the jobs again in a new directory"
                        )


def is_merged(directory: Path, manifest: Manifest) -> bool:
    """Whether the output is this directory's result, and not some older file."""
    try:
        with Source(manifest.output) as source, reading(manifest.output):
            metadata = read_metadata(source) or {}
    except SVfitError:
        return False
    if manifest.format_version == 1 and "merged" not in metadata:  # the first release left no mark
        return os.path.getmtime(manifest.output) > (directory / NAME).stat().st_mtime
    return metadata.get("merged") == manifest.token


def listing(found: dict[int, str], limit: int = 50) -> Iterator[str]:
    for index in list(found)[:limit]:
        yield f"{part_name(index)} is {found[index]}"
    if len(found) > limit:
        yield f"and {len(found) - limit:,} more"


def _result_types(directory: Path, manifest: Manifest) -> Mapping[str, Any]:
    """Those that the parts have, for their release may have had other fields than this one."""
    if not manifest.jobs:
        return output_types(manifest.config.fit)
    plan, prefix = manifest.plan_of(0), manifest.config.files.prefix
    with Source(str(directory / part_name(0))) as source:
        table = source.table(plan.output_name)
        first = table.read([name for name in table.branches if name not in plan.identifiers], 0, 1)
    types = {name.removeprefix(prefix): values.dtype.name for name, values in first.items()}
    return {name: kind for name, kind in types.items() if name not in plan.extras}


def merge(directory: Path, manifest: Manifest, output: str, force: bool) -> None:
    require_unchanged_inputs(manifest)
    state = Parts(directory, manifest)
    if found := state.problems:
        raise SVfitError(
            f"nothing was merged: {'; '.join(listing(found))}. Run svfit-condor resubmit"
        )
    parts = [directory / part_name(index) for index in range(len(manifest.jobs))]
    inputs = [segment.path for plan in manifest.plans for segment in plan.segments]
    atomic.check_output(output, [*inputs, *parts, *directory.glob("*.json")], force)
    config, plans = manifest.config, manifest.plans
    schema = job.schema_of(plans, config, _result_types(directory, manifest))
    if not state.fma:
        advise(
            "all parts were made on CPUs without FMA, so masses differ from other machines' by "
            "up to 0.13 %"
        )
    metadata = job.describe(plans, config) | {"merged": manifest.token, "version": state.release}
    with open_output(output, schema, metadata, force) as append:
        for part, entry in zip(parts, manifest.jobs, strict=True):
            name = plans[entry.tree].output_name
            with Source(str(part)) as source:
                table = source.table(name)
                names = [table.need(branch, "a result") for branch in schema[name]]
                for arrays in table.chunks(names, 0, table.entries, job.chunk_size(len(names))):
                    append(name, arrays)
