"""What the engine asks of a method. `declared/methods.py` lists the classes that offer it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias, runtime_checkable

from ..numerics.lanes import Array
from .rows import Pairs, Results, blank_results

Step: TypeAlias = Callable[[], object]


@runtime_checkable
class Estimator(Protocol):
    """Made from a `Model` and a `Policy`. It holds memory, so each thread needs its own."""

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        """Run in turn, they fill its fields; if `mass_only`, at least those that need no momenta.

        They can be run again, once the table holds other events and the results are blank.
        """

    def fit(self, pairs: Pairs, mass_only: bool = False) -> Results:
        results = blank_results(pairs)
        for step in self.steps(pairs, results, mass_only):
            step()
        return results


@runtime_checkable
class Posterior(Estimator, Protocol):
    """A method in `Group.POSTERIOR`."""

    def curves(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        """Each event's masses, and the smoothed density per GeV there, up to a factor."""


@runtime_checkable
class Sampling(Posterior, Protocol):
    """A method that `draws_points`."""

    def points(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        """Each event's taus as [side, (px, py, pz, mass), point], and their weights.

        They are valid until the next event's are asked for.
        """
