"""File to file: reading and writing in one thread while a pool decompresses and fits."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import SVfitError
from .._status import Status
from ..declared.four_body import JET_INDICES, NOT_FITTED
from ..diagnostics import trees
from ..diagnostics.counting import Count, Tally, add
from ..diagnostics.effects import effects_of
from ..diagnostics.tally import tally_of_fits
from ..engine.fitter import Done, Fitter
from ..engine.threads import Pool, available_cores
from ..io.config import Config
from ..io.formats.writers import Append, Schema, open_output
from ..io.remote import shown
from ..io.sections import config_for, variation_names
from ..numerics.lanes import Array
from ..settings.fit import Settings
from ..settings.outputs import output_name, output_types, varied_name, written, written_of_four_body
from .counts import counts_of
from .pieces import Opened, Piece, read_inputs
from .plan import TreePlan
from .report import Judged, Report

_MAX_CHUNK, _CHUNK_BYTES = 2**16, 2**24


def types_of(config: Config) -> dict[str, Any]:
    """Of the fit's outputs, with those of the variations that only other inputs have."""
    names = [{"name": name} for name in variation_names(config)]
    return output_types(dataclasses.replace(config.fit, variations=names))


def require_one_schema(plans: Sequence[TreePlan], config: Config) -> None:
    for segment in (segment for plan in plans for segment in plan.segments if segment.sections):
        own = config_for(config, segment.sections)
        same = all(getattr(own.files, x) == getattr(config.files, x) for x in ("prefix", "entries"))
        if not same or (own.fit.method, types_of(own)) != (config.fit.method, types_of(config)):
            raise SVfitError(
                f"[[when]] gives {shown(segment.path)} other branches or entries than the other "
                "inputs of one output; write -o DIR/, for an output for each"
            )


def _repeated(config: Config, outputs: Mapping[str, Array]) -> dict[str, Array]:
    """A variation that does not apply to an input repeats the nominal values."""
    fit = config.fit
    names = [
        output_name(fit, method, x) for method in fit.method for x in written(fit, method, True)
    ]
    names += written_of_four_body(fit, True)
    return {
        varied_name(x, name): outputs[x] for name in config.files.written_variations for x in names
    }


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


_OUTSIDE_THE_CUT = {
    "status": (Status.NO_PAIR | Status.OUTSIDE_CUT).value,
    **dict.fromkeys(("index_1", "index_2", *JET_INDICES), -1),
}


def _for_every_entry(columns: Mapping[str, Array], piece: Piece) -> Mapping[str, Array]:
    """With those outside the cut, which look like entries without a pair."""
    if piece.passed is None:
        return columns
    every = {}
    for name, values in columns.items():
        if name in piece.extras or values.dtype.kind == "b":
            blank: float = _OUTSIDE_THE_CUT.get(name, 0)
        elif name.startswith("kinfit_code"):
            blank = NOT_FITTED
        else:
            blank = np.nan if values.dtype.kind == "f" else _OUTSIDE_THE_CUT["status"]
        every[name] = np.full(len(piece.passed), blank, values.dtype)
        every[name][piece.passed] = values
    return every


def _of_the_rule(tally: Tally, lacks_identification: bool) -> dict[str, int]:
    return {
        "unidentified": tally[Count.UNIDENTIFIED],
        "unidentifiable": tally[Count.PAIRS] * lacks_identification,
        "too_close": tally[Count.TOO_CLOSE],
    }


