"""What the methods that draw points have in common."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import ClassVar

from .._status import FAILED
from ..numerics import histogram
from ..numerics.lanes import Array
from ..physics.constants import TAU_MASS
from . import estimates
from . import rows as r
from .model import Model
from .proposal import survey
from .proposal.guide import Guide, make_guide
from .rows import IN, ONE, TWO, Pairs, Results, blank_results


class Sampler(abc.ABC):
    """Holds the memory for one event at a time, so each thread needs its own."""

    hidden_kappa: ClassVar[float] = 0.0  # how much the integrand itself acts like a kappa

    def __init__(self, model: Model, weights: Array) -> None:
        self.model = model
        self.weights, self.survey = weights, survey.allocate(model)
        self.sample = estimates.allocate(len(weights))

    @abc.abstractmethod
    def run(
        self, pairs: Pairs, guide: Guide, model: Model, results: Results, start: int, stop: int
    ) -> int:
        """Fit a range of events, and return how many points the last one has left in memory."""

    def prepare(self, pairs: Pairs) -> tuple[Guide, Results]:
        aimed = pairs.table.copy() if self.hidden_kappa else pairs.table
        aimed[IN.kappa] += self.hidden_kappa
        return make_guide(aimed, self.model, self.survey), blank_results(pairs)

    def fit(self, pairs: Pairs, mass_only: bool = False) -> Results:
        guide, results = self.prepare(pairs)
        self.run(pairs, guide, self.model._replace(mass_only=mass_only), results, 0, pairs.size)
        return results

    def points(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        guide, results = self.prepare(pairs)
        model = self.model._replace(mass_only=True)
        for column in range(pairs.size):
            count = self.run(pairs, guide, model, results, column, column + 1)
            count = 0 if results.status[column] & FAILED else count
            taus, event = self.sample.taus[:, :, :count], pairs.table[:, column]
            for side in (ONE, TWO):  # the mass takes the place of the energy
                prompt = event[IN.kind + side] == r.PROMPT
                taus[side, -1] = event[IN.m + side] if prompt else TAU_MASS
            yield taus, self.weights[:count]

    def curves(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        for _, weights in self.points(pairs):
            yield histogram.curve(self.sample.histogram) if len(weights) else (weights, weights)
