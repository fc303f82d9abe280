"""A Numba type that holds `WIDTH` float32 values and computes on all of them at once.

Code written on lanes reads like scalar code and always compiles to vector instructions: nothing
depends on LLVM's loop vectoriser, and a Python literal is narrowed to float32 instead of widening
the arithmetic. Lanes never influence each other, except in `total`, `largest` and `first`.

`sqrt`, `where`, `minimum` and `maximum` also take plain numbers in compiled code and NumPy arrays
in Python, so one formula serves kernels, users' code and tests.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

# The number of lanes. It fills two AVX-512 registers, so the CPU can work on one while it waits for
# a result in the other.
WIDTH = 32
NARROW = 4  # the width of the kernels for one pair, which takes longer with 8 lanes, and with 1

Real: TypeAlias = Any  # float32 lanes; where a function says so, also a number or a NumPy array
Array: TypeAlias = np.ndarray[Any, Any]

_I32 = ir.IntType(32)
_ELEMENTS = {"floats": ir.FloatType(), "words": _I32, "mask": ir.IntType(1)}


class _Lanes(types.Type):
    @property
    def vector(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.name], WIDTH)


_FLOATS, _WORDS, _MASK = _Lanes("floats"), _Lanes("words"), _Lanes("mask")  # words are uint32


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _shuffle(builder: Any, vector: Any, order: Any) -> Any:
    order = [int(i) for i in order]
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(_I32, len(order)), order)
    )


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    """`value` as `lanes`, copied to every lane if it is a number."""
    if isinstance(given, _Lanes):
        return value
    scalar = context.cast(
        builder, value, given, types.float32 if lanes == _FLOATS else types.uint32
    )
    one = builder.insert_element(ir.Constant(lanes.vector, ir.Undefined), scalar, _I32(0))
    return _shuffle(builder, one, [0] * WIDTH)


def _llvm(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_FLOATS.vector, [_FLOATS.vector] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, vectors)


def _define(function: Any, arity: int, emitters: dict[_Lanes, Any], result: Any = None) -> None:
    """Teach Numba `function` on lanes; `emitters[type](builder, *vectors)` writes the LLVM."""

    def lanes_among(given: Any) -> Any:
        found = {kind for kind in given if isinstance(kind, _Lanes)}
        return found.pop() if len(found) == 1 and found <= emitters.keys() else None

    def infer(*given: Any) -> Any:
        lanes = lanes_among(given)
        return lanes and (result or lanes)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = lanes_among(signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emitters[lanes](builder, *(_spread(context, builder, *p, lanes) for p in pairs))

    typer = (lambda a: infer(a)) if arity == 1 else (lambda a, b: infer(a, b))
    type_callable(function)(lambda context: typer)
    for kinds in itertools.product((_Lanes, types.Number), repeat=arity):
        if _Lanes in kinds:
            lower_builtin(function, *kinds)(lower)


def _factors(value: Any) -> Any:
    return value.operands if getattr(value, "opname", None) == "fmul" else None


def _add(builder: Any, a: Any, b: Any) -> Any:
    """Products are fused here, by the shape of the source, and not at the compiler's whim."""
    if _factors(b):
        return _llvm(builder, "fmuladd", *_factors(b), a)
    return _llvm(builder, "fmuladd", *_factors(a), b) if _factors(a) else builder.fadd(a, b)


def _subtract(builder: Any, a: Any, b: Any) -> Any:
    if _factors(b):
        return _llvm(builder, "fmuladd", builder.fneg(_factors(b)[0]), _factors(b)[1], a)
    return _add(builder, a, builder.fneg(b))


_B = ir.IRBuilder
for _name, _emitters in {
    "add": {_FLOATS: _add, _WORDS: _B.add},
    "sub": {_FLOATS: _subtract, _WORDS: _B.sub},
    "mul": {_FLOATS: _B.fmul, _WORDS: _B.mul},
    "truediv": {_FLOATS: _B.fdiv},
    "and": {_MASK: _B.and_, _WORDS: _B.and_},
    "or": {_MASK: _B.or_, _WORDS: _B.or_},
    "xor": {_WORDS: _B.xor},
    "lshift": {_WORDS: _B.shl},
    "rshift": {_WORDS: _B.lshr},
}.items():
    _define(getattr(operator, f"__{_name}__"), 2, _emitters)
    _define(getattr(operator, f"__i{_name}__"), 2, _emitters)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _choice(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, {_FLOATS: _comparison(_symbol)}, _MASK)
