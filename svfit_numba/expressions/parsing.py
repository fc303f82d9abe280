"""Parsing a condition or a formula, in ROOT's or in Python's spelling. It is never run as code.

The text is split into tokens here, and rewritten with placeholders for its names. Python's own
parser then gives the tree, of which only arithmetic and logic are accepted. `evaluation.py` walks
that.
"""

from __future__ import annotations

import ast
import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from .._errors import SVfitError, counted, suggest

_UNARY = "abs sqrt exp log log10 sin cos tan sinh cosh tanh floor ceil trunc isnan isfinite"
FUNCTIONS = {name: (name, 1) for name in _UNARY.split()} | {  # NumPy's, with their arguments
    "fabs": ("abs", 1),
    "mod": ("mod", 2),
    "fmod": ("fmod", 2),
    "xor": ("bitwise_xor", 2),
    "hypot": ("hypot", 2),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    **dict.fromkeys(("pow", "power"), ("power", 2)),
    **dict.fromkeys(("atan2", "arctan2"), ("arctan2", 2)),
    "acos": ("arccos", 1),
    "asin": ("arcsin", 1),
    "atan": ("arctan", 1),
}
REDUCTIONS = ("sum", "any", "all")  # over the elements of a list
_ARGUMENTS = {name: n for name, (_, n) in FUNCTIONS.items()} | dict.fromkeys(REDUCTIONS, 1)
_LIBRARY = r"^(TMath::|std::|(ROOT::)?VecOps::|np\.|numpy\.|math\.|ak\.)|(?<=^Sum)\$$"
LONGEST = 10_000  # characters
DEEPEST = 150  # levels; Python's parser takes 200, and its stack 1,000 calls at three a level
_SHOWN = 200  # characters of an expression in a refusal
_SHORTEN = "use 'in' for many values, or store a part of it as a branch"
_EITHER_OR = (
    "^ is a power here, and an exclusive or in C++. Write (a > 0) != (b > 0) or xor(a, b) for "
    "that, and pow(a, b) for a power"
)
_NAME = r"(?:`[^`]+`|[A-Za-z_][\w$]*(?:(?:\.|::)\w+)*)"
_TOKEN = re.compile(
    rf"""\s*(?:
    (?P<length>(?:len|Length\$)\(\s*(?P<of>{_NAME})\s*\)|(?P<sized>{_NAME})\.size\(\))
    |has\(\s*(?P<quote>["']?)(?P<had>{_NAME})(?P=quote)\s*\)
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
    reduced: bool = False  # it is inside sum, any or all, and so can be a whole list
    text: bool = False  # it is compared with a text


class Number(ast.expr):
    number: float
    code: str  # NumPy's, for the type that it has in C++

    @classmethod
    def of(cls, number: float, code: str = "?") -> Number:
        node = cls()
        node.number, node.code = number, code
        return node


class Tilde(ast.Invert):
    """A ~ whose result is used as a number, and not as a condition."""


class Caret(ast.Pow):
    """A power that was written as ^."""


class Expression(NamedTuple):
    text: str
    tree: ast.expr  # its names are an underscore and a place in `operands`
    operands: tuple[Operand, ...]

    @property
    def read(self) -> list[Operand]:
        """The operands that the tree has."""
        places = sorted(int(name.id[1:]) for name in _names_in(self.tree))
        return list(dict.fromkeys(self.operands[place] for place in places))


def _number(word: str) -> Number:
    if not (token := _TOKEN.match(word)) or not token["number"]:
        word = word.lower()
        return Number.of(math.pi, "f8") if "pi" in word else Number.of("true" in word)
    digits, suffix = token["number"].lower(), word[token.end("number") :].lower()
    based = digits.startswith(("0x", "0b"))
    if "f" in suffix or not (based or digits.isdecimal()):
        return Number.of(float(digits), "f4" if "f" in suffix else "f8")
    if not based and len(digits) > 1 and digits[0] == "0" and int(digits):
        raise ValueError(f"{word} is octal in C++; write it without the zero, or in hexadecimal")
    number = int(digits, 0)
    kinds = ["u4", "u8"] if "u" in suffix else ["i4", *["u4"] * based, "i8", "u8"]
    for kind in kinds:
        bits = 8 * int(kind[1]) - (kind[0] == "i")
        if number < 2**bits and (bits > 32 or "l" not in suffix):
            return Number.of(number, kind)
    raise ValueError(f"{word[:30]} does not fit into 64 bits; write it with a decimal point")


def _tokens(text: str, operands: list[Operand]) -> Iterator[tuple[str, str]]:
    """Each as it was written, and for Python's parser, which counts places in bytes."""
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
            yield word, f"_{len(operands) - 1}"
        elif token["had"]:
            yield word, f"has({token['had'].replace('`', '')!a})"
        elif token["function"] == "has":
            raise ValueError("has takes the name of one branch, as in has(Tau_genPartFlav)")
        elif token["function"]:
            if (name := re.sub(_LIBRARY, "", word).lower()) not in _ARGUMENTS:
                known = suggest(name, [*_ARGUMENTS, "has", "len"], list_up_to=len(_ARGUMENTS) + 2)
                raise ValueError(f"there is no function '{word}'. {known}")
            yield word, name
        elif token["constant"] or token["number"]:
            yield word, "0"
        else:
            yield word, ascii(word[1:-1]) if token["text"] else _SIGNS.get(word, word)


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
        case ast.Call(ast.Name("has")):
            parts = []
        case ast.UnaryOp(_, only):
            parts = [only]
        case ast.BinOp(left, _, right):
            parts = [left, right]
        case ast.BoolOp(_, every):
            parts = every
        case ast.Call(ast.Name(name), parts, []) if name in _ARGUMENTS:
            if len(parts) != _ARGUMENTS[name]:
                over = "; over a list, write such as any(Tau_pt > 40)" * (name in ("min", "max"))
                counts = f"takes {counted(_ARGUMENTS[name], 'argument')}, and not {len(parts)}"
                raise ValueError(f"{name} {counts}{over}")
        case ast.Name() | ast.Constant() if not _is_text(node):
            parts = []
        case ast.Constant():
            raise ValueError("text can only be compared with a branch, as in channel == 'mt'")
        case _:
            raise SyntaxError
    for part in parts:
        _check(part, source)


def is_truth(node: ast.expr) -> bool:
    """Whether it is true or false, whatever the types of the branches."""
    match node:
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr(), right):
            return is_truth(left) and is_truth(right)
        case ast.Call(ast.Name(name)):
            return name in ("any", "all", "has", "isnan", "isfinite")
        case ast.UnaryOp(op):
            return isinstance(op, ast.Not | ast.Invert)
        case Number():
            return node.code == "?"
    return isinstance(node, ast.Compare | ast.BoolOp)


