"""The interfaces through which the engine calls a method.

`declared/methods.py` lists the classes that implement them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias, runtime_checkable

from ..numerics.lanes import Array
from .rows import Pairs, Results, blank_results

Step: TypeAlias = Callable[[], object]


@runtime_checkable
class Estimator(Protocol):
    """A method, constructed from a `Model` and a `Policy`.

    It holds working arrays, so each thread needs its own instance.
    """

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        """The calls that fill `results` when they are run in order.

        With `mass_only`, they may skip the fields that need the taus' momenta. The same calls can
        be run again after other events have been put into `pairs` and `results` has been cleared.
        """

    def fit(self, pairs: Pairs, mass_only: bool = False) -> Results:
        results = blank_results(pairs)
        for step in self.steps(pairs, results, mass_only):
            step()
        return results


@runtime_checkable
class Posterior(Estimator, Protocol):
    """A method that has a posterior for the mass, and so fills the fields of `Group.POSTERIOR`."""

    def curves(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        """For each event, a grid of masses and the smoothed density per GeV, not normalised."""


@runtime_checkable
class Sampling(Posterior, Protocol):
    """A method that draws weighted points; it is declared with `draws_points`."""

    def points(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        """For each event, its taus as [side, (px, py, pz, mass), point] and their weights.

        The arrays are overwritten when the next event is asked for.
        """
