"""How a kernel is called. Each has the C signature `int64_t kernel(const void *words)`.

The arguments are laid out as 8-byte words, with tuples flattened: a number is one word, a double or
an int64, and an array is its address and then its shape. The result is what the kernel returns,
zero for nothing, or `RAISED`. So a kernel's machine code knows nothing of Python or Numba.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.np import arrayobj, numpy_support

RAISED = -1
_WORD, _DOUBLE = ir.IntType(64), struct.Struct("d")
_ALL_BITS = 2**64 - 1


def _flatten(items: tuple[Any, ...], words: list[int], names: list[str]) -> None:
    for item in items:
        if isinstance(item, np.ndarray):
            if not item.flags.c_contiguous:
                raise ValueError("a kernel's array must be contiguous")
            words += (item.ctypes.data, *item.shape)
            names += (item.dtype.str, "[" * item.ndim)  # `char` differs between platforms
        elif isinstance(item, tuple):
            names.append(f"{type(item).__name__}(")
            _flatten(item, words, names)
            names.append(")")
        elif isinstance(item, float):
            words += struct.unpack("Q", _DOUBLE.pack(item))
            names.append("d")
        else:
            words.append(item.__index__() & _ALL_BITS)
            names.append("?" if isinstance(item, bool) else "q")


def packed(arguments: tuple[Any, ...]) -> tuple[str, bytes]:
    """Text that stands for the arguments' types, and their words."""
    words: list[int] = []
    names: list[str] = []
    _flatten(arguments, words, names)
    return " ".join(names), struct.pack(f"{len(words)}Q", *words)


def numba_type(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        return types.Array(numpy_support.from_dtype(item.dtype), item.ndim, "C")
    if isinstance(item, tuple):
        return types.BaseTuple.from_types(list(map(numba_type, item)), type(item))
    if isinstance(item, float):
        return types.float64
    return types.boolean if isinstance(item, bool) else types.int64


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        items = [_unpacked(context, builder, each, words) for each in kind]
        return context.make_tuple(builder, kind, items)
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    if kind == types.boolean:
        return builder.trunc(next(words), ir.IntType(1))
    if kind == types.int64:
        return next(words)
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    data = builder.inttoptr(next(words), element.as_pointer())
    shape = [next(words) for _ in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(element))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    arrayobj.populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def entry_module(compiled: Any, symbol: str) -> Any:
    """LLVM code that defines `symbol`, which calls what Numba has compiled."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(symbol)
    entry = ir.Function(module, ir.FunctionType(_WORD, [_WORD.as_pointer()]), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [_WORD(i)])) for i in range(2**16))
    arguments = [_unpacked(context, builder, kind, words) for kind in signature.args]
    callee = context.declare_function(module, compiled.fndesc)
    status, value = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, arguments
    )
    value = _WORD(0) if signature.return_type == types.none else value
    builder.ret(builder.select(status.is_error, _WORD(RAISED), value))
    return module
