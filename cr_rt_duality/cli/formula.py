"""Formulas typed by users. They are parsed, checked against a list, and never run as Python."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from itertools import islice, pairwise
from typing import Any

import numpy as np
import ufl

from ..errors import InputError
from . import tensors
from .limits import FUNCTION_NAMES, MOST_CHARACTERS, MOST_NESTING

# By their names in Python's module `operator`.
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARISONS = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
_COORDINATES, _NORMAL = ("x", "y", "z"), ("nx", "ny", "nz")
_FUNCTIONS = ", ".join(FUNCTION_NAMES)
_ARITY = {"atan2": 2, "min": 2, "max": 2, "where": 3}
_UFL_NAMES = {"log": "ln", "min": "min_value", "max": "max_value"}
_NUMPY_NAMES = {"ln": "log", "min": "minimum", "max": "maximum"}
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+(?![\d.])")
# In a formula with brackets, these are far more likely entries: (1,2), (1,2,3), and 1,0 anywhere.
_PLAIN_ENTRIES = re.compile(r"(?<!\w)(?<!\*\*)[(\[](\d+,\d+|\d,\d,\d)[)\]]|(?<![\w.])\d+,0+\b")
_MOST_COMMAS_TRIED = 20


class Formula:
    """A scalar, a vector or a matrix, in the coordinates x, y and z."""

    def __init__(self, text: str, role: str, is_trial: bool = False):
        """A trial is a user's formula with points for commas, and is not mended any further."""
        self._role, self._shown = role, text if len(text) <= 60 else text[:57] + "..."
        self._is_trial = is_trial
        if len(text) > MOST_CHARACTERS:
            raise self._error(f"it is longer than the limit of {MOST_CHARACTERS} characters")
        self._source = " ".join(text.replace("^", "**").replace("−", "-").split())
        if stray := re.search(r"[^A-Za-z0-9 .,+\-*/()\[\]<>=!]", self._source):
            raise self._error(f"the character {stray[0]!r} is not allowed")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(self._source, mode="eval").body
        except (SyntaxError, ValueError) as error:
            if "too many nested" in str(error):
                raise self._too_deep() from None
            hint = self._comma_hint()
            raise self._error(f"it is not a formula; write products with *{hint}") from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        self._check(self._tree, depth=0)
        try:
            self._shape = tensors.shape_and_cost(self._tree)[0]
        except InputError as error:
            raise self._error(f"{error}{self._comma_hint()}") from None

    def _comma_hint(self, shapes: list[tuple[int, ...]] | None = None) -> str:
        """Advice, if points for one or all commas between digits give a formula that fits."""
        source = self._source
        hidden = _PLAIN_ENTRIES.sub(lambda found: " " * len(found[0]), source)
        candidates = _DECIMAL_COMMA.finditer(hidden if re.search(r"[(\[]", source) else source)
        commas = [source.index(",", found.start()) for found in candidates]
        if self._is_trial or not commas:
            return ""
        for chosen in (commas, *([one] for one in islice(commas, _MOST_COMMAS_TRIED))):
            text = "".join("." if i in chosen else letter for i, letter in enumerate(source))
            with suppress(InputError):
                shape = Formula(text, self._role, is_trial=True)._shape
                if shapes is None or shape in shapes:
                    return "; decimals take a point, not a comma"
        return ""

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._role} {self._shown!r}: {cause}")

    def _too_deep(self) -> InputError:
        return self._error(f"its operations are nested deeper than the limit of {MOST_NESTING}")

    def _text_of(self, node: ast.expr) -> str:
        return ast.get_source_segment(self._source, node) or ""

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MOST_NESTING:
            raise self._too_deep()
        match node:
            case ast.Name(id=name) if name not in (*_COORDINATES, *_NORMAL, "pi", "e"):
                raise self._error(f"{name} is unknown; use x, y, z, pi, e and {_FUNCTIONS}")
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in FUNCTION_NAMES:
                    raise self._error(f"{name} is not one of the functions {_FUNCTIONS}")
                if len(node.args) != (arity := _ARITY.get(name, 1)):
                    raise self._error(f"{name} takes {arity} argument(s){self._comma_hint()}")
            case ast.Name() | ast.BoolOp() | ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
                pass
            case ast.Tuple(elts=[_, *_]) | ast.List(elts=[_, *_]):
                pass
            case ast.Constant() if _NUMBER.fullmatch(self._text_of(node)):
                pass
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                pass
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                pass
            case _:
                part = self._text_of(node)
                raise self._error(f"{part!r} is not allowed there{self._comma_hint()}")
        for child in tensors.operands_of(node):
            self._check(child, depth + 1)

    def as_data(self, shapes: list[tuple[int, ...]], for_scalars: str = "") -> Any:
        """A number or tuple if the formula is constant, else a function of the UFL coordinate.

        Args:
            shapes: Those that it may have. A zero stands for any.
            for_scalars: Advice for a formula that is a scalar, but must not be.
        """
        names = {getattr(node, "id", "") for node in ast.walk(self._tree)}
        is_constant = names.isdisjoint(_COORDINATES + _NORMAL)
        value: Any = self._build(_on_numbers, {}) if is_constant else None
        if self._shape not in shapes and value != 0:
            wanted, found = " or ".join(map(tensors.named, shapes)), tensors.named(self._shape)
            advice = self._comma_hint(shapes) if self._shape else for_scalars
            raise self._error(f"expected {wanted}, not {found}{advice}")
        if is_constant:
            if not np.isfinite(value).all():
                raise self._error("its value is NaN or infinite")
            return value

        def function(x: Any) -> Any:
            normal = ufl.FacetNormal(ufl.domain.extract_unique_domain(x))
            names = [*zip(_COORDINATES, x, strict=False), *zip(_NORMAL, normal, strict=False)]
            return self._build(_on_symbols, dict(names))

        return function

    def as_predicate(self, ends: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The formula as a test of NumPy coordinates.

        Args:
            ends: Two far corners of the mesh, (3, 2). They tell `==` what is small, also on a rank
                whose own points all lie at zero.
        """
        if self._shape:
            raise self._error(
                "expected one condition; join several with `or`" + self._comma_hint([()])
            )

        def holds(x: np.ndarray) -> np.ndarray:
            values = self._build(_on_numbers, dict(zip("xyz", np.hstack([ends, x]), strict=True)))
            return np.broadcast_to(values, 2 + x.shape[1])[2:] != 0

        return holds

    def _build(self, algebra: Callable, variables: Mapping[str, Any]) -> Any:
        def apply(name: str, *args: Any) -> Any:
            # Numbers are folded in floating point, where overflow gives infinity at once.
            are_numbers = all(isinstance(arg, float) for arg in args)
            result = (_on_numbers if are_numbers else algebra)(name, *args)
            if are_numbers and not np.isfinite(result):
                raise self._error("a part of it is NaN or infinite")
            return float(result) if are_numbers else result

        def each(name: str, *args: Any) -> Any:
            return tensors.entrywise(partial(apply, name), *args)

        def both(a: Any, b: Any) -> Any:
            return apply("where", a, apply("ne", b, 0.0), 0.0)

        def either(a: Any, b: Any) -> Any:
            return apply("where", a, 1.0, apply("ne", b, 0.0))

        def value(node: Any) -> Any:
            operands = map(value, tensors.operands_of(node))
            match node:
                case ast.Constant():
                    return apply("abs", float(self._text_of(node)))
                case ast.Name(id="pi" | "e"):
                    return getattr(math, node.id)
                case ast.Name() if node.id not in variables:
                    raise self._error(f"{node.id} does not exist here")
                case ast.Name():
                    return variables[node.id]
                case ast.BinOp(op=ast.Mult()):
                    return tensors.product(apply, *operands)
                case ast.BinOp():
                    return each(_ARITHMETIC[type(node.op)], *operands)
                case ast.UnaryOp(op=ast.Not()):
                    return apply("where", *operands, 0.0, 1.0)
                case ast.UnaryOp():
                    return each("mul", -1.0 if isinstance(node.op, ast.USub) else 1.0, *operands)
                case ast.BoolOp():
                    return reduce(both if isinstance(node.op, ast.And) else either, operands)
                case ast.Compare():
                    tests = zip(node.ops, pairwise(operands), strict=True)
                    return reduce(both, [apply(_COMPARISONS[type(op)], *ab) for op, ab in tests])
                case ast.Call(func=ast.Name(id=name)):
                    return each(name, *operands)
            return tuple(operands)

        try:
            with np.errstate(all="ignore"):
                return value(self._tree)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            raise self._error(f"it is undefined ({error})") from error


def _on_numbers(name: str, *args: Any) -> Any:
    arrays = [np.asarray(arg, dtype=float) for arg in args]
    if name in ("eq", "ne"):
        size = max(np.abs(array[np.isfinite(array)]).max(initial=0) for array in arrays)
        return 1.0 * ((np.abs(arrays[0] - arrays[1]) <= 1e-12 * size) == (name == "eq"))
    if name == "erf":
        return np.vectorize(math.erf, otypes=[float])(*arrays)
    if hasattr(operator, name):
        return 1.0 * getattr(operator, name)(*arrays)
    return getattr(np, _NUMPY_NAMES.get(name, name))(*arrays)


def _on_symbols(name: str, *args: Any) -> Any:
    args = tuple(ufl.as_ufl(arg) for arg in args)
    if name in _COMPARISONS.values():
        return ufl.conditional(getattr(ufl, name)(*args), 1.0, 0.0)
    if name == "where":
        return ufl.conditional(_on_symbols("abs", args[0]) > 0, *args[1:])
    if name == "abs" and isinstance(args[0], ufl.classes.Abs):
        return args[0]  # UFL would make it its own operand.
    return getattr(operator if hasattr(operator, name) else ufl, _UFL_NAMES.get(name, name))(*args)
