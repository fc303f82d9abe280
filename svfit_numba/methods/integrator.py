"""The integrator of cSVfit: importance sampling on a lattice that grows, or Markov chains.

A point is always: the true visible parts, then the two taus, then a sum of terms. What is known of
the decays comes from a module, passed as `decays`, and from its record `known`. There are two such
modules, `sums.py` and `whole/terms.py`; the first says what each function is for. Numba resolves
a module's functions when it compiles, so each kernel contains only what it uses.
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
from .cube import Event, cones_at, is_exact, levels_of, line_map_at, point_of, read_event
from .estimates import (
    TAIL_LIMIT,
    Sample,
    keep,
    random_tail_error,
    summarise_mass,
    summarise_momenta,
)
from .likelihood import log_density
from .model import Model
from .policy import Policy
from .proposal.guide import GUIDE, Guide, met_flag, skew_logistic
from .proposal.survey import MAX_BLUR
from .proposal.trust import softness
from .rows import ONE, OUT, TWO, Pairs, Results

_BURN_IN_SHARE = 0.1  # of a Markov chain's steps, as in section 3
_RESCUE_BURN_IN_SHARE = 0.4  # where the lattice has failed, the chains need long to find the target
# A lattice of this size with fewer effective points would need 100,000 to reach the policy's 300.
# It makes way for Markov chains, which can walk to a target that the proposal misses.
_LONGEST_TRY, _HOPELESS = 2**14, 50.0
_AMPLE = 1000.0  # effective points, from which half of the lattice gives the taus' pT to 0.3 %
_NOISE = 1500.0  # a lattice of N effective points has the noise of N^2 / this random ones
# A result is flagged if its median has this error, which is a tenth of the narrowest posteriors'
# width, or if its peak could be this far away, which is more than a typical one's. Both in log m.
_MEDIAN_LIMIT, _PEAK_LIMIT = 0.01, 0.25
# While it has room, the lattice grows until the outer quantiles and the peak are this steady.
# Halving both takes up to twice the points at kappa = 0, and narrows the errors by only a tenth.
_TAIL_AIM, _PEAK_AIM = 0.01, 0.15
_PEAK_DEVIATIONS = 1.5  # the peak could be wherever the density is so near to its top


class Memory(NamedTuple):
    """For one event at a time."""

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
    """Evaluate the points of a range of slots."""
    cube = memory.chains.proposal
    shared = is_exact(event.pair) and not (by_chains or decays.HAS_PIONS)
    run = WIDTH * (lattice.SIBLINGS if shared else 1)  # of points that have the same line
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
            point = point_of(
                visible,
                cones,
                decays.azimuth(known, event, ONE, visible.one, cones[0], levels.angle1),
                decays.azimuth(known, event, TWO, visible.two, cones[1], levels.angle2),
            )
            keep(memory.sample, slot, point)
            density = log_density(event, model, point) + decays.log_terms(known, point, pions, slot)
            density = maximum(density, LOG_ZERO)
            store(memory.lattice.log_density, slot, density)
            if by_chains:
                metropolis.decide(memory.chains, key, slot // WIDTH, density, point.log_mass)


@inline
def _peak_play(sample: Sample, weights: Array, peak: float, stratified: bool) -> float:
    """How far noise could have moved the peak, in log m.

    The lattice is even in u. That makes it even in the mass only if the neutrinos' angles hardly
    blur the mass; for slow taus and close legs the density is as noisy as that of random points.
    """
    near = histogram.points_near(sample.log_mass, weights, peak)
    noise = _PEAK_DEVIATIONS / (near if stratified else math.sqrt(near))
    return histogram.rival(sample.histogram, peak, noise)


@inline
def _tail_error(memory: Memory, count: int, out: Array) -> float:
    """Of the outer quantiles' logarithms, which a long tail leaves far noisier than the median."""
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
    """Fill `out`. `guide` is the survey's Gaussians, and whether they are to be trusted.

    Returns the number of points, and the flags.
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
    if not model.mass_only:
        subset = count // 2 if effective > _AMPLE and not by_chains else count
        summarise_momenta(event.pair, sample, weights, subset, sketch, out)
        decays.summarise(known, weights, out)
    return (
        count,
        0 if sound and play <= _PEAK_LIMIT and tail <= TAIL_LIMIT else Status.NOT_CONVERGED.value,
    )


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
    """Fit a range of events. The last one's points remain in `memory`; returns their number."""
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
