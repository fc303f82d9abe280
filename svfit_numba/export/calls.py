"""From a kernel's arguments in Python to the same call in C.

Numba passes a tuple as its items, and an array as its address, shape and strides. Settings become
literals. Tables and work arrays get a place in the memory that each thread has.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..numerics.lanes import Array

_ALIGNMENT = 64
_C_TYPES = {"bool": "uint8_t", "float32": "float", "float64": "double"}


class Shared:
    """An array that the driver owns. Its address and the text among its sizes are C expressions."""

    def __init__(self, address: str, dtype: Any, *shape: int | str) -> None:
        self.address, self.dtype, self.shape = address, np.dtype(dtype), shape


class Value(NamedTuple):
    c_type: str
    code: str


def example(argument: Any) -> Any:
    """Something of the type that the kernel gets in Python."""
    if isinstance(argument, Shared):
        return np.zeros([2] * len(argument.shape), argument.dtype)
    if isinstance(argument, Value):
        return np.dtype(argument.c_type.removesuffix("_t")).type(0)
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(example, argument))
    return argument


def _number(number: Any) -> Value:
    dtype = np.asarray(number).dtype
    code = float(number).hex() if dtype.kind == "f" else str(int(number))
    return Value(
        _C_TYPES.get(dtype.name, f"{dtype.name}_t"),
        code.replace("inf", "INFINITY").replace("nan", "NAN"),
    )


def _array(array: Shared) -> Iterator[Value]:
    def product(*sizes: int | str) -> Value:
        return Value("int64_t", " * ".join(map(str, sizes)))

    yield from [Value("void *", "0")] * 2  # no reference count, and no Python object
    yield from (product(*array.shape), product(array.dtype.itemsize))
    yield Value("void *", array.address)
    yield from map(product, array.shape)
    for axis in range(len(array.shape)):
        yield product(*array.shape[axis + 1 :], array.dtype.itemsize)


class Calls:
    """The C code of one build of the kernels. All its names start with `name`."""

    def __init__(self, name: str) -> None:
        self.name, self.size = name, 0
        self._placed: dict[tuple[int, int], tuple[int, Array]] = {}
        self._functions: list[str] = []

    def _place(self, array: Array) -> Shared:
        key = array.ctypes.data, array.nbytes
        if key not in self._placed:
            overlaps = any(np.may_share_memory(array, other) for _, other in self._placed.values())
            if overlaps or not array.flags.c_contiguous:
                raise ValueError("a kernel's array is part of another")
            self._placed[key] = self.size, array
            self.size += array.nbytes + -array.nbytes % _ALIGNMENT
        return Shared(f"thread->{self.name} + {self._placed[key][0]}", array.dtype, *array.shape)

    def _flat(self, argument: Any) -> Iterator[Value]:
        if isinstance(argument, Value):
            yield argument
        elif isinstance(argument, tuple):
            for item in argument:
                yield from self._flat(item)
        elif isinstance(argument, Shared | np.ndarray):
            yield from _array(argument if isinstance(argument, Shared) else self._place(argument))
        else:
            yield _number(argument)

    def add(self, symbol: str, arguments: tuple[Any, ...], expected: int) -> None:
        """Define `call_SYMBOL`. The compiled kernel has `expected` parameters."""
        values = [Value("void *", "&returned"), Value("void *", "&raised"), *self._flat(arguments)]
        if len(values) != expected:
            raise ValueError("this release of Numba passes arguments in another way")
        self._functions.append(
            f"int {symbol}({', '.join(value.c_type for value in values)});\n"
            f"static int call_{symbol}(struct thread *thread, struct pairs *pairs) {{\n"
            "  int64_t returned;\n  void *raised;\n"
            f"  return {symbol}({', '.join(value.code for value in values)});\n}}\n"
        )

    def code(self) -> str:
        """With `fill_NAME`, which copies the tables into a thread's zeroed memory."""
        copies = [
            f'  memcpy(thread->{self.name} + {offset}, "'
            + "".join(f"\\{byte:o}" for byte in array.tobytes())
            + f'", {array.nbytes});\n'
            for offset, array in self._placed.values()
            if array.view(np.uint8).any()
        ]
        fill = f"static void fill_{self.name}(struct thread *thread) {{\n{''.join(copies)}}}\n"
        return "".join([*self._functions, fill])
