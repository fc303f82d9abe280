"""What the methods that draw points have in common."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import ClassVar

from .._status import FAILED, Status
from ..numerics import histogram
from ..numerics.lanes import Array
from ..physics.constants import TAU_MASS
from . import summary
from . import tables as t
from .guide import CHI2, MAX_CHI2, make_guide
from .integrand import LOG_MASS, TAU1, TAU2
from .model import Model


class Sampler(abc.ABC):
    """Holds the memory for one event at a time, so each thread needs its own."""

    default_samples: ClassVar[int]
    fields: ClassVar[tuple[str, ...]] = t.FIELDS[: t.OUT_LIKELIHOOD]
    hidden_kappa: ClassVar[float] = 0.0  # how much the integrand itself acts like a kappa

    def __init__(self, model: Model, weights: Array) -> None:
        self.model = model
        self.weights = weights
        self.sample = summary.allocate(len(weights))

    @abc.abstractmethod
    def run(
        self, pairs: t.Pairs, guide: Array, model: Model, results: t.Results, start: int, stop: int
    ) -> int:
        """Fit a range of events, and return how many points the last one has left in memory."""

    def prepare(self, pairs: t.Pairs) -> tuple[Array, t.Results]:
        aimed = t.Pairs(pairs.table.copy(), pairs.keys)
        aimed.table[t.KAPPA] += self.hidden_kappa
        guide = make_guide(aimed, self.model)
        results = t.blank_results(pairs)
        results.status[guide[CHI2] > MAX_CHI2] = Status.MET_INCOMPATIBLE
        return guide, results

    def fit(self, pairs: t.Pairs, mass_only: bool = False) -> t.Results:
        guide, results = self.prepare(pairs)
        self.run(pairs, guide, self.model._replace(mass_only=mass_only), results, 0, pairs.size)
        return results

    def points(self, pairs: t.Pairs) -> Iterator[tuple[Array, Array]]:
        """Each event's taus (px, py, pz, mass; twice) and weights, valid until the next event."""
        guide, results = self.prepare(pairs)
        model = self.model._replace(mass_only=True)
        for column in range(pairs.size):
            count = self.run(pairs, guide, model, results, column, column + 1)
            count = 0 if results.status[column] & FAILED else count
            taus = self.sample.points[:LOG_MASS, :count]
            for row, leg in (
                (TAU1, pairs.table[:, column]),
                (TAU2, pairs.table[t.LEG_ROWS :, column]),
            ):
                taus[row + 3] = leg[t.MASS] if leg[t.KIND] == t.PROMPT else TAU_MASS
            yield taus, self.weights[:count]

    def curves(self, pairs: t.Pairs) -> Iterator[tuple[Array, Array]]:
        """Each event's masses, and the smoothed density per GeV there, up to a factor."""
        for _, weights in self.points(pairs):
            yield histogram.curve(self.sample.histogram) if len(weights) else (weights, weights)
