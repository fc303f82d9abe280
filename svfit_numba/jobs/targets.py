"""The outputs that a command has to make: one for all inputs, or one for each of a data set's."""

from __future__ import annotations

import contextlib
import gc
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import SVfitError
from .._version import __version__
from ..engine.pdf import locate
from ..io import sections
from ..io.config import Config, restore
from ..io.formats.sources import Source
from ..io.formats.table import ONLY_TREE, reading
from ..io.formats.writers import checksums_of, read_metadata
from ..settings.correction_files import tables_in
from ..settings.quantities import AUTO
from . import friends, job
from .calibrate import planned, with_common_scale
from .pieces import Opened
from .plan import Planner, TreePlan, look_at

# These settings change no value in an output.
_INCIDENTAL = {"threads", "read_timeout", "read_retries", "skip_existing", "summary", "quiet"}
_INCIDENTAL |= {"base", "met_scale_found", "sections_applied"}
_FOUND = ("met_scale", "met_resolution")  # by `met_scale = "auto"`
# Seconds. Only the garbage collector frees a closed file's trees, and by itself it waits for many.
_BETWEEN_COLLECTIONS = 3.0


class Target(NamedTuple):
    output: str
    planner: Planner
    plans: list[TreePlan]
    opened: Opened | None  # its only input, until the next target is asked for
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
    now = wanted["settings"]
    for table in tables_in([had, now]):  # its digest says which file it is
        table["file"] = ""
    keys = [k for k, x in now.items() if x != had[k] and k not in _INCIDENTAL]
    if had["met_scale_found"] and now["met_scale_found"] and keys and {*keys} <= {*_FOUND}:
        if _origin(stored) != _origin(wanted):
            return "it was made from another input"
        if had["met_scale_found"] != now["met_scale_found"]:
            flags = " ".join(f"--{k.replace('_', '-')} {had[k]!r}" for k in _FOUND if had[k])
            return (
                f"the set of inputs has changed, so --met-scale auto now finds {keys[0]} = "
                f"{now[keys[0]]:.6g}. It is up to date with {flags}"
            )
    if keys == ["written_variations"]:
        new = ", ".join(name for name in now[keys[0]] if name not in had[keys[0]])
        if new:
            return (
                f"it lacks the branches of {new}, which the other outputs have, and a chain needs"
            )
    if keys:
        return f"it was made with other settings ({', '.join(keys)})"
    return "it was made from another input" if _origin(stored) != _origin(wanted) else ""


def _complete_metadata(output: str) -> dict[str, Any] | None:
    with contextlib.suppress(SVfitError), Source(output) as source, reading(output):
        stored = read_metadata(source)
        for tree in (stored or {}).get("trees", ()):
            plan = TreePlan.restore(tree)
            table = source.table(plan.output_name if source.is_root else ONLY_TREE)
            if table.entries != plan.size:
                return None
            found = checksums_of(table, job.chunk_size(len(table.branches)))
            expected = (stored or {}).get("checksums", {}).get(plan.output_name, found)
            if plan.size and found != expected:  # earlier releases stored none in Parquet
                return None
        return stored
    return None


def _target(
    output: str, planner: Planner, source: Source | None, force: bool, resume: bool, of_many: bool
) -> Target:
    plans, stored = planner.finished(), None
    if resume and os.path.lexists(output):
        stored = _complete_metadata(output)
        if reason := _why_stale(stored, plans, planner.config):
            if of_many or not force:  # a single output is the user's to replace
                friends.require_own(output, plans)
            if not force:
                empty = stored and not friends.inputs_in(stored)  # so it names no input
                if of_many and empty and any(plan.size for plan in plans):
                    raise friends.taken(output, "one without entries")
                raise SVfitError(f"{output} is stale: {reason}. Give --force to redo it")
            stored = None
    mappings = {tree: look.mapped for tree, look in planner.first.items()}
    return Target(output, planner, plans, Opened(source, mappings) if source else None, stored)


@contextlib.contextmanager
def joined_target(
    inputs: Sequence[str], config: Config, output: str, force: bool
) -> Iterator[Target]:
    """A single input stays open, with what planning has read of it."""
    alone = len(inputs) == 1
    with Source(inputs[0], config.files.patience) if alone else contextlib.nullcontext() as source:
        planner = planned([source] if source else inputs, config)
        sections.warn_of_unused(config, planner.sections_used)
        job.require_one_schema(planner.finished(), planner.config)
        yield _target(output, planner, source, force, config.files.skip_existing, of_many=False)


def _with_every_stored_shift(paths: Iterable[str], config: Config) -> Config:
    """So that all outputs have the same branches, whichever shifts their own inputs store."""
    names = list[str]()
    for path in paths:
        with contextlib.suppress(SVfitError), Source(path, config.files.patience) as source:
            own = sections.config_for(config, sections.sections_for(source, config))
            if own.files.all_variations:
                names += (each["name"] for each in look_at([source], own).config.fit.variations)
    return sections.also_writing(config, names)


class DataSet:
    """Inputs with an output each. Each is planned by itself, so one that is bad stops no other."""

    def __init__(
        self, outputs: Mapping[str, str], config: Config, force: bool, resume: bool
    ) -> None:
        """`outputs` are by input. This settles what they all have in common."""
        if config.fit.met_scale == AUTO:
            config = with_common_scale(list(outputs), config)
        if sections.inputs_decide_branches(config):
            config = _with_every_stored_shift(outputs, config)
        self._config, self.force, self._resume = config, force, resume
        self.sections_used: sections.Used = set()
        self._collected = time.monotonic()

    @contextlib.contextmanager
    def target(self, path: str, output: str) -> Iterator[Target | Failure]:
        if time.monotonic() > self._collected + _BETWEEN_COLLECTIONS:
            gc.collect()
            self._collected = time.monotonic()
        with contextlib.ExitStack() as stack:
            found: Target | Failure
            try:
                source = stack.enter_context(Source(path, self._config.files.patience))
                applying = sections.sections_for(source, self._config)
                self.sections_used |= sections.used_by(source, self._config, applying)
                planner = planned([source], sections.config_for(self._config, applying))
                found = _target(output, planner, source, self.force, self._resume, of_many=True)
            except SVfitError as error:
                found = Failure(output, path, error)
            yield found


def mirrored_targets(
    outputs: Mapping[str, str], config: Config, force: bool
) -> Iterator[Target | Failure]:
    data_set = DataSet(outputs, config, force, config.files.skip_existing)
    for path, output in outputs.items():
        with data_set.target(path, output) as target:
            yield target
    sections.warn_of_unused(config, data_set.sections_used)
