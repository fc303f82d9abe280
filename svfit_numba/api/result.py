"""The four-vector behaviour of results, which is that of the `vector` package."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np
from vector.backends import awkward as backend

from ..numerics.lanes import Array

_COORDINATES = ("pt", "eta", "phi", "mass")


def _stored(name: str, derived: Any) -> property:
    """The field where there is one. `vector` is far slower, and means another `mt`."""
    return property(lambda self: self[name] if name in self.fields else derived.fget(self))


class FitArray(backend.MomentumArray4D):
    Mt = backend.MomentumArray4D.mt
    mt, mass = _stored("mt", Mt), _stored("mass", backend.MomentumArray4D.mass)


class FitRecord(backend.MomentumRecord4D):
    Mt = backend.MomentumRecord4D.mt
    mt, mass = _stored("mt", Mt), _stored("mass", backend.MomentumRecord4D.mass)


class _Behavior(dict[Any, Any]):
    def __reduce__(self) -> str:
        """Pickled by name, because `vector`'s entries are lambdas."""
        return "BEHAVIOR"


def _with_other_vectors(ufunc: Any, method: str, inputs: Sequence[Any], options: Any) -> Any:
    """Sums and differences with the four-vectors of other packages, such as coffea's jets."""
    if ufunc not in (np.add, np.subtract) or method != "__call__":
        return NotImplemented
    if not all(hasattr(each, name) for each in inputs for name in _COORDINATES):
        return NotImplemented
    plain = [four_vectors({name: getattr(each, name) for name in _COORDINATES}) for each in inputs]
    return ufunc(*plain, **options)


BEHAVIOR = _Behavior({**backend.behavior, ("*", "Momentum4D"): FitArray, "Momentum4D": FitRecord})
BEHAVIOR[np.ufunc, "Momentum4D"] = _with_other_vectors


def four_vectors(fields: Mapping[str, Array]) -> ak.Array:
    """Plain records if a coordinate is missing."""
    name = "Momentum4D" if fields.keys() >= set(_COORDINATES) else None
    if not all(isinstance(values, np.ndarray) and values.ndim == 1 for values in fields.values()):
        return ak.Array(fields, with_name=name, behavior=BEHAVIOR)
    # Awkward takes ten times as long to build the same from a dict.
    contents = list(map(ak.contents.NumpyArray, fields.values()))
    layout = ak.contents.RecordArray(contents, list(fields), parameters={"__record__": name})
    return ak.Array(layout, behavior=BEHAVIOR)
