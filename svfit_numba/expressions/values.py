"""The numbers that an expression works on: whole ones are exact, and any can be missing."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ..numerics.lanes import Array

TRUTH, INT, SINGLE, DOUBLE = (np.dtype(code) for code in ("?", "i4", "f4", "f8"))
_ROOMY = 2.0**62  # below this, an estimate in floating point shows that int64 holds the number
_HUGE = 2.0**129  # beyond the product of any two stored whole numbers


class Value(NamedTuple):
    numbers: Array  # float64 or int64; Python's own integers where int64 is too small
    missing: Array
    kind: np.dtype[Any]  # the type that it would have in C++
    counts: Array | None = None  # if the numbers are the elements of lists: their lengths

    @property
    def whole(self) -> bool:
        return self.kind.kind != "f"

    @property
    def real(self) -> Array:
        return np.where(self.missing, np.nan, self.numbers.astype(float, copy=False))

    @property
    def true(self) -> Array:
        return np.asarray((self.numbers != 0) & ~self.missing)

    @property
    def false(self) -> Array:
        return np.asarray((self.numbers == 0) & ~self.missing)


def value_of(stored: Any, missing: Any = False, kind: Any = None) -> Value:
    """NaN and masked numbers are missing."""
    numbers = np.atleast_1d(np.ma.filled(stored, 0))
    missing = np.broadcast_to(missing | np.ma.getmask(stored), numbers.shape)
    kind = numbers.dtype if kind is None else kind
    if kind.kind == "f":
        return Value(numbers.astype(float, copy=False), missing | np.isnan(numbers), kind)
    large = numbers.dtype.kind in "uO" and np.any(abs(numbers) >= 2**63)
    return Value(numbers.astype(object if large else np.int64, copy=False), missing, kind)


def missing_in(*values: Value) -> Array:
    return functools.reduce(np.logical_or, (value.missing for value in values))


def as_whole(value: Value) -> Value:
    """For bits that were stored in floating point."""
    if value.whole:
        return value
    unfit = value.missing | ~(abs(value.numbers) < 2.0**63)
    return value_of(np.where(unfit, 0, value.numbers).astype(np.int64), unfit)


def exactly(operation: Any, one: Value, other: Value, kind: Any) -> Value:
    """Of whole numbers, without overflow. What has no result, such as n % 0, is missing."""
    a, b, missing = one.numbers, other.numbers, missing_in(one, other)
    size = np.zeros(1)
    if operation in (np.mod, np.floor_divide):
        missing = missing | (b == 0)
    elif operation in (np.left_shift, np.right_shift):
        missing = missing | (b < 0) | (b > 64)
        size = abs(one.real) * 2**other.real
    elif operation in (np.add, np.subtract, np.multiply):
        size = abs(operation(one.real, other.real))
    missing = missing | (size > _HUGE)
    if np.any(size > _ROOMY):
        a, b = a.astype(object), b.astype(object)
    return value_of(operation(a, np.where(missing, 1, b)), missing, kind)


def common_kind(*values: Value) -> np.dtype[Any]:
    """By the usual arithmetic conversions of C++."""
    if reals := [value.kind for value in values if not value.whole]:
        return np.result_type(SINGLE, *reals)
    kinds = (value.kind if value.kind.itemsize >= INT.itemsize else INT for value in values)
    return max(kinds, key=lambda kind: (kind.itemsize, kind.kind == "u"))


def wrapped(value: Value, kind: np.dtype[Any]) -> Value:
    """A whole number as C++ would store it in this type."""
    numbers = value.numbers
    if numbers.dtype == object:
        numbers = (numbers % 2**64).astype(np.uint64)
    return value_of(numbers.astype(kind), value.missing)
