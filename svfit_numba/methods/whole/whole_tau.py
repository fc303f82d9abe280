"""`classic` with vertices and decay products."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...numerics.jit import Call, Kernel
from ...numerics.lanes import Array
from ..classic import Classic
from ..integrator import Memory, fit_events
from ..model import Model
from ..policy import Policy
from ..proposal.guide import Guide
from ..rows import Pairs, Results
from . import terms
from .decays import DIMENSIONS
from .evidence import Detector


@Kernel
def whole_tau_kernel(
    known: terms.Known,
    pairs: Pairs,
    guide: Guide,
    model: Model,
    memory: Memory,
    results: Results,
    start: int,
    stop: int,
) -> int:
    return fit_events(terms, known, pairs, guide, model, memory, results, (start, stop))


class WholeTau(Classic):
    dimensions = DIMENSIONS

    def __init__(self, model: Model, policy: Policy, detector: Detector) -> None:
        super().__init__(model, policy)
        self.known = terms.allocate(detector, policy.capacity)

    def call(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> Call:
        arguments = pairs, guide, model, self.memory, results, start, stop
        return Call(whole_tau_kernel, self.known, *arguments)

    def points(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        """As for `Classic`. With `spin`, each tau has three more rows: its polarimeter vector."""
        for taus, weights in super().points(pairs):
            if self.known.detector.spin:
                h = self.known.polarimeters[:, :, : len(weights)]
                taus = np.concatenate([taus, h], axis=1)
            yield taus, weights
