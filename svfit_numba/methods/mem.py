"""SVfitMEM (section 2) and SVfitSA, integrated with VEGAS.

The paper does one integral for each mass hypothesis. Here a single VEGAS run serves them all. Its
points are binned in the pair's mass q, and the integral for a hypothesis is the sum over those
bins, weighted by that hypothesis's Breit-Wigner.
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
    flat_top_flag,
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

# The numbers of iterations that train the VEGAS map, and that count for the result. The proposal is
# good to begin with, so little training is needed, and two is the fewest that can be compared.
_WARMUPS, _KEPT = 2, 2
# A training iteration gets a sixteenth of the points, but no fewer than 1,024.
_WARMUP_DIVISOR, _MIN_WARMUP = 16, 1024
_BINS, _STIFFNESS = 24, 0.7  # a coarse and damped map, as it is trained on so few points
# The integrand is stored relative to the largest value in the first block of points. The logarithm
# of that ratio is capped here, so that the ratio's square fits into float32.
_MAX_LOG_VALUE = 30.0
# How the strata of VEGAS are shared among the coordinates. Most go to u, which fixes the mass,
# because the result is the peak in the mass.
_STRATA = Levels(5.0, 2.2, 0.8, 0.8, 0.6, 0.6, response1=0.0, response2=0.0)
# An integral has converged if its error is below 10 %, and its iterations agree within 5 sigma.
_MAX_ERROR, _MAX_CHI2 = 0.1, 25.0


class Collider(NamedTuple):
    """The production model of SVfitMEM. SVfitSA has none, and passes empty tables."""

    sqrt_s: float
    gluons: Array
    normalisation: Array  # the second table that `cross_section.log_tables` returns
    line_shape: Array


def line_shape() -> Array:
    """The share of the Breit-Wigner's area in each bin of log(q / m).

    The Breit-Wigner is flat in the paper's variable t, so a bin's share is its length in t over pi.
    The factor m / q is there because we convolve a density per GeV that is stored in bins of log m.
    """
    edges = np.exp((np.arange(-MAX_REACH, MAX_REACH + 2) - 0.5) * LOG_BIN)
    shares = np.diff(production.flattened(edges**2, 1.0)) / math.pi
    return np.asarray(shares / np.sqrt(edges[1:] * edges[:-1]), dtype=np.float32)


@inline
def _log_integrand(classic: Real, point: Point, collider: Collider) -> Real:
    """The logarithm of Eq. (19), given that of cSVfit's integrand as `classic`.

    SVfitMEM multiplies it by the parton flux and the matrix element, and divides by sigma.
    """
    if len(collider.gluons) == 0:
        return classic - 2.0 * log(point.one.y * point.two.y)  # SVfitSA lacks the factors 1/z^2
    pz = point.one.tau.pz + point.two.tau.pz
    flux = log_parton_flux(collider.gluons, point.mass2, pz, collider.sqrt_s)
    production = at_mass(collider.normalisation, point.log_mass)
    # The last factors turn a density in q into one in q^2, by dq^2 = 2 q dq.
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
    """Run VEGAS on one event, and fill `sample` and `weights`.

    Returns the number of points kept, and the logarithm of the factor by which their weights have
    been divided.
    """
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
    """Fit the events from `start` to `stop`.

    The last event's points remain in `sample`, and their number is returned.
    """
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
        # The survey describes another integrand, so a noise of zero switches its use for the peak
        # off.
        sketch = Sketch(guide.sketches[column], 0.0, 0.0)
        if not model.mass_only:
            summarise_momenta(event.pair, sample, weights[:count], count // _KEPT, sketch, out)
        height = summarise_mass(
            event.pair, sample, weights[:count], collider.line_shape, sketch, out
        )
        results.status[column] |= flat_top_flag(sample, out[OUT.mass])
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
    hidden_kappa = 1.0  # a density per m^2 is one per m times 1 / 2m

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
    """SVfitSA. It has no kappa, but it lacks the factors 1/z^2, which acts like kappa = 4."""

    hidden_kappa = 4.0

    def __init__(self, model: Model, policy: Policy) -> None:
        nothing = np.zeros(0, np.float32)
        super().__init__(model, policy, Collider(0.0, nothing, nothing, nothing))
