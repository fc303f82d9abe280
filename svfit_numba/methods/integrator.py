"""The integrator of cSVfit: importance sampling on a lattice that grows, or Markov chains.

Each point is made in three steps: draw the true visible parts, build the two taus from them, and
add up the terms of the log density. The steps that depend on what was measured of the decays are
functions of a module, which is passed as `decays`; `known` holds that module's data. `sums.py` is
the module for the paper's case, and documents the functions. `whole/terms.py` is the one for pions
and vertices. Numba looks a module's functions up when it compiles, so each kernel contains only the
code that it uses.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._status import Status
from ..numerics import histogram, lattice, metropolis
from ..numerics.control import Sketch
from ..numerics.jit import inline
from ..numerics.lanes import WIDTH, Array, first, maximum, store
from ..numerics.maths import LOG_ZERO
from .cube import (
    Event,
    cones_at,
    is_exact,
    levels_of,
    line_map_at,
    point_of,
    read_event,
    tied_azimuths,
)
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
from .model import Model
from .pair import visible_mass
from .policy import Policy
from .proposal.guide import GUIDE, Guide, met_flag, skew_logistic
from .proposal.survey import MAX_BLUR
from .proposal.trust import softness
from .rows import ONE, OUT, TWO, Pairs, Results

_BURN_IN_SHARE = 0.1  # of a Markov chain's steps, as in section 3
# Chains that take over from a failed lattice need a longer burn-in, because the posterior is not
# where the proposal expects it.
_RESCUE_BURN_IN_SHARE = 0.4
# If a lattice of _LONGEST_TRY points has an effective sample size below _HOPELESS, it would need
# 100,000 points to reach the 300 that the policy asks for. Markov chains then take over, because
# they can walk to a posterior that the proposal misses.
_LONGEST_TRY, _HOPELESS = 2**14, 50.0
# Above this effective sample size, half of the lattice is enough to give each tau's pT to 0.3 %, so
# only half is used for that.
_AMPLE = 1000.0
_NOISE = 1500.0  # a lattice with the effective size N is as precise as N^2 / _NOISE random points
# A result is flagged NOT_CONVERGED if the error of its median is above the first limit, or if noise
# could have moved its peak by more than the second. Both are in log m. The first is a tenth of the
# width of the narrowest posteriors, and the second is more than the width of a typical one.
_MEDIAN_LIMIT, _PEAK_LIMIT = 0.01, 0.25
# The lattice grows, up to its capacity, until the error of the 16 and 84 % quantiles and the
# possible shift of the peak are below these values, in log m. Halving both would take up to twice
# as many points at kappa = 0, and would reduce the errors by only a tenth.
_TAIL_AIM, _PEAK_AIM = 0.01, 0.15
# The true peak is taken to lie anywhere that the density is within this many standard deviations of
# its maximum.
_PEAK_DEVIATIONS = 1.5


class Memory(NamedTuple):
    """The working arrays of the integrator, which are reused for each event."""

    policy: Policy
    chains_only: bool
    lattice: lattice.Lattice
    chains: metropolis.Chains
    sample: Sample


@inline
def _draw(
    decays: Any,
    known: Any,
    event: Event,
    model: Model,
    memory: Memory,
    key: int,
    by_chains: bool,
    slots: tuple[int, int],
) -> None:
    """Draw and evaluate the points whose indices are in the range `slots`."""
    cube = memory.chains.proposal
    shared = is_exact(event.pair) and not (by_chains or decays.HAS_PIONS)
    tied = event.resolved and not (memory.chains_only or decays.HAS_PIONS)
    run = WIDTH * (lattice.SIBLINGS if shared else 1)  # this many points share a `LineMap`
    for start in range(slots[0], slots[1], run):
        if by_chains:
            metropolis.propose(memory.chains, key, start // WIDTH)
        else:
            lattice.propose(memory.lattice, start, cube)
        u, du = skew_logistic(levels_of(cube).u, event.tails)
        visible, pions = decays.true_parts(known, event, model, cube, u)
        line_map = line_map_at(event, model, visible, u, du)
        for slot in range(start, start + run, WIDTH):
            if slot > start:
                lattice.propose(memory.lattice, slot, cube)
            levels = levels_of(cube)
            cones = cones_at(model, levels, visible, line_map)
            if tied:
                turn1, turn2 = tied_azimuths(event.pair, visible, cones, levels)
            else:
                turn1 = decays.azimuth(known, event, ONE, visible.one, cones[0], levels.angle1)
                turn2 = decays.azimuth(known, event, TWO, visible.two, cones[1], levels.angle2)
            point = point_of(visible, cones, turn1, turn2)
            keep(memory.sample, slot, point)
            density = log_density(event, model, point) + decays.log_terms(known, point, pions, slot)
            density = maximum(density, LOG_ZERO)
            store(memory.lattice.log_density, slot, density)
            if by_chains:
                metropolis.decide(memory.chains, key, slot // WIDTH, density, point.log_mass)


@inline
def _peak_play(sample: Sample, weights: Array, peak: float, stratified: bool) -> float:
    """How far sampling noise could have moved the peak, in log m.

    The lattice covers u evenly. If u nearly fixes the mass (`stratified`), it covers the mass
    evenly too, and the relative noise of a density made of N points is 1 / N. For slow taus and
    close legs the neutrinos' angles blur the mass, and the noise is 1 / sqrt(N), as for random
    points.
    """
    near = histogram.points_near(sample.log_mass, weights, peak)
    noise = _PEAK_DEVIATIONS / (near if stratified else math.sqrt(near))
    return histogram.rival(sample.histogram, peak, noise)


@inline
def _tail_error(memory: Memory, count: int, out: Array) -> float:
    """The larger of the relative errors of the mass's 16 and 84 % quantiles.

    If the posterior has a long tail, they are far noisier than the median.
    """
    worst, sample = 0.0, memory.sample
    for level, field in ((0.16, OUT.mass_q16), (0.84, OUT.mass_q84)):
        share = lattice.share_error(memory.lattice, sample.log_mass, math.log(out[field]), count)
        worst = max(worst, share * histogram.quantile_slope(sample.histogram, level))
    return worst


@inline
def _integrate(
    decays: Any,
    known: Any,
    event: Event,
    model: Model,
    memory: Memory,
    key: int,
    guide: tuple[Array, bool],
    out: Array,
) -> tuple[int, int]:
    """Integrate one event, and fill its column `out`. Returns the number of points and the flags.

    `guide` holds the Gaussians whose sum is the survey's density of the mass, and whether the
    collinear approximation behind them holds for this event.
    """
    policy, sample, by_chains = memory.policy, memory.sample, memory.chains_only
    done, count = 0, policy.least
    lattice.start(memory.lattice, key)
    while True:
        weights, last = memory.lattice.weight[:count], by_chains or count >= policy.capacity
        if by_chains:
            share = _BURN_IN_SHARE if memory.chains_only else _RESCUE_BURN_IN_SHARE
            metropolis.start(memory.chains, count // WIDTH, int(share * count / WIDTH))
        _draw(decays, known, event, model, memory, key, by_chains, (done, count))
        if by_chains:
            mixing = metropolis.finish(memory.chains, weights)
            out[OUT.r_hat], effective, out[OUT.acceptance] = mixing
            sound = content = metropolis.converged(mixing)
        else:
            logs = sample.log_mass
            effective, error, _ = lattice.judge(memory.lattice, logs, logs[0], count)
            if count >= _LONGEST_TRY and effective < _HOPELESS:
                by_chains, done = True, 0
                continue
            sound = effective >= policy.effective
            sound &= error <= max(policy.precision, _MEDIAN_LIMIT)
            content = sound and (error <= policy.precision or count >= policy.patience)
        if last and not effective > 0.0:
            # `engine/verdict.py` needs the visible mass to say why there is no solution.
            out[OUT.mass_vis] = first(visible_mass(event.pair))
            return count, Status.NO_SOLUTION.value
        if content or last:
            out[OUT.ess] = effective
            sketch = Sketch(guide[0], 0.0, 0.0 if by_chains else _NOISE / effective**2)
            summarise_mass(event.pair, sample, weights, weights[:0], sketch, out)
            play = _peak_play(sample, weights, out[OUT.mass], guide[1] and not by_chains)
            tail = (
                random_tail_error(sample, effective)
                if by_chains
                else _tail_error(memory, count, out)
            )
            if (play <= _PEAK_AIM and tail <= _TAIL_AIM) or last:
                break
        done, count = count, 2 * count
    flags = flat_top_flag(sample, out[OUT.mass])  # before `summarise_momenta` reuses the histogram
    if not (sound and play <= _PEAK_LIMIT and tail <= TAIL_LIMIT):
        flags |= Status.NOT_CONVERGED.value
    if not model.mass_only:
        subset = count // 2 if effective > _AMPLE and not by_chains else count
        summarise_momenta(event.pair, sample, weights, subset, sketch, out)
        decays.summarise(known, weights, out)
    return count, flags


@inline
def fit_events(
    decays: Any,
    known: Any,
    pairs: Pairs,
    guide: Guide,
    model: Model,
    memory: Memory,
    results: Results,
    columns: tuple[int, int],
) -> int:
    """Fit the events in the range `columns`.

    The last event's points remain in `memory`, and their number is returned.
    """
    count = 0
    for column in range(columns[0], columns[1]):
        event, out = read_event(pairs.table, guide.aim, model, column), results.values[:, column]
        flags = decays.read(known, pairs.table[:, column]) | met_flag(guide.aim[GUIDE.chi2, column])
        collinear = guide.aim[GUIDE.blur2, column] < MAX_BLUR**2
        surveyed = guide.sketches[column], collinear & (first(softness(event.pair)) < 1.0)
        count, verdict = _integrate(
            decays, known, event, model, memory, pairs.keys[column], surveyed, out
        )
        results.status[column] |= flags | verdict
    return count
