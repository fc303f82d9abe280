"""Columns in, result columns out: every method and variation of one set of settings."""

from __future__ import annotations

import collections
import contextlib
import queue
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._status import FAILED
from ..declared.fields import FIELDS
from ..methods.rows import OUT, Pairs
from ..numerics.lanes import WIDTH, Array
from .checks import Checked
from .columns import Inputs, check, rules_of
from .factory import factory, samples_of
from .outputs import fields_of, output_name, output_types, written
from .settings import Settings
from .threads import default_threads
from .verdict import review_of, verdict_kernel

_POINTS_PER_BLOCK, _MAX_BLOCK = 2**22, 8192  # a block takes some tens of milliseconds


class _Fitted(NamedTuple):
    """One method's results for some of a block's events."""

    where: Array | slice
    values: Array
    status: Array  # of all events


class Tally(NamedTuple):
    """What became of a block of events."""

    events: int
    failed: collections.Counter[str]  # by variation: the valid nominal fits that it lost


class Fitter:
    """May be shared between threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.rules = settings, rules_of(settings)
        self.types = output_types(settings)
        self._factories = {name: factory(name, settings) for name in settings.method}
        self._idle: dict[str, queue.SimpleQueue[Any]] = {
            name: queue.SimpleQueue() for name in settings.method
        }
        self._varied_mass_only = not any(
            field.needs_momenta and field.name in settings.variation_fields for field in FIELDS
        )
        self._reviews = {
            (name, mass_only): review_of(
                [f for f in fields_of(settings, name) if not (mass_only and f.needs_momenta)],
                settings.mass_constraint,
            )
            for name in settings.method
            for mass_only in (False, True)
        }
        points = sum(
            samples_of(name, settings)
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

    def _run(self, name: str, checked: Checked, wanted: Array | bool, mass_only: bool) -> _Fitted:
        """Fit the good events among `wanted`."""
        status = checked.status.copy()
        chosen = np.flatnonzero(wanted & (status & FAILED == 0))
        if len(chosen) == 0:
            return _Fitted(chosen, np.zeros((len(FIELDS), 0), np.float32), status)
        pairs = Pairs(checked.table, checked.keys[: len(status)])
        where = slice(None) if len(chosen) == len(status) else chosen
        with self.method(name) as method:
            results = method.fit(pairs.take(chosen) if where is chosen else pairs, mass_only)
        review = self._reviews[name, mass_only]
        verdict_kernel(results, status[where], checked.swapped[where], review)
        status[where] = results.status[: len(chosen)]
        return _Fitted(where, results.values[:, : len(chosen)], status)

    def _write(self, outputs: Mapping[str, Array], name: str, fitted: _Fitted) -> None:
        for field in written(self.settings, name, False):
            column = outputs[output_name(self.settings, name, field)]
            self._fill(column, field, fitted, slice(None))

    @staticmethod
    def _fill(column: Array, field: str, fitted: _Fitted, among: Array | slice) -> None:
        """Set the events `among`, which include all that were fitted."""
        if field == "status":
            column[among] = fitted.status[among]
        elif field == "valid":
            column[among] = fitted.status[among] & FAILED == 0
        else:
            if not isinstance(fitted.where, slice):
                column[among] = np.nan
            column[fitted.where] = fitted.values[getattr(OUT, field)]

    def _fit_block(self, inputs: Inputs, all_outputs: Mapping[str, Array], part: slice) -> Tally:
        settings, block = self.settings, inputs.cut(part)
        outputs = {name: values[part] for name, values in all_outputs.items()}
        nominal = check(block.nominal, self.rules)
        for name in settings.method:
            self._write(outputs, name, self._run(name, nominal, True, False))
        failed: collections.Counter[str] = collections.Counter()
        for variation in settings.variations:
            label = variation["name"]
            varied = check(block.varied(label), self.rules, variation)._replace(keys=nominal.keys)
            differs = varied.table.view(np.int32) != nominal.table.view(np.int32)
            changed = differs.any(axis=0)[: block.size] | (varied.status != nominal.status)
            for name in settings.method:
                fitted = self._run(name, varied, changed, self._varied_mass_only)
                for field in written(settings, name, True):
                    column = outputs[output_name(settings, name, field, label)]
                    column[:] = outputs[output_name(settings, name, field)]
                    self._fill(column, field, fitted, changed)
                if name == settings.method[0]:
                    lost = outputs["valid"] & (fitted.status & FAILED != 0)
                    failed[label] = int(np.count_nonzero(lost))
        return Tally(block.size, failed)

    def _plan(self, size: int) -> tuple[dict[str, Array], Sequence[slice]]:
        outputs = {name: np.empty(size, dtype) for name, dtype in self.types.items()}
        return outputs, [slice(start, start + self.block) for start in range(0, size, self.block)]

    def submit(
        self, inputs: Inputs, pool: Executor
    ) -> tuple[dict[str, Array], list[Future[Tally]]]:
        """The outputs are complete once every future is."""
        outputs, parts = self._plan(inputs.size)
        return outputs, [pool.submit(self._fit_block, inputs, outputs, part) for part in parts]

    def fit(self, inputs: Inputs) -> dict[str, Array]:
        outputs, parts = self._plan(inputs.size)
        threads = (
            min(self.settings.threads or default_threads(), len(parts)) if len(parts) > 1 else 1
        )
        if threads == 1:
            for part in parts:
                self._fit_block(inputs, outputs, part)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(lambda part: self._fit_block(inputs, outputs, part), parts))
        return outputs
