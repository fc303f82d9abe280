"""Parsing a condition or a formula, in ROOT's or in Python's spelling. It is never run as code.

The text is split into tokens here, and rewritten with placeholders for its names. Python's own
parser then gives the tree, of which only arithmetic and logic are accepted. `evaluation.py` walks
that.
"""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._errors import SVfitError, suggest
from ..settings import values as v

_UNARY = "abs sqrt exp log log10 sin cos tan sinh cosh tanh floor ceil isnan isfinite"
FUNCTIONS = {name: (name, 1) for name in _UNARY.split()} | {  # NumPy's, with their arguments
    "fabs": ("abs", 1),
    "hypot": ("hypot", 2),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    **dict.fromkeys(("pow", "power"), ("power", 2)),
    **dict.fromkeys(("atan2", "arctan2"), ("arctan2", 2)),
    "acos": ("arccos", 1),
    "asin": ("arcsin", 1),
    "atan": ("arctan", 1),
}
_LIBRARY, _LONGEST = r"^(TMath::|std::|np\.|numpy\.|math\.)", 10_000
_NAME = r"(?:`[^`]+`|[A-Za-z_][\w$]*(?:(?:\.|::)\w+)*)"
_TOKEN = re.compile(
    rf"""\s*(?:
    (?P<length>(?:len|Length\$)\(\s*(?P<of>{_NAME})\s*\)|(?P<sized>{_NAME})\.size\(\))
    |(?P<constant>TMath::Pi\(\)|(?:M_PI|(?:np|numpy|math)\.pi|[Tt]rue|[Ff]alse|kTRUE|kFALSE)\b)
    |(?P<word>(?:and|or|not|in)\b)
    |(?P<function>{_NAME})(?=\s*\()
    |(?P<name>{_NAME}(?:\[[^\]]*\])?)
    |(?P<number>0[xX][\da-fA-F]+|0[bB][01]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)[fFuUlL]*(?!\w)
    |(?P<text>"[^"\\]*"|'[^'\\]*')
    |(?P<sign>&&|\|\||\*\*|<<|>>|//|[<>=!]=|[-+*/%^&|~!<>(),\[\]])
    )""",
    re.VERBOSE,
)
_SIGNS = {"&&": "and", "||": "or", "!": "~", "^": "**"}  # TTree::Draw has ^ for a power


class Operand(NamedTuple):
    name: str  # with its position, as in Tau_pt[0]
    length: bool = False  # it stands for the number of entries in that list


class Expression(NamedTuple):
    text: str
    tree: ast.expr  # its names are an underscore and a place in `operands`
    operands: tuple[Operand, ...]


def _tokens(text: str, operands: list[Operand]) -> Iterator[str]:
    at = 0
    while text[at:].strip():
        if not (token := _TOKEN.match(text, at)):
            rest = text[at:].strip()
            cure = "; write == to compare" if rest[0] == "=" else ""
            raise ValueError(f"it cannot be read from '{rest[:20]}' on{cure}")
        at, word = token.end(), token[0].strip()
        if token["length"] or token["name"]:
            name = token["name"] or token["of"] or token["sized"]
            operands.append(Operand(name.replace("`", ""), bool(token["length"])))
            yield f"_{len(operands) - 1}"
        elif token["function"]:
            if (name := re.sub(_LIBRARY, "", word).lower()) not in FUNCTIONS:
                known = suggest(name, FUNCTIONS, list_up_to=len(FUNCTIONS))
                raise ValueError(f"there is no function '{word}'. {known}")
            yield name
        elif token["constant"]:
            yield "3.141592653589793" if "pi" in word.lower() else str(int("true" in word.lower()))
        else:
            yield token["number"] or _SIGNS.get(word, word)


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _check_comparison(node: ast.Compare, source: str) -> Iterator[ast.expr]:
    """Returns the parts that are still to be checked."""
    sides = [node.left, *node.comparators]
    for side in sides:
        bits = isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
        around = source[: side.col_offset].rstrip()[-1:], source[side.end_col_offset :].lstrip()[:1]
        if bits and around != ("(", ")"):  # C and Python disagree on what comes first
            raise ValueError("& or | beside a comparison needs parentheses; or write && or ||")
    if any(isinstance(op, ast.In | ast.NotIn) for op in node.ops):
        if len(sides) > 2 or not isinstance(sides[1], ast.Tuple | ast.List):
            raise ValueError("'in' needs a list of numbers, such as (0, 1, 10)")
        yield from (sides[0], *sides[1].elts)
    elif not (
        len(sides) == 2
        and isinstance(node.ops[0], ast.Eq | ast.NotEq)
        and isinstance(sides[0], ast.Name)
        and _is_text(sides[1])
    ):
        yield from sides


def _check(node: ast.expr, source: str) -> None:
    match node:
        case ast.Compare():
            parts = list(_check_comparison(node, source))
        case ast.UnaryOp(ast.Invert(), ast.Constant()):
            raise ValueError("~ and ! mean 'not', and do not invert the bits of a number")
        case ast.UnaryOp(_, only):
            parts = [only]
        case ast.BinOp(left, _, right):
            parts = [left, right]
        case ast.BoolOp(_, every):
            parts = every
        case ast.Call(ast.Name(name), parts, []) if name in FUNCTIONS:
            if len(parts) != FUNCTIONS[name][1]:
                raise ValueError(
                    f"{name} has {len(parts)} arguments, and takes {FUNCTIONS[name][1]}"
                )
        case ast.Name() | ast.Constant() if not _is_text(node):
            parts = []
        case ast.Constant():
            raise ValueError("text can only be compared with a branch, as in channel == 'mt'")
        case _:
            raise SyntaxError
    for part in parts:
        _check(part, source)


@functools.lru_cache(maxsize=1024)
def parsed(text: str, what: str = "the expression") -> Expression:
    operands: list[Operand] = []
    try:
        source = " ".join(_tokens(text, operands))
        tree = ast.parse(source, mode="eval").body
        _check(tree, source)
        if not operands:
            raise ValueError("it names no branch or field")
    except (SyntaxError, RecursionError, MemoryError):
        unbalanced = text.count("(") != text.count(")")
        problem = (
            "its parentheses do not match" if unbalanced else "an operator or a value is missing"
        )
        raise SVfitError(
            f"{what} '{text}' is not valid: {problem}. An example: pt_2 > 40 && abs(eta_1) < 1.5"
        ) from None
    except ValueError as error:
        raise SVfitError(f"{what} '{text}' is not valid: {error}") from None
    return Expression(text, tree, tuple(operands))


def expression(key: str, value: Any) -> str:
    """The check of a setting."""
    if not isinstance(value, str) or not value.strip() or len(value) > _LONGEST:
        raise v.refuse(key, "an expression such as 'pt_2 > 40 && abs(eta_1) < 1.5'", value)
    return parsed(" ".join(value.split()), key).text
