"""Checking the jobs' outputs, and merging them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from .._errors import SVfitError
from ..engine.outputs import output_types
from ..io import atomic, job
from ..io.formats.sources import Source
from ..io.formats.writers import open_output, read_metadata
from .manifest import Manifest, part_name

MISSING = "missing"


def _examine(directory: Path, manifest: Manifest, index: int) -> tuple[str | None, str | None]:
    """What is wrong with a part, if anything, and the release that wrote it."""
    path, plan = directory / part_name(index), manifest.plan_of(index)
    if not path.exists():
        return MISSING, None
    try:
        with Source(str(path)) as source:
            metadata = read_metadata(source) or {}
            origin = metadata.get("job", {})
            if origin.get("token") != manifest.token:
                return "mismatched: it comes from another job directory", None
            if origin["index"] != index:
                return f"mismatched: it is the output of job {origin['index']}", None
            entries = source.table(plan.output_name).entries
    except SVfitError:
        return "truncated or corrupt", None
    if entries != plan.size:
        return f"truncated: {entries:,} of {plan.size:,} entries", None
    return None, metadata["version"]


def problems(directory: Path, manifest: Manifest) -> dict[int, str]:
    """By job index, for every part that cannot be merged."""
    found, release = {}, None
    for index in range(len(manifest.jobs)):
        problem, version = _examine(directory, manifest, index)
        release = release or version
        if problem or version != release:
            found[index] = (
                problem or f"mismatched: made by release {version}, the others by {release}"
            )
    return found


def listing(found: dict[int, str], limit: int = 50) -> Iterator[str]:
    for index in list(found)[:limit]:
        yield f"{part_name(index)} is {found[index]}"
    if len(found) > limit:
        yield f"and {len(found) - limit:,} more"


def merge(directory: Path, manifest: Manifest, output: str, force: bool) -> None:
    found = problems(directory, manifest)
    if found:
        raise SVfitError(
            f"nothing was merged: {'; '.join(listing(found))}. Run svfit-condor resubmit"
        )
    parts = [directory / part_name(index) for index in range(len(manifest.jobs))]
    inputs = [segment.path for plan in manifest.plans for segment in plan.segments]
    atomic.check_output(output, [*inputs, *parts, *directory.glob("*.json")], force)
    config, plans = manifest.config, manifest.plans
    schema = job.schema_of(plans, config, output_types(config.fit))
    with open_output(output, schema, job.describe(plans, config), force) as append:
        for part, entry in zip(parts, manifest.jobs, strict=True):
            name = plans[entry.tree].output_name
            with Source(str(part)) as source:
                table = source.table(name)
                names = [table.need(branch, "a result") for branch in schema[name]]
                for arrays in table.chunks(names, 0, table.entries, job.chunk_size(len(names))):
                    append(name, arrays)
