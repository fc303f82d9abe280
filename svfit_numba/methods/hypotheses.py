"""The likelihood of an event under a hypothesis, such as H or Z: a matrix-element method.

Section 2 of the paper points to this use. The integral is that of `classic`, with the process's
density in place of the penalty m^-kappa. It is first done for every event by quadrature, with
collinear neutrinos. Sampling then replaces that result where it is not to be trusted, or in every
event if the method is one that samples. The quadrature tells the sampling where to put its points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import lattice
from ..numerics.jit import Call, Kernel, inline
from ..numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    full,
    load,
    maximum,
    numbered,
    sqrt,
    store,
    where,
)
from ..numerics.maths import LOG_ZERO, exp, log
from ..numerics.quadrature import midpoints
from ..physics import process as production
from ..physics.constants import TAU_MASS2
from . import rows as r
from .cube import WINDOW, Event, Levels, Point, levels_of, point_at, read_event
from .likelihood import log_likelihood
from .model import Model
from .pair import Leg, Pair, read_pair
from .policy import Policy
from .proposal import survey as s
from .proposal.guide import GUIDE
from .proposal.nodes import (
    Node,
    Rule,
    SurveyedPair,
    accumulated,
    make_rule,
    mean_of,
    met_at,
    no_nodes,
    node_at,
    pair_pt,
    survey_line_at,
    surveyed_pair,
)
from .proposal.plane import Plane, make_plane, measure
from .proposal.rings import line_mass
from .proposal.trust import doubt
from .proposal.zoom import zoom
from .protocol import Step
from .rows import OUT, Pairs, Results

# The numbers of lines of fixed u, and of nodes on each. The Z's pT spectrum has a peak at zero that
# is only half as wide as the MET resolution. To resolve it, a line needs more nodes than in the
# survey, evenly spaced. It must also be as long as the lines that are sampled (`WINDOW`).
_LINES, _NODES = 14, 16
# This kappa cancels the Jacobian exp(u). The range of u that `zoom` finds is then the one in which
# the likelihood itself, without any prior, is not negligible.
_FLAT_KAPPA = 2.0
# Lines are densest within a core around the resonance. This is its least width in u, since the
# resonance's position in u is only known to about this much.
_LEAST_CORE = 0.02
# The blur is the standard deviation of log m at fixed u, which the neutrinos' angles cause.
# Sampling extends the range of u by this many blurs at each end. Since u is about 2 log m, that is
# three standard deviations.
_BLURS = 6.0
# The quadrature ignores the blur. Where the blur is half as wide as the likelihood, that is an
# error of 0.1 in the log likelihood. The range of u is about 20 widths of the likelihood, so an
# event is sampled if its range is shorter than this many blurs.
_RANGE_IN_BLURS = 40.0
# The effective sample size at which sampling stops, and the most points that it may take. Even if
# the points were random, 50 would give the log likelihood to 0.15.
_EFFECTIVE, _CAPACITY = 50.0, 2**13
_P = numbered(*production.Process._fields)


class Work(NamedTuple):
    processes: Array  # [hypothesis, parameter]
    policy: Policy
    rule: Rule
    lines: Array
    scratch: Array


@inline
def _process(row: Array) -> production.Process:
    return production.Process(
        row[_P.mass],
        row[_P.width],
        row[_P.tilt],
        row[_P.tail],
        row[_P.tail_power],
        row[_P.pt_scale],
        row[_P.pt_power],
        row[_P.angle],
        row[_P.helicity],
        row[_P.polarisation],
        row[_P.log_area],
    )


@inline
def _analyser(leg: Leg, z: Real) -> Real:
    """How strongly the decay's rate at z depends on the tau's helicity.

    It is taken as zero for a hadronic decay whose mass is unknown.
    """
    hadron = where(leg.kind == r.HADRON, production.hadron_analyser(z, leg.mass2), 0.0)
    return where(leg.kind == r.LEPTON, production.lepton_analyser(z), hadron)


@inline
def _decay_norm(leg: Leg) -> Real:
    """The factors of `likelihood.decay_term` that `node_at` omits.

    They are the normalisation of the density in z, and 1 / p.
    """
    per_z = where(leg.kind == r.HADRON, 1.0 / (1.0 - leg.mass2 * (1.0 / TAU_MASS2)), 1.0)
    per_z = where(leg.kind == r.LEPTON, 1.0 / 3.0, per_z)
    return per_z * (0.5 / (2.0 * math.pi) ** 3) / where(leg.kind == r.PROMPT, leg.energy, leg.p)


@inline
def _cross(one: Leg, two: Leg) -> Real:
    """pz1 E2 - pz2 E1 of the visible parts."""
    return one.energy * two.energy * (one.axis.cos_theta - two.axis.cos_theta)


@inline
def _log_per_du(
    surveyed: SurveyedPair,
    model: Model,
    plane: Plane,
    process: production.Process,
    rule: Rule,
    u: Real,
) -> Real:
    """The logarithm of the likelihood per unit of u, integrated along the line at `u`."""
    pair, stretch = surveyed.pair, survey_line_at(surveyed, model, plane, u, rule.window)
    sums, over, moment = no_nodes(), 1.0 / stretch.line.product, full(0.0)
    for j in range(len(rule.pieces)):
        weight, y1, y2, pull_x, pull_y = node_at(surveyed, model, stretch, rule, j)
        x, y = pair_pt(pair, pull_x, pull_y)
        pt2 = x * x + y * y
        weight *= production.pt_density(process, pt2)
        if process.helicity != 0.0 or process.polarisation != 0.0:
            one, two = _analyser(pair.one, y2 * over), _analyser(pair.two, y1 * over)
            weight *= production.spin_weight(process, one, two)
        sums, moment = (
            accumulated(sums, Node(weight, y1, y2, pull_x, pull_y)),
            moment + weight * pt2,
        )
    mean = mean_of(sums)
    mass = line_mass(pair, stretch.line.product, mean)
    cross = stretch.line.product * _cross(pair.one, pair.two)
    angle = production.angle_weight(process, exp(2.0 * mass.log_mass), moment / sums.weight, cross)
    value = log(measure(pair, sums.weight) * angle) + u - 0.5 * stretch.chi2 + mass.log_factor
    return value + production.log_mass_density(process, mass.log_mass)


@Kernel
def hypotheses_kernel(
    table: Array, model: Model, work: Work, logl: Array, aim: Array, doubts: Array
) -> None:
    """Fill `logl`, which is [hypothesis, event], by quadrature.

    It also fills `aim` with the proposal for sampling, and `doubts` with a number that is above one
    where the quadrature is not to be trusted. `model` must have no prior and no mass constraint.
    """
    for column in range(0, table.shape[1], WIDTH):
        one, two, total_x, total_y, covariance, _ = read_pair(table, column, False)
        pair = Pair(one, two, total_x, total_y, covariance, full(_FLAT_KAPPA))
        surveyed = surveyed_pair(pair, model)
        low, high, centre = zoom(surveyed, model, work.scratch)
        plane, product = make_plane(pair, centre.y1, centre.y2), centre.y1 * centre.y2
        _, _, pull_x, pull_y = met_at(pair, centre.y1, centre.y2)
        mass = line_mass(pair, product, Node(product, centre.y1, centre.y2, pull_x, pull_y))
        offset = log(product) - 2.0 * mass.log_mass
        norm = log(_decay_norm(one)) + log(_decay_norm(two)) - math.log(2.0 * math.pi)
        for h in range(len(work.processes)):
            process = _process(work.processes[h])
            core = full(max(process.width / process.mass, _LEAST_CORE))
            s.lay_lines(work.lines, low, high, offset + 2.0 * math.log(process.mass), core)
            top, summed = full(LOG_ZERO), full(0.0)
            for i in range(_LINES):
                value = _log_per_du(
                    surveyed, model, plane, process, work.rule, load(work.lines, (s.LINE.u, i, 0))
                )
                step, highest = load(work.lines, (s.LINE.step, i, 0)), maximum(value, top)
                top, summed = highest, summed * exp(top - highest) + step * exp(value - highest)
            store(logl, (h, column), top + log(summed) + norm)
        summary = s.SurveySummary(low, centre, mass.blur2, full(0.0), mass.log_excess, low)
        resolved = _RANGE_IN_BLURS * sqrt(mass.blur2) / (high - low)
        store(doubts, column, maximum(resolved, doubt(pair, model, summary)))
        room = _BLURS * sqrt(mass.blur2)
        for row, values in (
            (GUIDE.y1, centre.y1),
            (GUIDE.y2, centre.y2),
            (GUIDE.pull_x, pull_x),
            (GUIDE.pull_y, pull_y),
            (GUIDE.blur2, mass.blur2),
            (GUIDE.u_low, maximum(low - room, log(surveyed.box.low1 * surveyed.box.low2))),
            (GUIDE.u_high, high + room),
            (GUIDE.u_offset, offset),
        ):
            store(aim, (row, column), values)


@inline
def log_production(process: production.Process, pair: Pair, point: Point) -> Real:
    """The logarithm of the process's density at a sampled point."""
    one, two = point.one, point.two
    x, y = one.tau.px + two.tau.px, one.tau.py + two.tau.py
    pt2, cross = x * x + y * y, one.y * two.y * _cross(one.leg, two.leg)
    weight = production.pt_density(process, pt2) * production.angle_weight(
        process, point.mass2, pt2, cross
    )
    weight *= production.spin_weight(
        process, _analyser(pair.one, 1.0 / one.y), _analyser(pair.two, 1.0 / two.y)
    )
    return log(weight) + production.log_mass_density(process, point.log_mass)