class _Pipeline:
    """Keeps one chunk ahead, so the pool never waits for the disk."""

    def __init__(self, config: Config, append: Append, progress: Callable[[int], Any]) -> None:
        self.config, self.append, self.progress = config, append, progress
        nothing = dict.fromkeys(config.fit.method, np.zeros(0, np.int32))
        self.report = Report(config, counts_of(nothing) | _of_the_rule(Tally(), False))
        self._current: Piece | None = None

    def _turn_to(self, piece: Piece | None) -> None:
        """An input is judged once its last fit is in."""
        if (done := self._current) and not (piece and piece.tally is done.tally):
            facts = trees.facts_of(done.mapped, done.tally)
            self.report.inputs.append(Judged(facts, done.tally, done.mapped.config))
            lacking = done.mapped.chooser.lacks_identification
            add(self.report.counts, _of_the_rule(done.tally, lacking))
        self._current = piece

    def _finish(self, tree: str, piece: Piece, outputs: Mapping[str, Array], futures: Any) -> None:
        fit, prefix = self.config.fit, self.config.files.prefix
        self._turn_to(piece)
        blocks: list[Done] = []
        for future in futures:
            blocks.append(future.result())
            self.progress(blocks[-1].events)
        names = blocks[0].changes if blocks else ()
        changes = {name: np.concatenate([done.changes[name] for done in blocks]) for name in names}
        for name in piece.mapped.config.files.written_variations:  # those that repeat touch nothing
            changes.setdefault(name, np.empty(0, np.float32))
        add(self.report.effects, effects := effects_of(changes, sum(x.valid for x in blocks)))
        if blocks:
            lost = {each["name"]: effects[each["name"]]["lost"] for each in fit.variations}
            add(self.report.counts, {"failed_in_variations": lost})
        piece.tally.update(tally_of_fits(outputs["status"]))
        ours = _for_every_entry(
            {**piece.extras, **_repeated(piece.mapped.config, outputs), **outputs}, piece
        )
        self.progress(len(ours["status"]) - piece.inputs.size)
        statuses = {method: ours[output_name(fit, method, "status")] for method in fit.method}
        add(self.report.counts, counts_of(statuses))
        of_jets = [name for name in written_of_four_body(fit, False) if "four_body_status" in name]
        if of_jets:
            solved = {name: int(np.count_nonzero(outputs[name] == 0)) for name in of_jets}
            add(self.report.counts, {"four_body": solved})
        self.append(tree, piece.identifiers | {prefix + name: x for name, x in ours.items()})

    def run(
        self,
        pieces: Iterable[tuple[str, Piece]],
        fitter_for: Callable[[Settings], Fitter],
        pool: Pool,
    ) -> None:
        pending: collections.deque[tuple[Any, ...]] = collections.deque()
        try:
            for tree, piece in pieces:
                fitter = fitter_for(piece.mapped.config.fit)
                pending.append((tree, piece, *fitter.submit(piece.inputs, pool)))
                while sum(len(chunk[-1]) or 1 for chunk in list(pending)[1:]) >= pool.size():
                    self._finish(*pending.popleft())
            while pending:
                self._finish(*pending.popleft())
            self._turn_to(None)
            pool.shutdown()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def threads_for(config: Config) -> int:
    return config.fit.threads or available_cores()


class Runner:
    """Makes one output after another, with the same tables and memory while the settings last."""

    def __init__(self, progress: Callable[[int], Any] = int) -> None:
        self._progress = progress
        self._fitter: Fitter | None = None

    def _fitter_for(self, settings: Settings) -> Fitter:
        if not (self._fitter and self._fitter.settings == settings):
            self._fitter = Fitter(settings)
        return self._fitter

    def execute(
        self,
        plans: Sequence[TreePlan],
        config: Config,
        output: str | Path,
        *,
        force: bool,
        metadata: Mapping[str, Any] | None = None,
        already_open: Opened | None = None,
        threads: Callable[[], int] | None = None,
    ) -> Report:
        """`threads` gives its share of the config's, if others work beside it."""
        pool = Pool(threads or functools.partial(int, threads_for(config)))
        types, stored = types_of(config), describe(plans, config) | dict(metadata or {})
        pieces = (
            (plan.output_name, piece)
            for plan in plans
            for piece in read_inputs(
                plan, config, chunk_size(len(types)), already_open=already_open, pool=pool
            )
        )
        with open_output(output, schema_of(plans, config, types), stored, force) as append:
            pipeline = _Pipeline(config, append, self._progress)
            pipeline.run(pieces, self._fitter_for, pool)
            stored |= pipeline.report.as_metadata(of_a_part="job" in stored)
        return pipeline.report
