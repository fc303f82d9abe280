"""What the engine asks of a method. `declared/methods.py` lists the classes that offer it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from ..numerics.lanes import Array
from .rows import Pairs, Results


@runtime_checkable
class Estimator(Protocol):
    """Made from a `Model` and a `Policy`. It holds memory, so each thread needs its own."""

    def fit(self, pairs: Pairs, mass_only: bool = False) -> Results:
        """Fill the fields of its groups; if `mass_only`, at least those that need no momenta."""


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
