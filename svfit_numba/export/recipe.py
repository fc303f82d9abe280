"""Which kernels a library has, and their arguments: those that the engine passes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._errors import SVfitError
from ..declared.inputs import INPUTS
from ..declared.methods import QUICK_METHOD
from ..engine.checks import Checked, Rescale, Rules, check_kernel
from ..engine.columns import rules_of
from ..engine.factory import factory, hypotheses_factory
from ..engine.fitter import scope_of
from ..engine.verdict import Criteria, verdict_kernel
from ..methods.classic import classic_kernel
from ..methods.fast.method import fast_kernel
from ..methods.hypotheses import hypotheses_kernel, sampled_hypotheses_kernel
from ..methods.proposal.guide import Guide, blank_guide, guide_kernel
from ..methods.rows import OUT, ROLE_ROWS, Pairs, Results
from ..numerics.jit import Kernel
from ..settings.fit import Settings
from ..settings.outputs import rows_of
from .calls import Count, Shared

_SIZE, _COLUMNS = "pairs->size", "pairs->columns"
KernelCalls = dict[str, tuple[Kernel, tuple[Any, ...]]]  # by their labels in the driver


class Recipe(NamedTuple):
    """What follows from the settings. It does not depend on the number of lanes."""

    method: Any  # makes the method's object
    hypotheses: Any  # makes theirs, if there are any
    quick: bool
    rules: Rules
    criteria: Criteria
    mass_only: bool
    rows: int  # of the results
    drop_in: bool


def recipe_of(settings: Settings, drop_in: bool) -> Recipe:
    (name,) = settings.method
    if settings.jets or settings.corrections:
        raise SVfitError(
            "the library has neither the four-body fit nor corrections; leave them out"
        )
    scope = scope_of(settings, name, False)
    return Recipe(
        factory(name, settings),
        hypotheses_factory(name, settings) if scope.hypotheses else None,
        name == QUICK_METHOD,
        rules_of(settings),
        scope.criteria,
        scope.mass_only,
        len(rows_of(settings)),
        drop_in,
    )


def kernel_calls(recipe: Recipe, narrow: bool) -> KernelCalls:
    """The samplers' results depend on the number of lanes, so they have no narrow build."""
    table = Shared("pairs->table", np.float32, recipe.rules.rows, _COLUMNS)
    pairs = Pairs._make((table, Shared("pairs->keys", np.uint32, _SIZE)))
    checked, swapped = (
        Shared("pairs->checked", np.int32, _SIZE),
        Shared("pairs->swapped", bool, _SIZE),
    )
    results = Results._make(
        (
            Shared("pairs->values", np.float32, recipe.rows, _COLUMNS),
            Shared("pairs->status", np.int32, _COLUMNS),
        )
    )
    aims, sketch = len(blank_guide(1).aim), blank_guide(1).sketches.shape[1:]
    aim = Shared("thread->aim", np.float32, aims, _COLUMNS)
    guide = Guide._make((aim, Shared("thread->sketches", np.float32, _COLUMNS, *sketch)))
    method = recipe.method()
    classic, model = (
        method.classic if recipe.quick else method,
        method.model._replace(mass_only=recipe.mass_only),
    )
    calls: KernelCalls = {}
    calls["guide"] = guide_kernel, (table, 0.0, model, classic.survey, guide)
    if recipe.quick:
        calls["fast"] = fast_kernel, (table, model, method.work, results, Count(_SIZE))
    if narrow:
        given = np.array([role in INPUTS and bool(INPUTS[role].c_member) for role in ROLE_ROWS])
        raw = Checked._make((*pairs, checked, swapped))
        calls["check"] = check_kernel, (raw, given, recipe.rules, Rescale())
        calls["verdict"] = verdict_kernel, (results, checked, swapped, recipe.criteria)
    else:
        stop = Count(_SIZE)
        calls["classic"] = classic_kernel, (pairs, guide, model, classic.memory, results, 0, stop)
    if recipe.hypotheses:
        h, doubts = recipe.hypotheses(), Shared("thread->doubts", np.float32, _COLUMNS)
        logl = Shared(
            f"pairs->values + {OUT.count} * {_COLUMNS}", np.float32, len(h.work.processes), _COLUMNS
        )
        calls["hypotheses"] = hypotheses_kernel, (table, h.model, h.work, logl, aim, doubts)
        if not narrow:
            arguments = pairs, h.model, h.work, h.memory, h.points, logl, aim, doubts, h.limit
            calls["sampled_hypotheses"] = sampled_hypotheses_kernel, arguments
    return calls
