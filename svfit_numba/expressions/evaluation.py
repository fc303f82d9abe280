"""The values of a parsed expression.

A value that is missing, such as the second tau's in an event with one, is NaN, and so is all that
depends on it. But true or anything is true, and false and anything is false. So `nTau < 2 ||
Tau_pt[1] < 30` holds where it should, and `!(Tau_pt[1] > 30)` does not hold without that tau.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..numerics.lanes import Array
from .parsing import FUNCTIONS, Expression, Operand

# An operand's numbers; or, given a text, whether it equals that.
Lookup: TypeAlias = Callable[[Operand, str | None], Array]
_OF_NUMBERS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
}
_OF_BITS = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


def _wide(values: Any) -> Array:
    """Whole numbers stay whole, because an event number can have more digits than a float."""
    values = np.asarray(values)
    return values.astype(np.int64 if values.dtype.kind in "biu" else np.float64, copy=False)


def _unless_missing(result: Array, *arguments: Array) -> Array:
    missing = functools.reduce(np.logical_or, map(np.isnan, arguments))
    return np.where(missing, np.nan, result) if missing.any() else _wide(result)


def _all(parts: list[Array]) -> Array:
    false = functools.reduce(np.logical_or, (part == 0 for part in parts))
    return np.where(false, 0, _unless_missing(~false, *parts))


def _not(part: Array) -> Array:
    return _unless_missing(part == 0, part)


def _any(parts: list[Array]) -> Array:
    return _not(_all(list(map(_not, parts))))


def _value(node: ast.expr, operand: Callable[[ast.Name, str | None], Array]) -> Array:
    def of(part: ast.expr) -> Array:
        return _value(part, operand)

    match node:
        case ast.Name():
            return _wide(operand(node, None))
        case ast.Constant(number):
            return _wide(number)
        case ast.UnaryOp(ast.Not() | ast.Invert(), part):
            return _not(of(part))
        case ast.UnaryOp(op, part):
            return -of(part) if isinstance(op, ast.USub) else of(part)
        case ast.BoolOp(op, parts):
            return (_all if isinstance(op, ast.And) else _any)(list(map(of, parts)))
        case ast.BinOp(left, op, right) if type(op) in _OF_BITS:
            sides = of(left), of(right)
            result = _OF_BITS[type(op)](*(np.nan_to_num(x).astype(np.int64) for x in sides))
            known = _unless_missing(result, *sides)
            return np.where(result != 0, result, known) if isinstance(op, ast.BitOr) else known
        case ast.BinOp(left, op, right):
            return _OF_NUMBERS[type(op)](of(left), of(right))
        case ast.Call(ast.Name(name), parts):
            return _wide(getattr(np, FUNCTIONS[name][0])(*(of(part) * 1.0 for part in parts)))
        case ast.Compare(ast.Name() as left, [op], [ast.Constant(str(text))]):
            return _wide(operand(left, text) == isinstance(op, ast.Eq))
        case ast.Compare(left, [op], [ast.Tuple(items) | ast.List(items)]):
            among = _any([_wide(0), *(of(ast.Compare(left, [ast.Eq()], [x])) for x in items)])
            return among if isinstance(op, ast.In) else _not(among)
        case ast.Compare(left, ops, others):
            chain = list(map(of, (left, *others)))
            links = zip(ops, chain, chain[1:], strict=False)
            return _all([_unless_missing(_COMPARISONS[type(op)](a, b), a, b) for op, a, b in links])
    raise AssertionError(ast.dump(node))


@np.errstate(all="ignore")
def evaluated(expression: Expression, lookup: Lookup) -> Array:
    return _value(expression.tree, lambda name, x: lookup(expression.operands[int(name.id[1:])], x))


def holds(expression: Expression, lookup: Lookup) -> Array:
    return np.nan_to_num(evaluated(expression, lookup)) != 0
