"""Columns in, result columns out: every method and variation of one set of settings."""

from __future__ import annotations

import collections
import contextlib
import queue
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._dependencies import FOR_FITS
from .._errors import advise_of_outdated
from .._status import FAILED
from ..declared.fields import Group
from ..declared.inputs import MET_FORMS
from ..inputs.settled import Inputs
from ..methods.protocol import Step
from ..methods.rows import ROLE_ROWS, USUAL_ROWS, Pairs, Results, blank_results
from ..numerics.lanes import WIDTH, Array
from ..settings.fit import Settings
from ..settings.outputs import fields_of, output_name, output_types, rows_of, written
from .checks import Checked, Rules
from .columns import check, rescale_of, rules_of
from .factory import factory, hypotheses_factory, samples_of
from .four_body import FourBody
from .threads import default_threads
from .verdict import Criteria, criteria_of, verdict_kernel

_POINTS_PER_BLOCK, _MAX_BLOCK = 2**22, 8192  # a block takes some tens of milliseconds
# What rounding can do to the mass; and to an input, as a share of its own size and of a typical
# one.
_SLIGHT_CHANGE, _ROUNDING, _TYPICAL_MOMENTUM = 2e-4, 2e-6, 100.0
_MOVED_ROWS = [
    row for role, row in ROLE_ROWS.items() if row < USUAL_ROWS and role not in MET_FORMS[0]
]


class _Fitted(NamedTuple):
    """One method's results for some of a block's events."""

    where: Array | slice
    values: Array
    status: Array  # of all events


class Done(NamedTuple):
    """What became of a block of events."""

    events: int
    valid: int  # of the nominal fits by the first method
    # By variation: the relative change of each valid nominal mass whose inputs it changes, by the
    # first method. It is NaN where the varied fit fails.
    changes: dict[str, Array]


class Scope(NamedTuple):
    """How much of a method's work is needed for the fields that are written."""

    mass_only: bool
    hypotheses: bool
    criteria: Criteria


def scope_of(settings: Settings, name: str, varied: bool) -> Scope:
    fields = fields_of(settings, name)
    names = written(settings, name, varied)
    wanted = [field for field in fields if field.name in names]
    mass_only = not any(field.needs_momenta for field in wanted)
    tested = any(field.group == Group.HYPOTHESIS for field in wanted)
    filled = [
        field
        for field in fields
        if not (mass_only and field.needs_momenta) and (tested or field.group != Group.HYPOTHESIS)
    ]
    constraint = settings.for_method(name).mass_constraint
    return Scope(mass_only, tested, criteria_of(filled, rows_of(settings), constraint))


def hypotheses_of(name: str) -> str:
    """For `Fitter.method`: what computes the hypotheses' fields beside that method."""
    return f"{name} hypotheses"


def _with_equal_rules(rules: Mapping[str, Rules]) -> list[list[str]]:
    """The groups of methods that can share a checked table."""
    groups = collections.defaultdict(list)
    for name, own in rules.items():
        groups[tuple(np.asarray(rule).tobytes() for rule in own)].append(name)
    return list(groups.values())


def _beyond_rounding(change: Array, touched: Array, nominal: Checked, varied: Checked) -> Array:
    """The changes of the touched masses. A shift that is stored in another form than the nominal
    value differs from it in the last digits even where it does nothing, and that does not count."""
    slight = np.flatnonzero(touched & (abs(change) < _SLIGHT_CHANGE))
    before, after = (each.table[:, slight][_MOVED_ROWS] for each in (nominal, varied))
    touched[slight] = (abs(after - before) > _ROUNDING * (abs(before) + _TYPICAL_MOMENTUM)).any(
        axis=0
    )
    return change[touched]


