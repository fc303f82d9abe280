"""The outputs that a command has to make: one for all inputs, or one for each of a data set's."""

from __future__ import annotations

import contextlib
import gc
import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import SVfitError
from .._version import __version__
from ..engine.pdf import locate
from ..io.config import Config, restore
from ..io.formats.sources import Source
from ..io.formats.table import ONLY_TREE, reading
from ..io.formats.writers import read_metadata
from ..settings.quantities import AUTO
from . import job
from .calibrate import planned, with_common_scale
from .pieces import Opened
from .plan import Planner, TreePlan

# These settings change no value in an output.
_INCIDENTAL = {"threads", "read_timeout", "read_retries", "skip_existing", "summary", "quiet"}
# Seconds. Only the garbage collector frees a closed file's trees, and by itself it waits for many.
_BETWEEN_COLLECTIONS = 3.0


class Target(NamedTuple):
    output: str
    planner: Planner
    plans: list[TreePlan]
    opened: Opened | None  # a data set's input stays open until the next target is asked for
    stored: Mapping[str, Any] | None  # the metadata of an output that is to be left as it is

    @property
    def config(self) -> Config:
        return self.planner.config


class Failure(NamedTuple):
    output: str
    input: str
    error: Exception


def _origin(metadata: Mapping[str, Any]) -> list[Any]:
    """The entries that an output was made from, wherever their files are now."""
    return [
        (
            tree["name"],
            metadata.get("identities", {}).get(each["path"]),
            each["start"],
            each["stop"],
        )
        for tree in metadata["trees"]
        for each in tree["segments"]
    ]


def _why_stale(stored: Mapping[str, Any] | None, plans: Sequence[TreePlan], config: Config) -> str:
    """Empty if it is not."""
    if not stored or "trees" not in stored:
        return "it is damaged, or no output of svfit-run"
    if stored["version"] != __version__:
        return f"it was made by release {stored['version']}"
    wanted = json.loads(json.dumps(job.describe(plans, config)))
    had = restore(stored["settings"]).as_dict()
    if had["pdf"] and config.fit.pdf:  # a job directory stores the set's whole path
        with contextlib.suppress(SVfitError):
            had["pdf"] = (
                config.fit.pdf if locate(had["pdf"]) == locate(config.fit.pdf) else had["pdf"]
            )
    if keys := [k for k, x in wanted["settings"].items() if x != had[k] and k not in _INCIDENTAL]:
        return f"it was made with other settings ({', '.join(keys)})"
    return "it was made from another input" if _origin(stored) != _origin(wanted) else ""


def _complete_metadata(output: str) -> dict[str, Any] | None:
    with contextlib.suppress(SVfitError), Source(output) as source, reading(output):
        stored = read_metadata(source)
        for tree in (stored or {}).get("trees", ()):
            plan = TreePlan.restore(tree)
            if source.table(plan.output_name if source.is_root else ONLY_TREE).entries != plan.size:
                return None
        return stored
    return None


def _target(output: str, planner: Planner, source: Source | None, force: bool) -> Target:
    plans, stored = planner.finished(), None
    if planner.config.files.skip_existing and os.path.lexists(output):
        stored = _complete_metadata(output)
        if reason := _why_stale(stored, plans, planner.config):
            if not force:
                raise SVfitError(f"{output} is stale: {reason}. Give --force to redo it")
            stored = None
    mappings = {tree: look.mapped for tree, look in planner.first.items()}
    return Target(output, planner, plans, Opened(source, mappings) if source else None, stored)


def joined_target(inputs: Sequence[str], config: Config, output: str, force: bool) -> Target:
    return _target(output, planned(inputs, config), None, force)


def mirrored_targets(
    outputs: Mapping[str, str], config: Config, force: bool
) -> Iterator[Target | Failure]:
    """`outputs` are by input. Each is planned by itself, so one that is bad stops no other."""
    if config.fit.met_scale == AUTO:
        config = with_common_scale(list(outputs), config)
    collected = time.monotonic()
    for path, output in outputs.items():
        if time.monotonic() > collected + _BETWEEN_COLLECTIONS:
            gc.collect()
            collected = time.monotonic()
        with contextlib.ExitStack() as stack:
            found: Target | Failure
            try:
                source = stack.enter_context(Source(path, config.files.patience))
                found = _target(output, planned([source], config), source, force)
            except SVfitError as error:
                found = Failure(output, path, error)
            yield found
