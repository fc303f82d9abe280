"""cSVfit (section 3): the posterior of the two taus, sampled with Markov chains."""

from __future__ import annotations

from .._status import Status
from ..numerics import chain as mc
from ..numerics.jit import Kernel, inline
from ..numerics.lanes import Array, Real, load
from . import summary
from . import tables as t
from .integrand import evaluate, read_event
from .model import Model
from .sampler import Sampler

_NOT_CONVERGED, _NO_SOLUTION = int(Status.NOT_CONVERGED), int(Status.NO_SOLUTION)


@inline
def _folded(proposal: Array, dimension: int) -> Real:
    """Folding makes the integrand periodic, which a lattice and a walk on the torus both want."""
    return 1.0 - abs(2.0 * load(proposal, (dimension, 0)) - 1.0)


@inline
def _levels(x: Array) -> tuple[Real, ...]:
    return (
        load(x, (0, 0)),
        _folded(x, 1),
        load(x, (2, 0)),
        load(x, (3, 0)),
        _folded(x, 4),
        _folded(x, 5),
        _folded(x, 6),
        _folded(x, 7),
    )


@Kernel
def classic_kernel(
    pairs: t.Pairs,
    guide: Array,
    model: Model,
    chain: mc.Chain,
    sample: summary.Sample,
    results: t.Results,
    start: int,
    stop: int,
) -> int:
    """Fit the events from `start` to `stop`. The last one's points remain; returns their number."""
    count = 0
    for column in range(start, stop):
        event = read_event(pairs.table, guide, model, column)
        run = mc.start(chain, pairs.keys[column], model.samples)
        while run.phase != mc.DONE:
            mc.propose(chain, run)
            point = evaluate(event, model, _levels(chain.proposal), sample.points, run.filled)
            run = mc.update(chain, run, point.log_density, point.log_mass)
        count = run.filled
        if not run.effective > 0.0:
            results.status[column] |= _NO_SOLUTION
            continue
        if not run.converged:
            results.status[column] |= _NOT_CONVERGED
        out = results.values[:, column]
        subset = count // 2 if run.effective > 1000.0 else count
        weights = chain.weight[:count]
        summary.summarise(event.pair, sample, weights, subset, weights[:0], model.mass_only, out)
        out[t.OUT_ESS] = run.effective
    return count


class Classic(Sampler):
    default_samples = 4096

    def __init__(self, model: Model) -> None:
        self.chain = mc.allocate(model.samples)
        super().__init__(model, self.chain.weight)

    def run(
        self, pairs: t.Pairs, guide: Array, model: Model, results: t.Results, start: int, stop: int
    ) -> int:
        return int(
            classic_kernel(pairs, guide, model, self.chain, self.sample, results, start, stop)
        )
