"""The values of a parsed expression.

A value that is missing, such as the second tau's in an event with one, makes all that depends on
it missing. But true or anything is true, and false and anything is false. So `nTau < 2 ||
Tau_pt[1] < 30` holds where it should, and `!(Tau_pt[1] > 30)` does not hold without that tau.

Some text means one thing here and another in C++, such as `n / 10`. Where a step meets such values,
the whole is evaluated again by the rules of C++, and there is a warning if the result changes.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import SVfitError, advise
from ..numerics.lanes import Array
from .parsing import FUNCTIONS, REDUCTIONS, Caret, Expression, Number, Operand, Tilde
from .values import (
    DOUBLE,
    INT,
    TRUTH,
    Value,
    as_whole,
    common_kind,
    exactly,
    missing_in,
    value_of,
    wrapped,
)


class Elements(NamedTuple):
    """A list in each entry, for `sum`, `any` and `all`."""

    content: Array
    counts: Array


# An operand's numbers, which can be masked; or, given a text, whether it equals that.
Lookup: TypeAlias = Callable[[Operand, str | None], "Array | Elements"]
Warn: TypeAlias = Callable[[str], object]
_OF_NUMBERS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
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
_DIVISION = (
    "/ keeps the fraction of whole numbers, which C++ drops. Write 1.0 * a / b to keep it, or "
    "trunc(1.0 * a / b) to drop it"
)
_REMAINDER = (
    "-1 % 2 is 1, and in C++ it is -1. Write mod(a, b) for the first, or fmod(a, b) for the second"
)
_OVERFLOW = (
    "whole numbers are exact, while C++ wraps those that their type cannot hold, such as an "
    "unsigned one below zero. Write 1.0 * a - b for the number, or mod(1.0 * a - b, 2**32) to wrap "
    "it"
)
_CARET = "^ is a power, and in C++ an exclusive or. Write pow(a, b) or xor(a, b)"
_TILDE = "~ means 'not', and in C++ it inverts the bits. Write !a for the first, or (-1 - a)"
_CHAIN = (
    "a chain such as a < b < c is two comparisons, while C++ compares the result of one. Write "
    "a < b && b < c, or (a < b) < c"
)
_ZERO, _MINUS_ONE = value_of(np.int32(0)), value_of(np.int32(-1))


def _not(part: Value) -> Value:
    return value_of(part.numbers == 0, part.missing)


def _all(*parts: Value) -> Value:
    false = functools.reduce(np.logical_or, (part.false for part in parts))
    return value_of(~false, ~false & missing_in(*parts))


def _any(*parts: Value) -> Value:
    return _not(_all(*map(_not, parts)))


def _differ(one: Value, other: Value) -> bool:
    return bool(np.any((one.numbers != other.numbers) & ~missing_in(one, other)))


def _is_range(node: ast.Compare) -> bool:
    """Such as 20 < pt < 50, which nobody means as C++ reads it."""
    ends, ops = (node.left, node.comparators[-1]), set(map(type, node.ops))
    bounded = any(not any(isinstance(x, ast.Name) for x in ast.walk(end)) for end in ends)
    return bounded and (ops <= {ast.Lt, ast.LtE} or ops <= {ast.Gt, ast.GtE})


class _Walk:
    def __init__(self, expression: Expression, lookup: Lookup) -> None:
        self.expression, self.lookup, self.as_cpp = expression, lookup, False
        self.differences: dict[str, None] = {}
        self.certain = False  # whether to warn even if the second walk agrees
        self.single = any(
            isinstance(x, Number) and x.code == "f4" for x in ast.walk(expression.tree)
        )

    def _either(self, ours: Value, in_cpp: Value, difference: str) -> Value:
        if _differ(ours, in_cpp):
            self.differences[difference] = None
        return in_cpp if self.as_cpp else ours

    def _stored_as(self, value: Value, kind: Any) -> Value:
        return self._either(value, wrapped(value, kind), _OVERFLOW)

    def _converted(self, *sides: Value) -> list[Value]:
        """To one type. A number such as 0.15f asks for single precision where C++ has it."""
        kind = common_kind(*sides)
        if kind.kind != "f":
            return [self._stored_as(side, kind) for side in sides]
        precision = kind if self.single else DOUBLE
        return [value_of(side.real.astype(precision), kind=kind) for side in sides]

    def _compared(self, op: ast.cmpop, *sides: Value) -> Value:
        a, b = self._converted(*sides)
        return value_of(_COMPARISONS[type(op)](a.numbers, b.numbers), missing_in(a, b))

    def _chain(self, node: ast.Compare, *sides: Value) -> Value:
        ours = _all(*map(self._compared, node.ops, sides, sides[1:]))
        if len(node.ops) == 1 or _is_range(node):
            return ours
        terms, equalities = [sides[0]], []  # in C++, < and > come before == and !=
        for op, side in zip(node.ops, sides[1:], strict=True):
            if isinstance(op, ast.Eq | ast.NotEq):
                terms.append(side)
                equalities.append(op)
            else:
                terms[-1] = self._compared(op, terms[-1], side)
        for op, term in zip(equalities, terms[1:], strict=True):
            terms[0] = self._compared(op, terms[0], term)
        return self._either(ours, terms[0], _CHAIN)

    def _of_bits(self, operation: Any, *sides: Value) -> Value:
        a, b = map(as_whole, sides)
        if operation in (np.left_shift, np.right_shift):
            return self._stored_as(exactly(operation, a, b, common_kind(a)), common_kind(a))
        kind = TRUTH if a.kind == b.kind == TRUTH else common_kind(a, b)
        result = self._stored_as(exactly(operation, a, b, kind), kind)
        if operation is np.bitwise_or:  # a bit that one side sets is set
            known = np.where(a.missing, 0, a.numbers) | np.where(b.missing, 0, b.numbers)
            numbers = np.where(result.missing, known, result.numbers)
            return value_of(numbers, result.missing & (known == 0), kind)
        return result

    def _of_numbers(self, operation: Any, *sides: Value) -> Value:
        a, b = self._converted(*sides)
        kind = common_kind(*sides)
        if kind.kind == "f":
            result = operation(a.real, b.real)
            return value_of(result.astype(kind if self.single else DOUBLE), kind=kind)
        if operation not in (np.true_divide, np.mod):
            return self._stored_as(exactly(operation, a, b, kind), kind)
        rest, down = (exactly(each, a, b, kind) for each in (np.mod, np.floor_divide))
        negative = (rest.numbers != 0) & ((a.numbers < 0) != (b.numbers < 0))
        if operation is np.mod:  # C++ rounds a quotient towards zero
            in_cpp = rest._replace(numbers=rest.numbers - negative * b.numbers)
            return self._either(rest, in_cpp, _REMAINDER)
        in_cpp = down._replace(numbers=down.numbers + negative)
        return self._either(value_of(a.real / b.real), in_cpp, _DIVISION)

    def _binary(self, op: ast.operator, a: Value, b: Value) -> Value:
        if isinstance(op, ast.Pow):
            if isinstance(op, Caret) and a.whole and b.whole:  # C++ also binds it less tightly
                self.differences[_CARET], self.certain = None, True
            return value_of(np.float_power(a.real, b.real))
        if type(op) in _OF_BITS:
            return self._of_bits(_OF_BITS[type(op)], a, b)
        return self._of_numbers(_OF_NUMBERS[type(op)], a, b)

    def _unary(self, op: ast.unaryop, part: Value) -> Value:
        if isinstance(op, ast.UAdd):
            return part
        if isinstance(op, ast.USub):
            negated = part._replace(numbers=-part.numbers)
            return self._of_numbers(np.subtract, _ZERO, part) if part.whole else negated
        condition = part.kind == TRUTH and not isinstance(op, Tilde)
        if isinstance(op, ast.Not) or condition or not part.whole:
            return _not(part)
        inverted = exactly(np.subtract, _MINUS_ONE, part, common_kind(part))
        return self._either(_not(part), wrapped(inverted, inverted.kind), _TILDE)

    def _function(self, name: str, *parts: Value) -> Value:
        function, whole = getattr(np, FUNCTIONS[name][0]), all(part.whole for part in parts)
        if name == "xor":
            return self._of_bits(function, *parts)
        if name in ("mod", "fmod") and whole:  # the sign is the divisor's, or the dividend's
            a, b = parts
            if name == "fmod":
                b = b._replace(numbers=np.where(a.numbers < 0, -abs(b.numbers), abs(b.numbers)))
            return exactly(np.mod, a, b, common_kind(a, b))
        if name in ("abs", "min", "max"):
            kind, parts = common_kind(*parts), tuple(self._converted(*parts))
            return value_of(function(*(x.numbers for x in parts)), missing_in(*parts), kind)
        return value_of(function(*(part.real for part in parts)))

    def _reduced(self, name: str, part: Value) -> Value:
        if (counts := part.counts) is None:
            raise SVfitError(
                f"{name} needs a branch of lists in '{self.expression.text}', as in "
                "sum(Tau_pt > 40); join single values with +, || or &&"
            )

        def total(numbers: Array) -> Array:
            sums = np.zeros(len(counts), numbers.dtype)
            np.add.at(sums, np.repeat(np.arange(len(counts)), counts), numbers)
            return sums

        gaps = total(part.missing.astype(int)) > 0
        if name != "sum":
            decided = total((part.true if name == "any" else part.false).astype(int)) > 0
            return value_of(decided == (name == "any"), gaps & ~decided)
        if part.kind == TRUTH:
            return value_of(total(part.true.astype(int)), kind=INT)
        if not part.whole:
            return value_of(total(part.numbers), gaps, part.kind)
        numbers = part.numbers.astype(object) if part.kind.itemsize > 4 else part.numbers
        return self._stored_as(value_of(total(numbers), gaps, part.kind), part.kind)

    def _operand(self, node: ast.Name, text: str | None) -> Value:
        found = self.lookup(self.expression.operands[int(node.id[1:])], text)
        if isinstance(found, Elements):
            return value_of(found.content)._replace(counts=found.counts)
        return value_of(found)

    def _applied(self, step: Callable[..., Value], nodes: Sequence[ast.expr]) -> Value:
        """Element by element if any part is a list; an entry's own value goes with each."""
        parts = list(map(self.value, nodes))
        if not (lengths := [part.counts for part in parts if part.counts is not None]):
            return step(*parts)
        counts = lengths[0]
        if not all(np.array_equal(counts, other) for other in lengths[1:]):
            raise SVfitError(
                f"'{self.expression.text}' combines lists of different lengths; give each "
                "collection a sum, any or all of its own"
            )

        def spread(x: Array) -> Array:
            return np.repeat(np.broadcast_to(x, counts.shape), counts)

        parts = [
            Value(spread(x.numbers), spread(x.missing), x.kind) if x.counts is None else x
            for x in parts
        ]
        return step(*parts)._replace(counts=counts)

    def _among(self, left: Value, *items: Value) -> Value:
        return _any(_ZERO, *(self._compared(ast.Eq(), left, item) for item in items))

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Name():
                return self._operand(node, None)
            case Number():
                return value_of(np.array(node.number, node.code))
            case ast.UnaryOp(op, part):
                return self._applied(functools.partial(self._unary, op), [part])
            case ast.BoolOp(op, parts):
                return self._applied(_all if isinstance(op, ast.And) else _any, parts)
            case ast.BinOp(left, op, right):
                return self._applied(functools.partial(self._binary, op), [left, right])
            case ast.Call(ast.Name("has")):
                raise SVfitError(
                    f"has works only in a cut, and not in '{self.expression.text}'; use [[when]]"
                )
            case ast.Call(ast.Name(name), [part]) if name in REDUCTIONS:
                return self._reduced(name, self.value(part))
            case ast.Call(ast.Name(name), parts):
                return self._applied(functools.partial(self._function, name), parts)
            case ast.Compare(ast.Name() as left, [op], [ast.Constant(str(text))]):
                same = self._operand(left, text)
                return same if isinstance(op, ast.Eq) else _not(same)
            case ast.Compare(left, [ast.In()], [ast.Tuple(items) | ast.List(items)]):
                return self._applied(self._among, [left, *items])
            case ast.Compare(left, [ast.NotIn()], [ast.Tuple(items) | ast.List(items)]):
                return self._applied(lambda *x: _not(self._among(*x)), [left, *items])
            case ast.Compare(left, _, others):
                return self._applied(functools.partial(self._chain, node), [left, *others])
        raise AssertionError(ast.dump(node))


@np.errstate(all="ignore")
def _result(
    expression: Expression, lookup: Lookup, warn: Warn, seen: Callable[[Value], Array]
) -> Array:
    walk = _Walk(expression, lookup)
    result = seen(walk.value(expression.tree))
    if walk.differences:
        walk.as_cpp = True
        in_cpp = seen(walk.value(expression.tree))
        if walk.certain or not np.array_equal(result, in_cpp, equal_nan=True):
            for difference in walk.differences:
                warn(f"'{expression.text}' means something else in ROOT: here {difference}")
    return result


def evaluated(expression: Expression, lookup: Lookup, warn: Warn = advise) -> Array:
    """NaN where it is missing."""
    return _result(expression, lookup, warn, lambda value: value.real)


def holds(expression: Expression, lookup: Lookup, warn: Warn = advise) -> Array:
    return _result(expression, lookup, warn, lambda value: value.true)
