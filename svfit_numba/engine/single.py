"""One pair at a time, with the kernels' calls made ready once."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._status import FAILED
from ..declared.inputs import INPUTS
from ..methods.protocol import Step
from ..methods.rows import ROLE_ROWS, Pairs, blank_results
from ..numerics.jit import Call
from ..numerics.lanes import WIDTH, aligned
from ..settings.outputs import written
from .checks import Checked, Rescale, check_kernel
from .fitter import Fitter
from .verdict import verdict_kernel


class Single:
    """The steps of `Fitter` for its first method. It holds memory, so each thread needs its own."""

    def __init__(self, fitter: Fitter) -> None:
        name = fitter.settings.method[0]
        rules, fields = fitter.rules[name], written(fitter.settings, name, False)
        roles = list(ROLE_ROWS)[: rules.rows]
        self._absent = {role: INPUTS[role].absent if role in INPUTS else 0.0 for role in roles}
        self._fields = {field: fitter.rows[field] for field in fields if field in fitter.rows}
        self._roles: object = None  # those that `_given` marks
        self._given, keys = np.zeros(len(ROLE_ROWS), bool), np.zeros(WIDTH, np.uint32)
        table = aligned(rules.rows, WIDTH)
        self._checked = checked = Checked(table, keys, np.zeros(1, np.int32), np.zeros(1, bool))
        self._results = results = blank_results(pairs := Pairs(table, keys[:1]), len(fitter.rows))
        self._lent = contextlib.ExitStack()  # for as long as this object lives
        review = fitter.scopes[name, False].review
        self.check = Call(check_kernel, checked, self._given, rules, Rescale())
        self.steps: list[Step] = [
            *self._lent.enter_context(fitter.steps(name, False, pairs, results)),
            Call(verdict_kernel, results, checked.status, checked.swapped, review),
        ]

    @np.errstate(over="ignore")
    def fit(self, inputs: Mapping[str, float]) -> dict[str, Any]:
        """From numbers by role to numbers by field."""
        table, (values, statuses) = self._checked.table, self._results
        if self._roles != inputs.keys():
            self._given[:], self._roles = [role in inputs for role in ROLE_ROWS], set(inputs)
        table[:, 0] = [inputs.get(role, absent) for role, absent in self._absent.items()]
        self.check()
        values.fill(np.nan)
        status = int(self._checked.status[0])
        if not status & FAILED:
            table[:, 1:] = table[:, :1]  # the spare lanes then take no further steps
            statuses.fill(0)
            for step in self.steps:
                step()
            status = int(statuses[0])
        column = values[:, 0].tolist()
        found: dict[str, Any] = {field: column[row] for field, row in self._fields.items()}
        return found | {"valid": not status & FAILED, "status": status}
