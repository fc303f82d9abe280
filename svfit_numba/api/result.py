"""The four-vector behaviour of results, which is that of the `vector` package."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
from vector.backends import awkward as backend

from ..inputs.momenta import wrapped
from ..numerics.lanes import Array

_COORDINATES = ("pt", "eta", "phi", "mass")
# Under `vector`'s own name, whichever array a result is put into would bring `vector`'s own `mt`.
_NAME, _VECTOR = "SVfitMomentum4D", "Momentum4D"


def _stored(name: str, derived: Any) -> property:
    """The field where there is one. `vector` is far slower, and means another `mt`."""

    def get(self: Any) -> Any:
        if name in self.fields:
            return self[name]
        if name == "mt" and "status" in self.fields:  # a fit, and no sum or sampled tau
            raise AttributeError("the fit's mt was not kept; add it to `fields`")
        return derived.fget(self)

    return property(get)


class _Fit:
    """The distances have coffea's names, and take anything with `eta` and `phi`."""

    eta: Any
    phi: Any

    def delta_phi(self, other: Any) -> Any:
        return wrapped(self.phi - other.phi)

    def delta_r2(self, other: Any) -> Any:
        return (self.eta - other.eta) ** 2 + self.delta_phi(other) ** 2

    def delta_r(self, other: Any) -> Any:
        return np.sqrt(self.delta_r2(other))


def _with_todays_name(array: Any) -> Any:
    """Awkward joins records of two names as a union, which is no four-vector."""
    if isinstance(array, ak.Array) and {"valid", "status"} <= set(array.fields):
        earlier = array.layout.purelist_parameter("__record__") == _VECTOR
        return ak.with_name(array, _NAME) if earlier else array
    return array


def _dispatched(function: Any, arrays: Any, arguments: Sequence[Any], options: Any) -> Any:
    """Awkward hands over all its functions or none. Only `concatenate` is changed here."""
    if arguments and isinstance(arguments[0], Iterator):  # awkward has used it up
        arguments = list(arrays), *arguments[1:]
    if function is ak.concatenate:
        joined = arguments[0] if arguments else options["arrays"]
        joined = joined if isinstance(joined, ak.Array) else list(map(_with_todays_name, arrays))
        arguments = joined, *arguments[1:]
        options = {key: value for key, value in options.items() if key != "arrays"}
    for array in arrays:  # dask's, for one
        if (other := getattr(array, "__awkward_function__", _dispatched)) is not _dispatched:
            return other(function, arrays, arguments, options)
    steps = function.__wrapped__(*arguments, **options)  # it yields the arrays, and then returns
    try:
        while True:
            next(steps)
    except StopIteration as done:
        return done.value


class FitArray(_Fit, backend.MomentumArray4D):
    __awkward_function__ = staticmethod(_dispatched)
    Mt = backend.MomentumArray4D.mt
    mt, mass = _stored("mt", Mt), _stored("mass", backend.MomentumArray4D.mass)


class FitRecord(_Fit, backend.MomentumRecord4D):
    Mt = backend.MomentumRecord4D.mt
    mt, mass = _stored("mt", Mt), _stored("mass", backend.MomentumRecord4D.mass)


class _Behavior(dict[Any, Any]):
    def __reduce__(self) -> str:
        """Pickled by name, which keeps a result's pickle small."""
        return "BEHAVIOR"


class _OfVector(NamedTuple):
    """Stands for one of `vector`'s lambdas, which cannot be pickled. `ak.zip` and the like copy the
    behaviour into a plain dict, so each entry has to be."""

    key: Any

    def __call__(self, *arguments: Any) -> Any:
        return backend.behavior[self.key](*arguments)


def _picklable(key: Any, value: Any) -> Any:
    return _OfVector(key) if "<" in getattr(value, "__qualname__", "") else value


def _with_other_vectors(ufunc: Any, method: str, inputs: Sequence[Any], options: Any) -> Any:
    """Sums and differences with the four-vectors of other packages, such as coffea's jets."""
    if ufunc not in (np.add, np.subtract) or method != "__call__":
        return NotImplemented
    if not all(hasattr(each, name) for each in inputs for name in _COORDINATES):
        return NotImplemented
    plain = [four_vectors({name: getattr(each, name) for name in _COORDINATES}) for each in inputs]
    return ak.with_name(ufunc(*plain, **options), _NAME)


def _under_our_name(behavior: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Each entry for `vector`'s name, with ours in one or more of its places."""
    for key, value in behavior.items():
        parts = key if isinstance(key, tuple) else (key,)
        spellings = ((part, _NAME) if part == _VECTOR else (part,) for part in parts)
        for other in list(itertools.product(*spellings))[1:]:
            yield other if isinstance(key, tuple) else other[0], value


# Results that earlier releases have stored are under `vector`'s name.
BEHAVIOR = _Behavior({key: _picklable(key, value) for key, value in backend.behavior.items()})
BEHAVIOR.update({("*", _VECTOR): FitArray, _VECTOR: FitRecord})
BEHAVIOR[np.ufunc, _VECTOR] = _with_other_vectors
_OURS = dict(_under_our_name(BEHAVIOR))
BEHAVIOR.update(_OURS)
ak.behavior.update(_OURS)  # which touches no other package's arrays


def four_vectors(fields: Mapping[str, Array]) -> ak.Array:
    """Plain records if a coordinate is missing."""
    name = _NAME if fields.keys() >= set(_COORDINATES) else None
    if not all(isinstance(values, np.ndarray) and values.ndim == 1 for values in fields.values()):
        return ak.Array(fields, with_name=name, behavior=BEHAVIOR)
    # Awkward takes ten times as long to build the same from a dict.
    contents = list(map(ak.contents.NumpyArray, fields.values()))
    layout = ak.contents.RecordArray(contents, list(fields), parameters={"__record__": name})
    return ak.Array(layout, behavior=BEHAVIOR)
