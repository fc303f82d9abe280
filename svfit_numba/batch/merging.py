"""Joining the parts into the outputs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .._errors import SVfitError
from ..diagnostics.collected import Findings
from ..diagnostics.counting import add
from ..io import atomic
from ..io.formats.sources import Source
from ..io.formats.table import reading
from ..io.formats.writers import open_output, read_metadata
from ..jobs import friends, job
from ..jobs.plan import TreePlan
from ..jobs.report import Report
from .manifest import NAME, Manifest, Output, part_name
from .parts import Parts, listing


def require_unchanged_inputs(plans: Iterable[TreePlan]) -> None:
    """Those that can be seen from here; each job checks its own, URLs too."""
    for segment in (segment for plan in plans for segment in plan.segments):
        if segment.identity and os.path.isfile(segment.path):
            with Source(segment.path) as source:
                if source.identity != segment.identity:
                    raise SVfitError(
                        f"{segment.path} was replaced after prepare; put the original back, or "
                        "prepare the jobs again in a new directory"
                    )


def merged_metadata(directory: Path, manifest: Manifest, path: str) -> dict[str, Any] | None:
    """None unless the file is this directory's result, and not some older one."""
    try:
        with Source(path) as source, reading(path):
            metadata = read_metadata(source) or {}
    except SVfitError:
        return None
    if manifest.format_version == 1 and "merged" not in metadata:  # the first release left no mark
        ours = os.path.getmtime(path) > (directory / NAME).stat().st_mtime
    else:
        ours = metadata.get("merged") == manifest.token
    return metadata if ours else None


def unmerged(directory: Path, manifest: Manifest) -> list[str]:
    paths = (manifest.output + output.path for output in manifest.outputs)
    return [path for path in paths if merged_metadata(directory, manifest, path) is None]


def _result_types(directory: Path, manifest: Manifest, output: Output) -> Mapping[str, Any]:
    """Those that the parts have, for their release may have had other fields than this one."""
    if not (indices := manifest.parts_of(output)):
        return job.types_of(manifest.config_of(output))
    plan, prefix = manifest.plan_of(indices[0]), manifest.config_of(output).files.prefix
    with Source(str(directory / part_name(indices[0]))) as source:
        table = source.table(plan.output_name)
        first = table.read([name for name in table.branches if name not in plan.identifiers], 0, 1)
    types = {name.removeprefix(prefix): values.dtype.name for name, values in first.items()}
    return {name: kind for name, kind in types.items() if name not in plan.extras}


def _joined_reports(manifest: Manifest, output: Output, state: Parts) -> dict[str, Any]:
    """The warnings are those of all events together, as in a single run."""
    report, indices = Report(manifest.config_of(output)), manifest.parts_of(output)
    if all("tallies" in state.reports[index] for index in indices):
        for index in indices:
            report.add_part(state.reports[index], manifest.plan_of(index))
        return report.as_metadata()
    findings = Findings()  # up to release 1.2, a part stored only the sentences
    for stored in (state.reports[index] for index in indices):
        add(report.counts, stored.get("counts", {}))
        for sentence in stored.get("warnings", ()):
            findings.take(sentence)
    return {"counts": report.counts, "warnings": findings.sentences()}


def merge(
    directory: Path, manifest: Manifest, state: Parts, output: Output, path: str, force: bool
) -> dict[str, Any]:
    """Returns the metadata that it has written."""
    plans, indices = [manifest.plans[tree] for tree in output.trees], manifest.parts_of(output)
    require_unchanged_inputs(plans)
    if found := {index: state.problems[index] for index in indices if index in state.problems}:
        raise SVfitError(
            f"nothing was merged into {path}: {'; '.join(listing(found))}. Run svfit-condor "
            "resubmit, or submit if these jobs have not run yet"
        )
    parts = [directory / part_name(index) for index in indices]
    inputs = [segment.path for plan in plans for segment in plan.segments]
    inputs += manifest.real_inputs & {os.path.realpath(path)}  # of the other outputs
    if manifest.mirrored:
        friends.require_own(path, plans)
        os.makedirs(os.path.dirname(path), exist_ok=True)
    atomic.check_output(path, [*inputs, *parts, *directory.glob("*.json")], force)
    config = manifest.config_of(output)
    schema = job.schema_of(plans, config, _result_types(directory, manifest, output))
    metadata = job.describe(plans, config) | {"merged": manifest.token, "version": state.release}
    metadata |= _joined_reports(manifest, output, state)
    with open_output(path, schema, metadata, force) as append:
        for part, index in zip(parts, indices, strict=True):
            name = manifest.plan_of(index).output_name
            with Source(str(part)) as source:
                table = source.table(name)
                names = [table.need(branch, "a result") for branch in schema[name]]
                for arrays in table.chunks(names, 0, table.entries, job.chunk_size(len(names))):
                    append(name, arrays)
    return metadata
