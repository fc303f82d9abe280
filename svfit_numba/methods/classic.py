"""cSVfit (section 3): the posterior of the two taus, by either of two samplers."""

from __future__ import annotations

from .._status import Status
from ..numerics import lattice, metropolis
from ..numerics.jit import Kernel, inline
from ..numerics.lanes import WIDTH, Array, Real, aligned, load
from .cube import Levels, point_at, read_event
from .estimates import Sample, keep, summarise
from .likelihood import log_density
from .model import Model
from .rows import OUT, Pairs, Results
from .sampler import Sampler

_BURN_IN_SHARE = 0.1  # of a Markov chain's steps, as in section 3
# With this many effective points, half of the lattice is enough for the single taus' fields.
_AMPLE = 1000.0


@inline
def _folded(proposal: Array, dimension: int) -> Real:
    """Folding makes the integrand periodic, which a lattice and a walk on the torus both want."""
    return 1.0 - abs(2.0 * load(proposal, (dimension, 0)) - 1.0)


@inline
def _levels(x: Array) -> Levels:
    """The angles are periodic as they are, and the integrand vanishes at both ends of u."""
    return Levels(
        u=load(x, (0, 0)),
        v=_folded(x, 1),
        angle1=load(x, (2, 0)),
        angle2=load(x, (3, 0)),
        mass1=_folded(x, 4),
        mass2=_folded(x, 5),
        response1=_folded(x, 6),
        response2=_folded(x, 7),
    )


@Kernel
def classic_kernel(
    pairs: Pairs,
    guide: Array,
    model: Model,
    chain: lattice.Chain,
    sample: Sample,
    results: Results,
    start: int,
    stop: int,
) -> int:
    """Fit the events from `start` to `stop`. The last one's points remain; returns their number."""
    count = 0
    for column in range(start, stop):
        event = read_event(pairs.table, guide, model, column)
        run = lattice.start(chain, pairs.keys[column], model.samples)
        while run.phase != lattice.DONE:
            lattice.propose(chain, run)
            point = point_at(event, model, _levels(chain.proposal))
            keep(sample, run.filled, point)
            run = lattice.update(chain, run, log_density(event, model, point), point.log_mass)
        count = run.filled
        if not run.effective > 0.0:
            results.status[column] |= Status.NO_SOLUTION.value
            continue
        if not run.converged:
            results.status[column] |= Status.NOT_CONVERGED.value
        out = results.values[:, column]
        subset = count // 2 if run.effective > _AMPLE else count
        weights = chain.weight[:count]
        summarise(event.pair, sample, weights, subset, weights[:0], model.mass_only, out)
        out[OUT.ess] = run.effective
    return count


@Kernel
def metropolis_kernel(
    pairs: Pairs,
    guide: Array,
    model: Model,
    chains: metropolis.Chains,
    sample: Sample,
    weights: Array,
    results: Results,
    start: int,
    stop: int,
) -> int:
    """Like `classic_kernel`, with as many steps as `weights` has room for."""
    steps = len(weights) // WIDTH
    for column in range(start, stop):
        event, key = read_event(pairs.table, guide, model, column), pairs.keys[column]
        metropolis.start(chains, steps, int(_BURN_IN_SHARE * steps))
        for step in range(steps):
            metropolis.propose(chains, key, step)
            point = point_at(event, model, _levels(chains.proposal))
            keep(sample, step * WIDTH, point)
            metropolis.decide(chains, key, step, log_density(event, model, point), point.log_mass)
        mixing = metropolis.finish(chains, weights)
        if not mixing.effective > 0.0:
            results.status[column] |= Status.NO_SOLUTION.value
            continue
        if not metropolis.converged(mixing):
            results.status[column] |= Status.NOT_CONVERGED.value
        out = results.values[:, column]
        summarise(event.pair, sample, weights, len(weights), weights[:0], model.mass_only, out)
        out[OUT.ess], out[OUT.r_hat] = mixing.effective, mixing.r_hat
        out[OUT.acceptance] = mixing.acceptance
    return len(weights)


class Classic(Sampler):
    """Importance sampling on a lattice."""

    def __init__(self, model: Model) -> None:
        self.chain = lattice.allocate(model.samples)
        super().__init__(model, self.chain.weight)

    def run(
        self, pairs: Pairs, guide: Array, model: Model, results: Results, start: int, stop: int
    ) -> int:
        return int(
            classic_kernel(pairs, guide, model, self.chain, self.sample, results, start, stop)
        )


class Metropolis(Sampler):
    """The paper's own integrator."""

    def __init__(self, model: Model) -> None:
        self.chains = metropolis.allocate(len(Levels._fields), model.samples)
        super().__init__(model, aligned(model.samples))

    def run(
        self, pairs: Pairs, guide: Array, model: Model, results: Results, start: int, stop: int
    ) -> int:
        memory = self.chains, self.sample, self.weights
        return int(metropolis_kernel(pairs, guide, model, *memory, results, start, stop))