@inline
def _sampled(
    event: Event,
    model: Model,
    policy: Policy,
    process: production.Process,
    aim: Array,
    memory: lattice.Lattice,
    points: Array,
) -> float:
    """One event's log likelihood by importance sampling, or NaN if no point is possible.

    The points are spread in u as `lay_lines` spreads the quadrature's lines: densely in a core
    around the resonance. Here the core is at least as wide as the blur of the mass.
    """
    core = max(process.width / process.mass, _LEAST_CORE, 2.0 * math.sqrt(aim[GUIDE.blur2]))
    middle = aim[GUIDE.u_offset] + 2.0 * math.log(process.mass)
    start = math.asinh((aim[GUIDE.u_low] - middle) / core)
    span = math.asinh((aim[GUIDE.u_high] - middle) / core) - start
    slot, count = 0, policy.least
    while True:
        lattice.propose(memory, slot, points)
        levels = levels_of(points)
        grown = exp(levels.u * span + start)
        u = (grown - 1.0 / grown) * (0.5 * core) + middle
        point = point_at(event, model, levels, u, (grown + 1.0 / grown) * (0.5 * core * span))
        value = log_likelihood(event, model, point) + log_production(process, event.pair, point)
        store(memory.log_density, slot, maximum(value, LOG_ZERO))
        slot += WIDTH
        if slot == count:
            effective, _, log_integral = lattice.judge(memory, memory.weight, 0.0, count)
            if effective >= policy.effective or count >= policy.capacity:
                return log_integral if effective > 0.0 else math.nan
            count *= 2


