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
from ..numerics.control import Sketch
from ..numerics.histogram import LOG_BIN, MAX_REACH, effective_size
from ..numerics.jit import Call, Kernel, inline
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
from ..numerics.maths import LOG_ZERO, exp, inside_unit, log
from ..physics import production
from ..physics.gluon import log_parton_flux
from .cube import Event, Levels, Point, point_at, read_event
from .estimates import (
    TAIL_LIMIT,
    Sample,
    keep,
    random_tail_error,
    summarise_mass,
    summarise_momenta,
)
from .likelihood import log_density
from .model import Model, at_mass, log_constraint, log_prior
from .policy import Policy
from .proposal.guide import GUIDE, Guide, met_flag, skew_logistic
from .rows import OUT, Pairs, Results
from .sampler import Sampler

_WARMUPS, _KEPT = 2, 2  # iterations; the map starts close, and two are the fewest to compare
_WARMUP_DIVISOR, _MIN_WARMUP = 16, 1024  # a warm-up gets this fraction of the points, or this many
_BINS, _STIFFNESS = 24, 0.7  # a coarse and damped map, as it is trained on so few points
_MAX_LOG_VALUE = 30.0  # above the first block's largest; its square must fit into float32
# Each coordinate's share of the strata: mostly along the mass, whose peak is the result.
_STRATA = Levels(5.0, 2.2, 0.8, 0.8, 0.6, 0.6, response1=0.0, response2=0.0)
_MAX_ERROR, _MAX_CHI2 = 0.1, 25.0  # of a converged integral: 10 %, and iterations within 5 sigma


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
def _log_integrand(classic: Real, point: Point, collider: Collider) -> Real:
    """Eq. (19): that of cSVfit, times the parton flux and the matrix element, over sigma."""
    if len(collider.gluons) == 0:
        return classic - 2.0 * log(point.one.y * point.two.y)  # SVfitSA lacks the factors 1/z^2
    pz = point.one.tau.pz + point.two.tau.pz
    flux = log_parton_flux(collider.gluons, point.mass2, pz, collider.sqrt_s)
    production = at_mass(collider.normalisation, point.log_mass)
    # The Breit-Wigner picks a q^2, and dq^2 = 2 q dq.
    constant = math.log(32.0 * math.pi**4 / collider.sqrt_s**2 / 2.0)
    return classic + flux + production - point.log_mass + constant


@inline
def _level(points: Array, dimension: int, i: int) -> Real:
    return inside_unit(load(points, (min(dimension, len(points) - 1), i)))


@inline
def _evaluate_block(
    event: Event, model: Model, collider: Collider, vegas: mc.Vegas, sample: Sample, slot: int
) -> float:
    """Leave the log integrand in `vegas.values`, and return its maximum."""
    x, top = vegas.points, full(LOG_ZERO)
    for i in range(0, mc.BLOCK, WIDTH):
        levels = Levels(
            _level(x, 0, i),
            _level(x, 1, i),
            _level(x, 2, i),
            _level(x, 3, i),
            _level(x, 4, i),
            _level(x, 5, i),
            _level(x, 6, i),
            _level(x, 7, i),
        )
        u, du = skew_logistic(levels.u, event.tails)
        point = point_at(event, model, levels, u, du)
        keep(sample, slot + i, point)
        value = _log_integrand(log_density(event, model, point), point, collider)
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
    sample: Sample,
    weights: Array,
) -> tuple[int, float]:
    """Returns the number of kept points, and the logarithm of their weights' unit."""
    mc.reset(vegas)
    count, top, unit = 0, 0.5 * LOG_ZERO, 0.0
    for iteration in range(_WARMUPS + _KEPT):
        counted = iteration >= _WARMUPS
        size = mc.begin(
            vegas,
            len(weights) // _KEPT if counted else max(len(weights) // _WARMUP_DIVISOR, _MIN_WARMUP),
        )
        for start in range(0, size, mc.BLOCK):
            mc.sample(vegas, key, start)
            top = max(top, _evaluate_block(event, model, collider, vegas, sample, count))
            if start == 0 and iteration <= _WARMUPS:
                unit = top
            for i in range(0, mc.BLOCK, WIDTH):
                store(vegas.values, i, exp(minimum(load(vegas.values, i) - unit, _MAX_LOG_VALUE)))
            mc.accumulate(vegas, not counted)
            if counted:
                for i in range(0, mc.BLOCK, WIDTH):
                    store(weights, count + i, load(vegas.values, i) * (1.0 / _KEPT))
                count += mc.BLOCK
        mc.end(vegas, counted)
    return count, unit


@Kernel
def mem_kernel(
    pairs: Pairs,
    guide: Guide,
    model: Model,
    collider: Collider,
    vegas: mc.Vegas,
    sample: Sample,
    weights: Array,
    results: Results,
    start: int,
    stop: int,
) -> int:
    """Fit the events from `start` to `stop`. The last one's points remain; returns their number."""
    count = 0
    for column in range(start, stop):
        results.status[column] |= met_flag(guide.aim[GUIDE.chi2, column])
        event = read_event(pairs.table, guide.aim, model, column)
        count, unit = _integrate(event, model, collider, vegas, pairs.keys[column], sample, weights)
        integral = mc.estimate(vegas)
        if not (integral.value > 0.0 and unit > 0.25 * LOG_ZERO):
            results.status[column] |= Status.NO_SOLUTION.value
            continue
        out = results.values[:, column]
        out[OUT.ess] = effective_size(weights[:count])
        sketch = Sketch(guide.sketches[column], 0.0, 0.0)  # which is of another integrand
        if not model.mass_only:
            summarise_momenta(event.pair, sample, weights[:count], count // _KEPT, sketch, out)
        height = summarise_mass(
            event.pair, sample, weights[:count], collider.line_shape, sketch, out
        )
        imprecise = integral.error > _MAX_ERROR * integral.value or integral.chi2 > _MAX_CHI2
        if imprecise or random_tail_error(sample, out[OUT.ess]) > TAIL_LIMIT:
            results.status[column] |= Status.NOT_CONVERGED.value
        log_mass = log(full(out[OUT.mass]))
        penalty = first(
            log_prior(model, event.pair.kappa, log_mass) + log_constraint(model, log_mass, 0.0)
        )
        out[OUT.log_likelihood] = math.log(height) + unit - penalty
    return count


class Mem(Sampler):
    hidden_kappa = 1.0  # its density is per m^2

    def __init__(self, model: Model, policy: Policy, collider: Collider) -> None:
        self.collider = collider
        dimensions = len(_STRATA) if len(model.responses) else Levels._fields.index("response1")
        self.vegas = mc.allocate(_STRATA[:dimensions], _BINS, _STIFFNESS, np.float32)
        super().__init__(model, aligned(policy.least))

    def call(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> Call:
        memory = self.vegas, self.sample, self.weights
        return Call(mem_kernel, pairs, guide, model, self.collider, *memory, results, start, stop)


class Standalone(Mem):
    """The missing 1/z^2 takes the place of kappa."""

    hidden_kappa = 4.0

    def __init__(self, model: Model, policy: Policy) -> None:
        nothing = np.zeros(0, np.float32)
        super().__init__(model, policy, Collider(0.0, nothing, nothing, nothing))
