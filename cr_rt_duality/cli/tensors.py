"""Vectors and matrices in formulas: their shapes, and arithmetic on nested tuples of scalars."""

import ast
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from ..errors import InputError
from .limits import MOST_OPERATIONS

type Shape = tuple[int, ...]


def named(shape: Shape) -> str:
    """A shape in words."""
    if len(shape) == 2:
        return f"a matrix of {shape[0]}×{shape[1]} entries in brackets"
    return f"a vector of {shape[0]} entries in brackets" if shape else "a scalar"


def _short(shape: Shape) -> str:
    return named(shape).removesuffix(" in brackets")


def operands_of(node: ast.expr) -> list[ast.expr]:
    """Those of an operator, the arguments of a function, or the entries in brackets."""
    children = [one for one in ast.iter_child_nodes(node) if isinstance(one, ast.expr)]
    return node.args if isinstance(node, ast.Call) else children


def shape_and_cost(node: ast.expr) -> tuple[Shape, int]:
    """A checked formula's shape, and the most operations of an entry when it is written out."""
    children = operands_of(node)
    measured = [shape_and_cost(child) for child in children]
    shapes, counts = [shape for shape, _ in measured], [count for _, count in measured]
    count = 1 + sum(counts)
    match node:
        case ast.Tuple() | ast.List():
            return _stacked(shapes), max(counts)
        case ast.BinOp(op=ast.Mult()) if all(shapes):
            left, right = shapes
            if len(left) == len(right) == 1:
                raise InputError("two vectors cannot be multiplied; write out their entries")
            if left[-1] != right[0]:
                raise InputError(f"{_short(left)} cannot be multiplied by {_short(right)}")
            # Each such product repeats its factors, so a chain of them grows exponentially.
            if (count := count * right[0]) > MOST_OPERATIONS:
                raise InputError(
                    f"its products of matrices take more than the limit of {MOST_OPERATIONS} "
                    "operations"
                )
            return left[:-1] + right[1:], count
        case ast.BinOp(op=ast.Mult()) | ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return max(shapes), count
        case ast.BinOp(op=ast.Div()):
            if shapes[1]:
                raise InputError(f"nothing can be divided by {_short(shapes[1])}")
            return shapes[0], count
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _common(children, shapes, "the terms of a sum"), count
        case ast.Call(func=ast.Name(id="where")):
            if shapes[0]:
                raise InputError(f"the condition of where must not be {_short(shapes[0])}")
            return _common(children[1:], shapes[1:], "the two values of where"), count
    if any(shapes):
        name = "a power" if isinstance(node, ast.BinOp) else "a condition"
        name = ast.unparse(node.func) if isinstance(node, ast.Call) else name
        raise InputError(f"{name} takes scalars, not {_short(max(shapes))}")
    return (), count


def _stacked(shapes: list[Shape]) -> Shape:
    if len(set(shapes)) > 1:
        raise InputError("brackets hold either scalars, or rows that have the same length")
    if len(shapes) > 3 or len(shapes[0]) > 1:
        raise InputError("brackets hold at most 3 scalars, or 3 rows of those")
    return len(shapes), *shapes[0]


def _common(nodes: list[ast.expr], shapes: list[Shape], what: str) -> Shape:
    """The one shape of two operands, of which a plain 0 takes any."""
    has_zero = any(isinstance(node, ast.Constant) and node.value == 0 for node in nodes)
    if shapes[0] != shapes[1] and not has_zero:
        raise InputError(
            f"{what} must have one shape, but are {_short(shapes[0])} and {_short(shapes[1])}"
        )
    return max(shapes)


def entrywise(operation: Callable, *operands: Any) -> Any:
    """An operation on scalars, applied to each entry; a scalar operand serves all of them."""
    length = max(len(one) if isinstance(one, tuple) else 0 for one in operands)
    if not length:
        return operation(*operands)
    rows = (one if isinstance(one, tuple) else (one,) * length for one in operands)
    return tuple(entrywise(operation, *entries) for entries in zip(*rows, strict=True))


def product(apply: Callable, left: Any, right: Any) -> Any:
    """A multiple, or a product with a matrix, from the scalar operations "mul" and "add"."""
    if not (isinstance(left, tuple) and isinstance(right, tuple)):
        return entrywise(partial(apply, "mul"), left, right)
    if isinstance(left[0], tuple):
        return tuple(product(apply, row, right) for row in left)
    terms = (product(apply, *pair) for pair in zip(left, right, strict=True))
    return reduce(partial(entrywise, partial(apply, "add")), terms)
