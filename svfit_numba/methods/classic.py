"""cSVfit (section 3): the posterior of the two taus, by either of two samplers."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

from ..numerics import lattice, metropolis
from ..numerics.jit import Kernel, inline
from ..numerics.lanes import WIDTH, Array, Real, first, load, store
from .conclusion import conclude
from .cube import (
    Event,
    Levels,
    is_exact,
    line_map_at,
    no_line_map,
    point_at,
    read_event,
    visible_at,
)
from .estimates import Sample, keep
from .likelihood import log_density
from .model import Model
from .proposal.guide import Guide, skew_logistic
from .proposal.trust import softness
from .rows import OUT, Pairs, Results
from .sampler import Sampler

_BURN_IN_SHARE = 0.1  # of a Markov chain's steps, as in section 3
_RESCUE_BURN_IN_SHARE = 0.4  # where the lattice has failed, the chains need long to find the target
_TOLERABLE_ERROR = 0.01  # in the mass, of a lattice that has no room to reach the precision
_CAPACITY = 16384  # points, unless more samples or a precision are asked for
_HOPELESS = 50.0  # effective points; a full lattice with fewer makes way for Markov chains
_ENOUGH = 300.0  # effective points; with fewer, the lattice's parts say little of its error


class Memory(NamedTuple):
    lattice: lattice.Lattice
    chains: metropolis.Chains
    sample: Sample
    chains_only: bool


@inline
def folded(proposal: Array, dimension: int) -> Real:
    """Folding makes the integrand periodic, which a lattice and a walk on the torus both want."""
    return 1.0 - abs(2.0 * load(proposal, (dimension, 0)) - 1.0)


@inline
def levels_of(x: Array) -> Levels:
    """The angles are periodic as they are, and the integrand vanishes at both ends of u."""
    return Levels(
        u=load(x, (0, 0)),
        v=folded(x, 1),
        angle1=load(x, (2, 0)),
        angle2=load(x, (3, 0)),
        mass1=folded(x, 4),
        mass2=folded(x, 5),
        response1=folded(x, 6),
        response2=folded(x, 7),
    )


@inline
def _draw(
    event: Event, model: Model, memory: Memory, key: int, by_chains: bool, start: int, stop: int
) -> None:
    """Evaluate the points of a range of slots."""
    shared, line_map = is_exact(event.pair) and not by_chains, no_line_map()
    for slot in range(start, stop, WIDTH):
        if by_chains:
            metropolis.propose(memory.chains, key, slot // WIDTH)
        else:
            lattice.propose(memory.lattice, slot, memory.chains.proposal)
        levels = levels_of(memory.chains.proposal)
        visible = visible_at(event, levels)
        if not (shared and slot // WIDTH % lattice.SIBLINGS):
            u, du = skew_logistic(levels.u, event.tails)
            line_map = line_map_at(event, model, len(model.responses) > 0, visible, u, du)
        point = point_at(event, model, levels, visible, line_map)
        keep(memory.sample, slot, point)
        density = log_density(event, model, point)
        store(memory.lattice.log_density, slot, density)
        if by_chains:
            metropolis.decide(memory.chains, key, slot // WIDTH, density, point.log_mass)


@inline
def _integrate(
    event: Event, model: Model, memory: Memory, key: int, out: Array
) -> tuple[int, bool, bool]:
    """Returns the number of points, whether Markov chains drew them, and whether they converged."""
    capacity, weights, logs = (
        len(memory.lattice.weight),
        memory.lattice.weight,
        memory.sample.log_mass,
    )
    by_chains, done, count = memory.chains_only, 0, model.samples
    # With a very soft leg the survey aims badly, and the peak is far noisier than the median.
    least = _CAPACITY if first(softness(event.pair)) > 1.0 else 0
    lattice.start(memory.lattice, key)
    while True:
        if by_chains:
            share = _BURN_IN_SHARE if memory.chains_only else _RESCUE_BURN_IN_SHARE
            metropolis.start(memory.chains, count // WIDTH, int(share * count / WIDTH))
        _draw(event, model, memory, key, by_chains, done, count)
        if by_chains:
            mixing = metropolis.finish(memory.chains, weights)
            out[OUT.ess], out[OUT.r_hat] = mixing.effective, mixing.r_hat
            out[OUT.acceptance] = mixing.acceptance
            return count, True, metropolis.converged(mixing)
        effective, error, _ = lattice.judge(memory.lattice, logs, logs[0], count)
        out[OUT.ess], last = effective, 2 * count > capacity
        tolerable = error <= max(model.precision, _TOLERABLE_ERROR)
        content = error <= model.precision or (count >= model.patience and tolerable)
        if (effective >= _ENOUGH and content and count >= least) or (
            last and effective >= _HOPELESS
        ):
            return count, False, tolerable and effective >= _ENOUGH
        by_chains = last
        done, count = (0, capacity) if last else (count, 2 * count)


@Kernel
def classic_kernel(
    pairs: Pairs,
    guide: Guide,
    model: Model,
    memory: Memory,
    results: Results,
    start: int,
    stop: int,
) -> int:
    """Fit the events from `start` to `stop`. The last one's points remain; returns their number."""
    count = 0
    for column in range(start, stop):
        event, out = read_event(pairs.table, guide.aim, model, column), results.values[:, column]
        count, by_chains, converged = _integrate(event, model, memory, pairs.keys[column], out)
        weights = memory.lattice.weight[:count]
        results.status[column] |= conclude(
            event.pair, model, guide, column, memory.sample, weights, by_chains, converged, out
        )
    return count


class Classic(Sampler):
    """Importance sampling on a lattice. Where that fails, Markov chains take over."""

    chains_only: ClassVar[bool] = False

    def __init__(self, model: Model) -> None:
        capacity = max(model.samples, model.patience, _CAPACITY)
        points = lattice.allocate(capacity)
        super().__init__(model, points.weight)
        chains = metropolis.allocate(len(Levels._fields), capacity)
        self.memory = Memory(points, chains, self.sample, self.chains_only)

    def run(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> int:
        return int(classic_kernel(pairs, guide, model, self.memory, results, start, stop))


class Metropolis(Classic):
    """The paper's own integrator."""

    chains_only = True