@Kernel
def sampled_hypotheses_kernel(
    pairs: Pairs,
    model: Model,
    work: Work,
    memory: lattice.Lattice,
    points: Array,
    logl: Array,
    aim: Array,
    doubts: Array,
    limit: float,
) -> None:
    """Replace `logl` by a sampled value in each event whose doubt is `limit` or more, or NaN."""
    for column in range(len(pairs.keys)):
        if doubts[column] < limit:
            continue
        event = read_event(pairs.table, aim, model, column)
        lattice.start(memory, pairs.keys[column])
        for h in range(len(work.processes)):
            value = _sampled(
                event,
                model,
                work.policy,
                _process(work.processes[h]),
                aim[:, column],
                memory,
                points,
            )
            if math.isfinite(value):
                logl[h, column] = value


class Hypotheses:
    """Computes the fields `logl_NAME`. It holds working arrays, so each thread needs its own."""

    def __init__(
        self, model: Model, policy: Policy, processes: Sequence[production.Process], sampled: bool
    ) -> None:
        """If `sampled`, every event is sampled; otherwise only those where quadrature fails."""
        self.model = model._replace(constraint_width=0.0, penalty=model.penalty[:0])
        rule = make_rule(model, midpoints(_NODES), s.FINE.tail_nodes, WINDOW)
        lines, scratch = aligned(s.LINE.count, _LINES, WIDTH), aligned(_LINES, WIDTH)
        policy = policy._replace(capacity=max(policy.least, _CAPACITY), effective=_EFFECTIVE)
        self.work = Work(np.array(processes, float), policy, rule, lines, scratch)
        self.memory, self.points = (
            lattice.allocate(policy.capacity),
            aligned(len(Levels._fields), WIDTH),
        )
        self.limit = 0.0 if sampled else 1.0

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        """Like `Estimator.steps`. The results go into extra rows, after those of `FIELDS`."""
        columns = pairs.table.shape[1]
        found = results.values[OUT.count :], aligned(GUIDE.count, columns), aligned(columns)
        memory = self.model, self.work, self.memory, self.points
        return [
            Call(hypotheses_kernel, pairs.table, self.model, self.work, *found),
            Call(sampled_hypotheses_kernel, pairs, *memory, *found, self.limit),
        ]
