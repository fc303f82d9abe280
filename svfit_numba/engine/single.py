"""One pair at a time, with the kernels' calls made ready once."""

from __future__ import annotations

import array
import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._status import FAILED
from ..declared.inputs import INPUTS
from ..methods.fast.method import fast_kernel
from ..methods.protocol import Step
from ..methods.rows import ROLE_ROWS, Pairs, blank_results
from ..numerics.jit import Call
from ..numerics.lanes import WIDTH, aligned
from ..numerics.narrow import narrowed
from ..settings.outputs import written
from .checks import Checked, Rescale, check_kernel
from .fitter import Fitter
from .verdict import verdict_kernel


def _for_one_pair(step: Step) -> Step:
    """Only `fast` has a narrow kernel, since each one lengthens an install."""
    return narrowed(step) if isinstance(step, Call) and step.kernel is fast_kernel else step


class Single:
    """The steps of `Fitter` for its first method. It holds memory, so each thread needs its own."""

    def __init__(self, fitter: Fitter, narrow: bool = True) -> None:
        name = fitter.settings.method[0]
        rules, fields = fitter.rules[name], written(fitter.settings, name, False)
        roles = list(ROLE_ROWS)[: rules.rows]
        self._absent = [INPUTS[role].absent if role in INPUTS else 0.0 for role in roles]
        self._fields = [field for field in fields if field in fitter.rows]
        self._places = np.array([fitter.rows[field] * WIDTH for field in self._fields], np.intp)
        self._roles: object = None  # those that `_given` marks
        self._given, keys = np.zeros(len(ROLE_ROWS), bool), np.zeros(WIDTH, np.uint32)
        table = aligned(rules.rows, WIDTH)
        self._checked = checked = Checked(table, keys, np.zeros(1, np.int32), np.zeros(1, bool))
        self._results = results = blank_results(pairs := Pairs(table, keys[:1]), len(fitter.rows))
        self._lent = contextlib.ExitStack()  # for as long as this object lives
        criteria = fitter.scopes[name, False].criteria
        self.check = Call(check_kernel, checked, self._given, rules, Rescale())
        steps = self._lent.enter_context(fitter.steps(name, False, pairs, results))
        self.steps: list[Step] = [
            *(map(_for_one_pair, steps) if narrow else steps),
            Call(verdict_kernel, results, checked.status, checked.swapped, criteria),
        ]

    def _expect(self, roles: tuple[str, ...]) -> None:
        self._roles, self._given[:] = roles, [role in roles for role in ROLE_ROWS]
        spare = len(self._absent)  # the place of the roles that this table lacks
        self._rows = np.array([min(ROLE_ROWS.get(role, spare), spare) for role in roles])
        self._event = np.array([*self._absent, 0.0], np.float32)

    def fit(self, roles: tuple[str, ...], numbers: Sequence[float]) -> dict[str, Any]:
        """From the numbers of those roles to numbers by field."""
        table, (values, statuses) = self._checked.table, self._results
        if self._roles != roles:
            self._expect(roles)
        self._event[self._rows] = array.array("f", numbers)  # which overflows without a warning
        table[:, 0] = self._event[:-1]
        self.check()
        values.fill(np.nan)
        status = self._checked.status.item()
        if not status & FAILED:
            table[...] = table[:, :1].copy()  # the spare lanes then take no further steps
            statuses.fill(0)
            for step in self.steps:
                step()
            status = statuses.item(0)
        found = dict(zip(self._fields, values.take(self._places).tolist(), strict=True))
        found["valid"], found["status"] = not status & FAILED, status
        return found