_define(operator.neg, 1, {_FLOATS: _B.fneg})
_define(operator.invert, 1, {_MASK: _B.not_})
_define(abs, 1, {_FLOATS: lambda builder, x: _llvm(builder, "fabs", x)})


def sqrt(x: Real) -> Real:
    return np.sqrt(x)


def minimum(a: Real, b: Real) -> Real:
    """On lanes, `b` where `a` is NaN."""
    return np.minimum(a, b)


def maximum(a: Real, b: Real) -> Real:
    """On lanes, `b` where `a` is NaN."""
    return np.maximum(a, b)


def where(condition: Any, a: Real, b: Real) -> Real:
    return np.asarray(np.where(condition, a, b))[()]


def _numbers(*given: Any) -> bool:
    return all(isinstance(kind, types.Number | types.Boolean) for kind in given)


_define(sqrt, 1, {_FLOATS: lambda builder, x: _llvm(builder, "sqrt", x)})
_define(minimum, 2, {_FLOATS: _choice("<")})
_define(maximum, 2, {_FLOATS: _choice(">")})
overload(sqrt)(lambda x: (lambda x: math.sqrt(x)) if _numbers(x) else None)
overload(minimum)(lambda a, b: (lambda a, b: min(a, b)) if _numbers(a, b) else None)
overload(maximum)(lambda a, b: (lambda a, b: max(a, b)) if _numbers(a, b) else None)
overload(where)(lambda c, a, b: (lambda c, a, b: a if c else b) if _numbers(c) else None)
type_callable(where)(lambda context: lambda c, a, b: _FLOATS if c == _MASK else None)


@lower_builtin(where, _Lanes, types.Any, types.Any)
def _lower_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b = (_spread(context, builder, values[i], signature.args[i], _FLOATS) for i in (1, 2))
    return builder.select(values[0], a, b)


