"""Checking what the jobs have written."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import SVfitError
from .._version import __version__
from ..io.formats.sources import Source
from ..io.formats.table import reading
from ..io.formats.writers import checksums_of, read_metadata
from ..jobs import job
from .manifest import Manifest, part_name

MISSING, MOST_LISTED = "missing", 50
_OF_THE_REPORT = ("counts", "warnings", "effects", "tallies")
_NO_FMA = (
    "mismatched: made on a CPU without FMA, which moves masses by up to 0.13 %; "
    'add requirements = Microarch >= "x86_64-v3" to job.sub'
)


class _Origin(NamedTuple):
    """What decides a part's bits, beside the settings."""

    release: str
    fma: bool
    inputs: dict[str, str]  # their identities, by path
    report: dict[str, Any]  # as far as its release stored one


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
                return f"mismatched: it is part {origin['index']}"
            table = source.table(plan.output_name)
            if table.entries != plan.size:
                return f"truncated: {table.entries:,} of {plan.size:,} entries"
            found = checksums_of(table, job.chunk_size(len(table.branches)))
            checked = manifest.format_version > 1 or "checksums" in metadata
            if checked and found != metadata["checksums"][plan.output_name]:
                return "corrupt: its checksum is wrong"
            paths = (segment.path for segment in plan.segments)
            inputs = dict(zip(paths, origin.get("inputs", ()), strict=False))
            report = {key: metadata[key] for key in _OF_THE_REPORT if key in metadata}
            return _Origin(metadata["version"], origin.get("fma", True), inputs, report)
    except SVfitError:
        return "truncated or corrupt"


class Parts:
    """The state of a job directory's parts, each of which is read whole."""

    def __init__(self, directory: Path, manifest: Manifest) -> None:
        found = {i: _examine(directory, manifest, i) for i in range(len(manifest.parts))}
        good = {i: origin for i, origin in found.items() if isinstance(origin, _Origin)}
        releases = [origin.release for origin in good.values()] or [__version__]
        # A part that is redone gets this release, unless the jobs bring software of their own.
        own = any(
            (directory / name).exists() for name in ("wheels", "environment.tar", "image.sif")
        )
        redone_here = len(good) < len(found) and manifest.version != __version__ and not own
        self.release = __version__ if redone_here or __version__ in releases else releases[0]
        self.reports = {index: origin.report for index, origin in good.items()}
        self.fma = not good or any(origin.fma for origin in good.values())
        newest = {
            path: name
            for i in sorted(good, key=lambda i: (directory / part_name(i)).stat().st_mtime)
            for path, name in good[i].inputs.items()
        }
        self.problems: dict[int, str] = {}  # by part, for every part that cannot be merged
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


def listing(found: dict[int, str], limit: int = MOST_LISTED) -> Iterator[str]:
    for index in list(found)[:limit]:
        yield f"{part_name(index)} is {found[index]}"
    if len(found) > limit:
        yield f"and {len(found) - limit:,} more"
