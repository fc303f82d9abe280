"""The four-vector behaviour of results, which is that of the `vector` package."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import awkward as ak
from vector.backends import awkward as backend

from ..numerics.lanes import Array


def _mt(self: Any) -> Any:
    """The fitted field where there is one; `vector` would shadow it with sqrt(E^2 - pz^2)."""
    return self["mt"] if "mt" in self.fields else self.Mt


class FitArray(backend.MomentumArray4D):
    mt = property(_mt)
    Mt = backend.MomentumArray4D.mt


class FitRecord(backend.MomentumRecord4D):
    mt = property(_mt)
    Mt = backend.MomentumRecord4D.mt


class _Behavior(dict[Any, Any]):
    def __reduce__(self) -> str:
        """Pickled by name, because `vector`'s entries are lambdas."""
        return "BEHAVIOR"


BEHAVIOR = _Behavior({**backend.behavior, ("*", "Momentum4D"): FitArray, "Momentum4D": FitRecord})


def four_vectors(fields: Mapping[str, Array]) -> ak.Array:
    return ak.Array(fields, with_name="Momentum4D", behavior=BEHAVIOR)
