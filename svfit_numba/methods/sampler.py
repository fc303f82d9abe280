"""What the methods that draw points have in common."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import ClassVar

from .._status import FAILED
from ..numerics import histogram
from ..numerics.jit import Call
from ..numerics.lanes import Array
from ..physics.constants import TAU_MASS
from . import estimates
from . import rows as r
from .model import Model
from .proposal import survey
from .proposal.guide import Guide, blank_guide, guide_kernel
from .protocol import Sampling, Step
from .rows import IN, ONE, TWO, Pairs, Results, blank_results


class Sampler(Sampling):
    """It holds the working arrays for one event at a time, so each thread needs its own."""

    # If the integrand itself falls with the mass like m^-n, this is n. The proposal adds it to
    # kappa.
    hidden_kappa: ClassVar[float] = 0.0

    def __init__(self, model: Model, weights: Array) -> None:
        self.model = model
        self.weights, self.survey = weights, survey.allocate(model)
        self.sample = estimates.allocate(len(weights))

    @abc.abstractmethod
    def call(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> Call:
        """The kernel call that fits the events from `start` to `stop`.

        When it is run, it returns the number of points of the last event, which remain in memory.
        """

    def _guiding(self, pairs: Pairs) -> tuple[Guide, Call]:
        guide = blank_guide(pairs.table.shape[1])
        arguments = pairs.table, self.hidden_kappa, self.model, self.survey, guide
        return guide, Call(guide_kernel, *arguments)

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        (guide, guiding), model = self._guiding(pairs), self.model._replace(mass_only=mass_only)
        return [guiding, self.call(pairs, guide, model, results, 0, pairs.size)]

    def points(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        (guide, guiding), results = self._guiding(pairs), blank_results(pairs)
        guiding()
        model = self.model._replace(mass_only=True)
        for column in range(pairs.size):
            count = self.call(pairs, guide, model, results, column, column + 1)()
            count = 0 if results.status[column] & FAILED else count
            taus, event = self.sample.taus[:, :, :count], pairs.table[:, column]
            for side in (ONE, TWO):  # the mass takes the place of the energy
                prompt = event[IN.kind + side] == r.PROMPT
                taus[side, -1] = event[IN.m + side] if prompt else TAU_MASS
            yield taus, self.weights[:count]

    def curves(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        for _, weights in self.points(pairs):
            yield histogram.curve(self.sample.histogram) if len(weights) else (weights, weights)
