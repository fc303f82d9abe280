"""SVfitMEM (section 2) and SVfitSA, integrated with VEGAS.

The paper integrates once per mass hypothesis. Here one adapted map serves them all: the integral
is binned in the pair's mass q, and each hypothesis is a Breit-Wigner-weighted sum over those bins.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._status import Status
from ..numerics import vegas as mc
from ..numerics.histogram import LOG_BIN, MAX_REACH, effective_size
from ..numerics.jit import Kernel, inline
from ..numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    first,
    full,
    largest,
    load,
    maximum,
    minimum,
    store,
)
from ..numerics.maths import LOG_ZERO, clip, exp, log
from ..physics import production
from ..physics.gluon import log_parton_flux
from . import summary
from . import tables as t
from .integrand import Event, Point, evaluate, read_event
from .model import Model, at_mass, log_prior
from .sampler import Sampler

_NOT_CONVERGED, _NO_SOLUTION = int(Status.NOT_CONVERGED), int(Status.NO_SOLUTION)
_WARMUPS, _KEPT = 2, 2
_STRATA = (5.0, 2.2, 0.8, 0.8, 0.6, 0.6, 0.0, 0.0)  # mostly along the mass
_MAX_ERROR, _MAX_CHI2 = 0.1, 25.0


class Collider(NamedTuple):
    """Empty tables stand for SVfitSA, which has no production model."""

    sqrt_s: float
    gluons: Array
    normalisation: Array  # the second of `cross_section.log_tables`
    line_shape: Array


def line_shape() -> Array:
    """The Breit-Wigner's share in each bin of log(q / m): equal steps in t have equal weight.

    The factor m / q lets it act on a density per GeV that is stored per log m.
    """
    edges = np.exp((np.arange(-MAX_REACH, MAX_REACH + 2) - 0.5) * LOG_BIN)
    shares = np.diff(production.flattened(edges**2, 1.0)) / math.pi
    return np.asarray(shares / np.sqrt(edges[1:] * edges[:-1]), dtype=np.float32)


@inline
def _log_integrand(point: Point, collider: Collider) -> Real:
    if len(collider.gluons) == 0:
        return point.log_density - 2.0 * log(point.energy_ratios)  # no 1/z^2
    flux = log_parton_flux(collider.gluons, point.mass2, point.pz, collider.sqrt_s)
    # The Breit-Wigner picks a q^2, and dq^2 = 2 q dq.
    constant = math.log(32.0 * math.pi**4 / collider.sqrt_s**2 / 2.0)
    return (
        point.log_density
        + flux
        + at_mass(collider.normalisation, point.log_mass)
        - point.log_mass
        + constant
    )


@inline
def _level(points: Array, dimension: int, i: int) -> Real:
    return clip(load(points, (min(dimension, len(points) - 1), i)), 2.0**-24, 1.0 - 2.0**-24)


@inline
def _evaluate_block(
    event: Event, model: Model, collider: Collider, vegas: mc.Vegas, points: Array, slot: int
) -> float:
    """Leave the log integrand in `vegas.values`, and return its maximum."""
    x, top = vegas.points, full(LOG_ZERO)
    for i in range(0, mc.BLOCK, WIDTH):
        levels = (
            _level(x, 0, i),
            _level(x, 1, i),
            _level(x, 2, i),
            _level(x, 3, i),
            _level(x, 4, i),
            _level(x, 5, i),
            _level(x, 6, i),
            _level(x, 7, i),
        )
        value = _log_integrand(evaluate(event, model, levels, points, slot + i), collider)
        store(vegas.values, i, value)
        top = maximum(value, top)
    return largest(top)


@inline
def _integrate(
    event: Event,
    model: Model,
    collider: Collider,
    vegas: mc.Vegas,
    key: int,
    points: Array,
    weights: Array,
) -> tuple[int, float]:
    """Returns the number of kept points, and the logarithm of their weights' unit."""
    mc.reset(vegas)
    count, top, unit = 0, 0.5 * LOG_ZERO, 0.0
    for iteration in range(_WARMUPS + _KEPT):
        keep = iteration >= _WARMUPS
        size = mc.begin(vegas, model.samples // _KEPT if keep else max(model.samples // 16, 1024))
        for start in range(0, size, mc.BLOCK):
            mc.sample(vegas, key, start)
            top = max(top, _evaluate_block(event, model, collider, vegas, points, count))
            if start == 0 and iteration <= _WARMUPS:
                unit = top
            for i in range(0, mc.BLOCK, WIDTH):
                store(vegas.values, i, exp(minimum(load(vegas.values, i) - unit, 30.0)))
            mc.accumulate(vegas, not keep)
            if keep:
                for i in range(0, mc.BLOCK, WIDTH):
                    store(weights, count + i, load(vegas.values, i) * (1.0 / _KEPT))
                count += mc.BLOCK
        mc.end(vegas, keep)
    return count, unit


@Kernel
def mem_kernel(
    pairs: t.Pairs,
    guide: Array,
    model: Model,
    collider: Collider,
    vegas: mc.Vegas,
    sample: summary.Sample,
    weights: Array,
    results: t.Results,
    start: int,
    stop: int,
) -> int:
    """Fit the events from `start` to `stop`. The last one's points remain; returns their number."""
    count = 0
    for column in range(start, stop):
        event = read_event(pairs.table, guide, model, column)
        count, unit = _integrate(
            event, model, collider, vegas, pairs.keys[column], sample.points, weights
        )
        integral = mc.estimate(vegas)
        if not (integral.value > 0.0 and unit > 0.25 * LOG_ZERO):
            results.status[column] |= _NO_SOLUTION
            continue
        if integral.error > _MAX_ERROR * integral.value or integral.chi2 > _MAX_CHI2:
            results.status[column] |= _NOT_CONVERGED
        out = results.values[:, column]
        height = summary.summarise(
            event.pair,
            sample,
            weights[:count],
            count // _KEPT,
            collider.line_shape,
            model.mass_only,
            out,
        )
        out[t.OUT_ESS] = effective_size(weights[:count])
        penalty = first(log_prior(model, event.pair.kappa, log(full(out[t.OUT_MASS])), 0.0))
        out[t.OUT_LIKELIHOOD] = math.log(height) + unit - penalty
    return count


class Mem(Sampler):
    default_samples = 16384
    fields = t.FIELDS
    hidden_kappa = 1.0

    def __init__(self, model: Model, collider: Collider) -> None:
        self.collider = collider
        dimensions = len(_STRATA) if len(model.responses) else len(_STRATA) - 2
        self.vegas = mc.allocate(_STRATA[:dimensions], 24, 0.7, np.float32)
        super().__init__(model, aligned(model.samples))

    def run(
        self, pairs: t.Pairs, guide: Array, model: Model, results: t.Results, start: int, stop: int
    ) -> int:
        memory = self.vegas, self.sample, self.weights
        return int(mem_kernel(pairs, guide, model, self.collider, *memory, results, start, stop))


class Standalone(Mem):
    """The missing 1/z^2 takes the place of kappa."""

    fields = Sampler.fields
    hidden_kappa = 4.0

    def __init__(self, model: Model) -> None:
        nothing = np.zeros(0, np.float32)
        super().__init__(model, Collider(0.0, nothing, nothing, nothing))

    def prepare(self, pairs: t.Pairs) -> tuple[Array, t.Results]:
        pairs.table[t.KAPPA] = 0.0
        return super().prepare(pairs)
