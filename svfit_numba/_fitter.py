"""Columns in, result columns out: every method and variation of one set of settings."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ._checks import Checked, Columns, check, exchange, in_gev, random_keys, superseded
from ._errors import SVfitError, suggest
from ._methods import CLASSES, factory, samples_of
from ._settings import Settings
from ._status import FAILED, Status
from ._threads import default_threads
from ._variations import rescaled
from .methods import tables as t
from .numerics.lanes import WIDTH, Array

_MASS_FIELDS = {*t.FIELDS[: t.OUT_PT], *t.FIELDS[t.OUT_VISIBLE :], "valid", "status"}
_TYPES = {"valid": np.dtype(bool), "status": np.dtype(np.int32)}
_POINTS_PER_BLOCK, _MAX_BLOCK = 2**22, 8192  # a block takes some tens of milliseconds


class Inputs(NamedTuple):
    nominal: Columns
    replaced: Mapping[str, Columns]  # by variation: the columns that differ

    @property
    def size(self) -> int:
        return len(self.nominal["pt_1"])

    def varied(self, name: str) -> Columns:
        return superseded(self.nominal, self.replaced.get(name, {}))

    def cut(self, part: slice) -> Inputs:
        def of(columns: Columns) -> Columns:
            return {role: values[part] for role, values in columns.items()}

        return Inputs(of(self.nominal), {name: of(c) for name, c in self.replaced.items()})


def output_name(settings: Settings, method: str, field: str, variation: str = "") -> str:
    """The first method keeps the plain names."""
    return "_".join(
        filter(None, (method if method != settings.method[0] else "", field, variation))
    )


def _fields(settings: Settings, method: str, varied: bool) -> list[str]:
    fields = [*CLASSES[method].fields, "valid", "status"]
    return [f for f in fields if not varied or f in settings.variation_fields]


def output_types(settings: Settings) -> dict[str, np.dtype[Any]]:
    known = dict.fromkeys(f for method in settings.method for f in _fields(settings, method, False))
    for field in settings.variation_fields:
        if field not in known:
            raise SVfitError(
                f"variation_fields has the unknown field '{field}'. {suggest(field, known)}"
            )
    types: dict[str, np.dtype[Any]] = {}
    for variation in ("", *(item["name"] for item in settings.variations)):
        for method in settings.method:
            for field in _fields(settings, method, bool(variation)):
                name = output_name(settings, method, field, variation)
                if name in types:
                    raise SVfitError(
                        f"the variation '{variation}' would overwrite the output '{name}'; "
                        "rename it"
                    )
                types[name] = _TYPES.get(field, np.dtype(np.float32))
    return types


class Fitter:
    """May be shared between threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.types = output_types(settings)
        self._factories = {name: factory(name, settings) for name in settings.method}
        self._idle: dict[str, queue.SimpleQueue[Any]] = {
            name: queue.SimpleQueue() for name in settings.method
        }
        points = sum(
            samples_of(name, settings)
            for name in settings.method
            if name not in ("fast", "collinear")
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

    def _run(
        self, name: str, checked: Checked, keys: Array, wanted: Array, mass_only: bool
    ) -> t.Results:
        """Fit the good events among `wanted`; all others get NaN."""
        size, status = len(keys), checked.status.copy()
        chosen = np.flatnonzero(wanted & (status & FAILED == 0))
        if len(chosen) == size:
            values, status = self._fit(name, t.padded(checked.table, keys), mass_only)
            status |= checked.status
        else:
            values = np.full((len(t.FIELDS), size), np.nan, np.float32)
            if len(chosen):
                pairs = t.padded(checked.table.take(chosen, axis=1), keys[chosen])
                fitted = self._fit(name, pairs, mass_only)
                for row in range(len(values)):
                    values[row, chosen] = fitted.values[row]
                status[chosen] |= fitted.status
        status[wanted & (status & FAILED == 0) & ~np.isfinite(values[t.OUT_MASS])] |= (
            Status.NO_SOLUTION
        )
        values[:, np.flatnonzero(status & FAILED)] = np.nan
        if constraint := self.settings.mass_constraint:
            offset = abs(values[t.OUT_QUANTILES + 1] - constraint["mean"])
            status[offset > 5 * constraint["width"]] |= Status.CONSTRAINT_MISSED
        exchange(
            values[t.OUT_TAU1 : t.OUT_TAU2], values[t.OUT_TAU2 : t.OUT_VISIBLE], checked.swapped
        )
        return t.Results(values, status)

    def _fit(self, name: str, pairs: t.Pairs, mass_only: bool) -> t.Results:
        with self.method(name) as method:
            values, status = method.fit(pairs, mass_only)
        return t.Results(values[:, : pairs.size], status[: pairs.size])

    def _named(
        self, method: str, results: t.Results, variation: str
    ) -> Iterator[tuple[str, Array]]:
        columns = dict(zip(t.FIELDS, results.values, strict=True))
        columns |= {"valid": results.status & FAILED == 0, "status": results.status}
        for field in _fields(self.settings, method, bool(variation)):
            yield output_name(self.settings, method, field, variation), columns[field]

    def _results(self, inputs: Inputs) -> Iterator[tuple[str, Array]]:
        settings = self.settings
        nominal = check(in_gev(inputs.nominal, settings.units), settings)
        keys = random_keys(nominal.table, settings.seed)
        everything = np.ones(inputs.size, bool)
        results = {
            name: self._run(name, nominal, keys, everything, False) for name in settings.method
        }
        for name, result in results.items():
            yield from self._named(name, result, "")
        mass_only = _MASS_FIELDS.issuperset(settings.variation_fields)
        for variation in settings.variations:
            columns = in_gev(inputs.varied(variation["name"]), settings.units)
            varied = check(rescaled(columns, variation, settings.channel), settings)
            changed = (varied.table != nominal.table).any(axis=0) | (
                varied.status != nominal.status
            )
            for name, result in results.items():
                refitted = self._named(
                    name, self._run(name, varied, keys, changed, mass_only), variation["name"]
                )
                kept = self._named(name, result, variation["name"])
                for (output, new), (_, old) in zip(refitted, kept, strict=True):
                    yield output, np.where(changed, new, old)

    def _fit_block(self, inputs: Inputs, outputs: Mapping[str, Array], part: slice) -> int:
        block = inputs.cut(part)
        for name, values in self._results(block):
            outputs[name][part] = values
        return block.size

    def _plan(self, size: int) -> tuple[dict[str, Array], Sequence[slice]]:
        outputs = {name: np.empty(size, dtype) for name, dtype in self.types.items()}
        return outputs, [slice(start, start + self.block) for start in range(0, size, self.block)]

    def submit(self, inputs: Inputs, pool: Executor) -> tuple[dict[str, Array], list[Future[int]]]:
        """The outputs are complete once every future is; each gives its number of events."""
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