class Fitter:
    """May be shared between threads."""

    def __init__(self, settings: Settings) -> None:
        advise_of_outdated(*FOR_FITS)
        self.settings = settings
        self.types = output_types(settings)
        self.rows = rows_of(settings)
        self.rules: dict[str, Rules] = {}  # by method
        self._factories: dict[str, Callable[[], Any]] = {}
        for name in settings.method:
            own = settings.for_method(name)
            self.rules[name], self._factories[name] = rules_of(own), factory(name, own)
            if own.hypothesis:
                self._factories[hypotheses_of(name)] = hypotheses_factory(name, own)
        self.four_body = FourBody(settings) if settings.jets else None
        self._sharing = _with_equal_rules(self.rules)
        self._idle = {name: queue.SimpleQueue[Any]() for name in self._factories}
        self._written = {
            (name, varied): written(settings, name, varied)
            for name in settings.method
            for varied in (False, True)
        }
        self.scopes = {
            (name, varied): scope_of(settings, name, varied)
            for name in settings.method
            for varied in (False, True)
        }
        points = sum(
            samples_of(name, settings.for_method(name))
            for name in settings.method
            if settings.declared(name).draws_points
        )
        self.block = min(max(_POINTS_PER_BLOCK // (points + 1) // WIDTH * WIDTH, 8), _MAX_BLOCK)

    @contextlib.contextmanager
    def method(self, name: str) -> Iterator[Any]:
        """Lend an instance, with its memory, to one thread."""
        try:
            instance = self._idle[name].get_nowait()
        except queue.Empty:
            instance = self._factories[name]()
        yield instance
        self._idle[name].put(instance)

    @contextlib.contextmanager
    def steps(
        self, name: str, varied: bool, pairs: Pairs, results: Results
    ) -> Iterator[list[Step]]:
        """Those of a method and of its hypotheses, which are valid within the block."""
        mass_only, tested, _ = self.scopes[name, varied]
        with contextlib.ExitStack() as lent:
            names = [name, hypotheses_of(name)] if tested else [name]
            instances = [lent.enter_context(self.method(each)) for each in names]
            yield [step for each in instances for step in each.steps(pairs, results, mass_only)]

    def _run(self, name: str, checked: Checked, wanted: Array | bool, varied: bool) -> _Fitted:
        """Fit the good events among `wanted`."""
        status = checked.status.copy()
        chosen = np.flatnonzero(wanted & (status & FAILED == 0))
        if len(chosen) == 0:
            return _Fitted(chosen, np.zeros((len(self.rows), 0), np.float32), status)
        pairs = Pairs(checked.table, checked.keys[: len(status)])
        where = slice(None) if len(chosen) == len(status) else chosen
        pairs = pairs.take(chosen) if where is chosen else pairs
        results = blank_results(pairs, len(self.rows))
        with self.steps(name, varied, pairs, results) as steps:
            for step in steps:
                step()
        criteria = self.scopes[name, varied].criteria
        verdict_kernel(results, status[where], checked.swapped[where], criteria)
        status[where] = results.status[: len(chosen)]
        return _Fitted(where, results.values[:, : len(chosen)], status)

    def _write(self, outputs: Mapping[str, Array], name: str, fitted: _Fitted) -> None:
        for field in self._written[name, False]:
            column = outputs[output_name(self.settings, name, field)]
            self._fill(column, field, fitted, slice(None))

    def _fill(self, column: Array, field: str, fitted: _Fitted, among: Array | slice) -> None:
        """Set the events `among`, which include all that were fitted."""
        if field == "status":
            column[among] = fitted.status[among]
        elif field == "valid":
            column[among] = fitted.status[among] & FAILED == 0
        else:
            if not isinstance(fitted.where, slice):
                column[among] = np.nan
            column[fitted.where] = fitted.values[self.rows[field]]

    @np.errstate(all="ignore")
    def _fit_methods(
        self,
        names: Sequence[str],
        block: Inputs,
        outputs: Mapping[str, Array],
        changes: dict[str, Array],
    ) -> None:
        """Run methods that have the same rules."""
        settings, rules = self.settings, self.rules[names[0]]
        nominal = check(block.nominal, rules)
        masses = np.empty(block.size, np.float32)
        for name in names:
            self._write(outputs, name, fitted := self._run(name, nominal, True, False))
            if name == settings.method[0] and settings.variations:
                self._fill(masses, "mass", fitted, slice(None))
        for variation in settings.variations:
            label = variation["name"]
            rescale = rescale_of(variation, block, settings)
            varied = check(block.varied(label), rules, rescale)._replace(keys=nominal.keys)
            differs = varied.table.view(np.int32) != nominal.table.view(np.int32)
            changed = differs.any(axis=0)[: block.size] | (varied.status != nominal.status)
            for name in names:
                fitted = self._run(name, varied, changed, True)
                for field in self._written[name, True]:
                    column = outputs[output_name(settings, name, field, label)]
                    column[:] = outputs[output_name(settings, name, field)]
                    self._fill(column, field, fitted, changed)
                if name == settings.method[0]:
                    after = np.empty_like(masses)
                    self._fill(after, "mass", fitted, slice(None))
                    touched = changed & outputs["valid"]
                    changes[label] = _beyond_rounding(after / masses - 1, touched, nominal, varied)

    def _fit_block(self, inputs: Inputs, all_outputs: Mapping[str, Array], part: slice) -> Done:
        block = inputs.cut(part)
        outputs = {name: values[part] for name, values in all_outputs.items()}
        changes: dict[str, Array] = {}
        for names in self._sharing:
            self._fit_methods(names, block, outputs, changes)
        if self.four_body:
            changes |= self.four_body.fill(block, outputs)
        return Done(block.size, int(np.count_nonzero(outputs["valid"])), changes)

    def _plan(self, size: int) -> tuple[dict[str, Array], Sequence[slice]]:
        outputs = {name: np.empty(size, dtype) for name, dtype in self.types.items()}
        return outputs, [slice(start, start + self.block) for start in range(0, size, self.block)]

    def submit(self, inputs: Inputs, pool: Executor) -> tuple[dict[str, Array], list[Future[Done]]]:
        """The outputs are complete once every future is."""
        outputs, parts = self._plan(inputs.size)
        return outputs, [pool.submit(self._fit_block, inputs, outputs, part) for part in parts]

    def fit(self, inputs: Inputs, tell: Callable[[Done], Any] = id) -> dict[str, Array]:
        """`tell` hears of each block, in this thread."""
        outputs, parts = self._plan(inputs.size)
        threads = (
            min(self.settings.threads or default_threads(), len(parts)) if len(parts) > 1 else 1
        )
        if threads == 1:
            for part in parts:
                tell(self._fit_block(inputs, outputs, part))
        else:
            with ThreadPoolExecutor(threads) as pool:
                for done in pool.map(lambda part: self._fit_block(inputs, outputs, part), parts):
                    tell(done)
        return outputs