def _bits_inverted(node: ast.expr, mask: ast.expr | None = None) -> ast.expr:
    """`~4` and `~flags & 4` can only be about bits, since 'not' would make them zero."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
        numbers = (x for x in (node.operand, mask) if x and not is_truth(x))
        if not is_truth(node.operand) and any(not _names_in(x) for x in numbers):
            return ast.Call(ast.Name("xor"), [node.operand, Number.of(-1, "i4")], [])
    return node


def _names_in(tree: ast.AST) -> list[ast.Name]:
    return [x for x in ast.walk(tree) if isinstance(x, ast.Name) and x.id.startswith("_")]


class _Marker(ast.NodeTransformer):
    """Puts back what Python's parser cannot tell: ! from ~, ^ from **, and the numbers' types."""

    def __init__(self, words: Mapping[int, str], operands: list[Operand]) -> None:
        self._words, self._operands = words, operands  # the words are by their place in the source

    def _mark(self, tree: ast.AST, **marks: Any) -> None:
        for index in (int(name.id[1:]) for name in _names_in(tree)):
            self._operands[index] = self._operands[index]._replace(**marks)

    def visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Constant() if not _is_text(node):
                return _number(self._words[node.col_offset])
            case ast.UnaryOp(ast.Invert()) if self._words[node.col_offset] == "!":
                node.op = ast.Not()
            case ast.BinOp(left, ast.Pow(), right):
                between = range(left.end_col_offset or 0, right.col_offset)
                node.op = Caret() if "^" in map(self._words.get, between) else node.op
            case ast.Compare(left, _, [right]) if _is_text(right):
                self._mark(left, text=True)
            case ast.Call(ast.Name(name)) if name in REDUCTIONS:
                self._mark(node, reduced=True)
        match node := self.generic_visit(node):
            case ast.BinOp(left, Caret()) if is_truth(left):
                raise ValueError(_EITHER_OR)
            case ast.UnaryOp(ast.Not(), ast.BinOp(_, Caret(), right)) if is_truth(right):
                raise ValueError(_EITHER_OR)
            case ast.BinOp(left, ast.BitAnd(), right):
                node.left, node.right = _bits_inverted(left, right), _bits_inverted(right, left)
            case ast.UnaryOp():
                return _bits_inverted(node)
        if isinstance(node, ast.Compare | ast.BinOp) and not isinstance(
            getattr(node, "op", None), ast.BitAnd | ast.BitOr
        ):
            for part in ast.iter_child_nodes(node):
                if isinstance(part, ast.UnaryOp) and isinstance(part.op, ast.Invert):
                    part.op = Tilde()
        return node


def _require_shallow(tree: ast.AST) -> None:
    level = [tree]
    for _ in range(DEEPEST):
        level = [x for up in level for x in ast.iter_child_nodes(up) if isinstance(x, ast.expr)]
    if level:
        raise RecursionError


def _tree(text: str, operands: list[Operand]) -> ast.expr:
    words, source, depth = {}, "", 0
    for word, rewritten in _tokens(text, operands):
        words[len(source)] = word
        source += rewritten + " "
        if (depth := depth + (word == "(") - (word == ")")) > DEEPEST:
            raise RecursionError
    tree = ast.parse(source, mode="eval").body
    _require_shallow(tree)
    _check(tree, source)
    if not operands and not any(map(_is_text, ast.walk(tree))):
        raise ValueError("it names no branch or field")
    marked = _Marker(words, operands).visit(tree)
    assert isinstance(marked, ast.expr)
    return marked


@functools.lru_cache(maxsize=1024)
def parsed(text: str, what: str = "the expression") -> Expression:
    operands: list[Operand] = []
    try:
        if len(text) > LONGEST:
            raise ValueError(
                f"it has {len(text):,} characters, and the limit is {LONGEST:,}; {_SHORTEN}"
            )
        tree = _tree(text, operands)
        return Expression(text, tree, tuple(operands))
    except (RecursionError, MemoryError):
        problem = f"it is nested more than {DEEPEST} levels deep, which is the limit; {_SHORTEN}"
    except SyntaxError:
        unbalanced = text.count("(") != text.count(")")
        problem = (
            "its parentheses do not match" if unbalanced else "an operator or a value is missing"
        )
        problem += ". An example: pt_2 > 40 && abs(eta_1) < 1.5"
    except ValueError as error:
        problem = str(error)
    shown = text if len(text) <= _SHOWN else f"{text[:_SHOWN]}..."
    raise SVfitError(f"{what} '{shown}' is not valid: {problem}")
