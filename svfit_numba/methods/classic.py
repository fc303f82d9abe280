"""cSVfit (section 3): the posterior of the two taus, by either of two samplers."""

from __future__ import annotations

from typing import ClassVar

from ..numerics import lattice, metropolis
from ..numerics.jit import Call, Kernel
from . import sums
from .cube import Levels
from .integrator import Memory, fit_events
from .model import Model
from .policy import Policy
from .proposal.guide import Guide
from .rows import Pairs, Results
from .sampler import Sampler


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
    return fit_events(sums, None, pairs, guide, model, memory, results, (start, stop))


class Classic(Sampler):
    """Importance sampling on a lattice, which is a quasi-Monte Carlo method.

    Markov chains take over in an event where too few of the lattice's points have a useful weight.
    """

    chains_only: ClassVar[bool] = False
    dimensions: ClassVar[int] = len(Levels._fields)

    def __init__(self, model: Model, policy: Policy) -> None:
        points = lattice.allocate(policy.capacity)
        super().__init__(model, points.weight)
        chains = metropolis.allocate(self.dimensions, policy.capacity)
        self.memory = Memory(policy, self.chains_only, points, chains, self.sample)

    def call(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> Call:
        return Call(classic_kernel, pairs, guide, model, self.memory, results, start, stop)


class Metropolis(Classic):
    """The Metropolis-Hastings Markov chains of the paper, for every event."""

    chains_only = True
