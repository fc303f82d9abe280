"""Settling `has(NAME)` for one file, so that what it guards need not exist there."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable

from .parsing import Expression, Number, is_truth


def _known(node: ast.AST) -> bool | None:
    return bool(node.number) if isinstance(node, Number) and node.code == "?" else None


class _Settler(ast.NodeTransformer):
    def __init__(self, has: Callable[[str], bool]) -> None:
        self._has = has

    def visit(self, node: ast.AST) -> ast.AST:
        node = copy.copy(node)  # parsed expressions are shared
        for name, parts in ast.iter_fields(node):
            setattr(node, name, list(parts) if isinstance(parts, list) else parts)
        match node := self.generic_visit(node):
            case ast.Call(ast.Name("has"), [ast.Constant(str(name))]):
                return Number.of(self._has(name))
            case ast.UnaryOp(ast.Not() | ast.Invert(), part) if _known(part) is not None:
                return Number.of(not _known(part))
            case ast.BoolOp(op, parts):
                decisive = isinstance(op, ast.Or)
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as bit, right) if is_truth(node):
                parts, decisive = [left, right], isinstance(bit, ast.BitOr)
            case _:
                return node
        known = list(map(_known, parts))
        if decisive in known or None not in known:
            return Number.of(decisive == (decisive in known))
        return node


def settled_for(expression: Expression, has: Callable[[str], bool]) -> Expression:
    """Without the parts that `has` makes needless; `Expression.read` has what is left."""
    tree = _Settler(has).visit(expression.tree)
    assert isinstance(tree, ast.expr)
    return expression._replace(tree=tree)