def _conversion(source: _Lanes, target: Any, emit: Callable[..., Any]) -> Any:
    """A compiled-only function of one argument; a number is spread over the lanes first."""

    def convert(typing: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(builder, _spread(context, builder, values[0], x, source))

        return (target(x), generate) if x == source or _numbers(x) else None

    return intrinsic(convert)


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Combine the lanes pairwise, in an order that no instruction set changes."""

    def emit(builder: Any, x: Any) -> Any:
        while (half := x.type.count // 2) > 0:
            low, high = (_shuffle(builder, x, range(i, i + half)) for i in (0, half))
            x = combine(builder, low, high)
        return builder.fpext(builder.extract_element(x, _I32(0)), ir.DoubleType())

    return emit


full = _conversion(_FLOATS, _FLOATS, lambda b, x: x)
lane_numbers = _conversion(  # start, start + 1, ... as words
    _WORDS, _WORDS, lambda b, x: b.add(x, ir.Constant(_WORDS.vector, list(range(WIDTH))))
)
bits_of = _conversion(_FLOATS, _WORDS, lambda b, x: b.bitcast(x, _WORDS.vector))
from_bits = _conversion(_WORDS, _FLOATS, lambda b, x: b.bitcast(x, _FLOATS.vector))
to_floats = _conversion(_WORDS, _FLOATS, lambda b, x: b.sitofp(x, _FLOATS.vector))  # as signed
first = _conversion(_FLOATS, types.float32, lambda b, x: b.extract_element(x, _I32(0)))
total = _conversion(_FLOATS, types.float64, _reduction(_B.fadd))
largest = _conversion(_FLOATS, types.float64, _reduction(_choice(">")))

_LANES_OF = {types.float32: _FLOATS, types.uint32: _WORDS}


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    if not isinstance(index_kind, types.Number):
        index = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    else:
        index = [(values[1], index_kind)]
    array = context.make_array(kind)(context, builder, values[0])
    position = [context.cast(builder, *entry, types.intp) for entry in index]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, position)
    return builder.bitcast(pointer, _LANES_OF[kind.dtype].vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `WIDTH` elements of a C-contiguous array that start at `index`. Bounds are unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES_OF[array.dtype](array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _spread(context, builder, values[2], value, _LANES_OF[array.dtype])
        builder.store(lanes, _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def gather(table: Array, position: Real) -> Real:
    """`table[position]` of a flat float32 table; positions are whole, in-range floats."""
    return table[np.asarray(position, dtype=np.intp)]


type_callable(gather)(lambda context: lambda table, at: _FLOATS if at == _FLOATS else None)


@lower_builtin(gather, types.Array, _Lanes)
def _lower_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    positions = builder.fptosi(values[1], _WORDS.vector)
    result = ir.Constant(_FLOATS.vector, ir.Undefined)
    for lane in map(_I32, range(WIDTH)):
        value = builder.load(builder.gep(data, [builder.extract_element(positions, lane)]))
        result = builder.insert_element(result, value, lane)
    return result


def gather_two(table: Array, position: Real) -> tuple[Real, Real]:
    """As `gather`, and the entries that follow. One load fetches both."""
    return gather(table, position), gather(table, position + 1)


type_callable(gather_two)(
    lambda context: lambda table, at: types.UniTuple(_FLOATS, 2) if at == _FLOATS else None  # type: ignore[attr-defined]
)


@lower_builtin(gather_two, types.Array, _Lanes)
def _lower_gather_two(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    # The positions go through memory, since taking a lane out of a register costs more than a load.
    # They are read as atomic only because LLVM would otherwise undo that.
    stored = cgutils.alloca_once_value(builder, builder.fptosi(values[1], _WORDS.vector))
    positions, two = builder.bitcast(stored, _I32.as_pointer()), ir.DoubleType()
    twos = ir.Constant(ir.VectorType(two, WIDTH), ir.Undefined)
    for lane in map(_I32, range(WIDTH)):
        position = builder.load_atomic(builder.gep(positions, [lane]), "monotonic", 4)
        entry = builder.gep(data, [builder.zext(position, cgutils.intp_t)])
        value = builder.load(builder.bitcast(entry, two.as_pointer()), align=4)
        twos = builder.insert_element(twos, value, lane)
    both = builder.bitcast(twos, ir.VectorType(ir.FloatType(), 2 * WIDTH))
    halves = [_shuffle(builder, both, range(i, 2 * WIDTH, 2)) for i in (0, 1)]
    return context.make_tuple(builder, signature.return_type, halves)


@intrinsic
def deposit(typing: Any, pairs: Any, position: Any, weight: Any) -> Any:
    """For each lane, add (weight, weight * fraction) to the float64 `pairs[whole]`.

    `position` = whole + fraction must be in range. One two-wide addition costs as much as one add.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair, many = (ir.VectorType(ir.DoubleType(), n) for n in (2, 2 * WIDTH))
        data = context.make_array(pairs)(context, builder, values[0]).data
        whole = builder.fptosi(values[1], _WORDS.vector)
        upper = builder.fmul(
            values[2], builder.fsub(values[1], builder.sitofp(whole, _FLOATS.vector))
        )
        order = ir.Constant(
            ir.VectorType(_I32, 2 * WIDTH), [i // 2 + i % 2 * WIDTH for i in range(2 * WIDTH)]
        )
        amounts = builder.fpext(builder.shuffle_vector(values[2], upper, order), many)
        wholes, amounts = (cgutils.alloca_once_value(builder, value) for value in (whole, amounts))
        with cgutils.for_range(builder, cgutils.intp_t(WIDTH)) as lane:

            def element(array: Any, kind: Any, index: Any) -> Any:
                return builder.gep(builder.bitcast(array, kind.as_pointer()), [index])

            target = element(data, pair, builder.load(element(wholes, _I32, lane.index)))
            amount = builder.load(element(amounts, pair, lane.index))
            builder.store(builder.fadd(builder.load(target, align=8), amount), target, align=8)
        return context.get_dummy_value()

    return types.none(pairs, position, weight), generate


def aligned(*shape: int, dtype: Any = np.float32, fill: float = 0) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.empty if fill else np.zeros)(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    array = raw[start : start + size].view(dtype).reshape(shape)
    if fill:
        array.fill(fill)
    return array


def numbered(*names: str | None) -> Any:
    """Row numbers by name, and as `count` how many there are; None leaves a row without a name.

    It is a module object, because Numba compiles the attributes of modules as constants.
    """
    rows = ModuleType("rows")
    vars(rows).update({name: i for i, name in enumerate(names) if name}, count=len(names))
    return rows
