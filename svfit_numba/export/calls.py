"""From a kernel's arguments in Python to the same call in C.

The words are those of `numerics/abi.py`. Settings become
literals. Tables and work arrays get a place in the memory that each thread has.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..numerics.abi import RAISED, packed
from ..numerics.lanes import Array

_ALIGNMENT = 64


class Shared:
    """An array that the driver owns. Its address and the text among its sizes are C expressions."""

    def __init__(self, address: str, dtype: Any, *shape: int | str) -> None:
        self.address, self.dtype, self.shape = address, np.dtype(dtype), shape


class Count(NamedTuple):
    """A whole number that the driver knows, as a C expression."""

    code: str


class Double(NamedTuple):
    """Likewise for a real number."""

    code: str


def example(argument: Any) -> Any:
    """Something of the type that the kernel gets in Python."""
    if isinstance(argument, Shared):
        return np.zeros([2] * len(argument.shape), argument.dtype)
    if isinstance(argument, Count):
        return 0
    if isinstance(argument, Double):
        return 0.0
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(example, argument))
    return argument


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

    def _words(self, argument: Any) -> Iterator[str]:
        if isinstance(argument, Count):
            yield argument.code
        elif isinstance(argument, Double):
            yield f"((union {{ double real; uint64_t word; }}){{{argument.code}}}).word"
        elif isinstance(argument, tuple):
            for item in argument:
                yield from self._words(item)
        elif isinstance(argument, Shared | np.ndarray):
            array = argument if isinstance(argument, Shared) else self._place(argument)
            yield from (f"(uintptr_t)({array.address})", *map(str, array.shape))
        else:
            yield f"{int.from_bytes(packed((argument,))[1], sys.byteorder):#x}u"

    def add(self, label: str, symbol: str, arguments: tuple[Any, ...]) -> None:
        """Define `call_NAME_LABEL`, which is true if the kernel has failed."""
        self._functions.append(
            f"int64_t {symbol}(const uint64_t *words);\n"
            f"static int call_{self.name}_{label}(struct thread *thread, struct pairs *pairs) {{\n"
            f"  const uint64_t words[] = {{{', '.join(self._words(arguments))}}};\n"
            f"  return (thread->returned = {symbol}(words)) == {RAISED};\n}}\n"
        )

    def expose(self, label: str, array: Array) -> None:
        """Define `NAME_LABEL`, which finds a row of one of the kernels' arrays of floats."""
        self._functions.append(
            f"static const float *{self.name}_{label}(struct thread *thread, int row) {{\n"
            f"  return (const float *)({self._place(array).address}) + row * "
            f"{array.shape[-1]};\n}}\n"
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
