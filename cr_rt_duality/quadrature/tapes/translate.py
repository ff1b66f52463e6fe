"""From a UFL expression to a tape of scalar operations."""

import math

import numpy as np
import ufl
import ufl.classes as c
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from ...mesh import Grid, degree_of
from ...spaces import (
    CellField,
    PointValues,
    as_cell_fields,
    check_element,
    differentiate,
    has_parts,
)
from ...support import Expr, InputError, deep_recursion, expanded, substituted
from .derivatives import chain_rule, turning
from .operations import COMPARISONS, OPERATIONS, TapeBuilder, number_of, without_factor
from .polar import as_cosine, as_versine
from .tape import Tape
from .traversal import memoised

type Component = tuple[int, ...]
type Indices = dict[int, int]

_BINARY = {c.Sum: "add", c.Product: "mul", c.Division: "div", c.Power: "pow"}
_CONDITIONS = {
    **dict.fromkeys((c.LT, c.GT), "less"),
    **dict.fromkeys((c.LE, c.GE), "less_equal"),
    **dict.fromkeys((c.EQ, c.NE), "equal"),
}


@deep_recursion()
def translate(grid: Grid, expression: Expr) -> Tape:
    """The tape whose outputs are the components of the expression. Collective."""
    return Translator(grid).tape_of(expression).simplified()


def _kinds(expression: Expr) -> set[type]:
    """The classes in an expression, without the derivatives of cell fields."""
    pending, seen, kinds = [expression], set(), set()
    while pending:
        if id(e := pending.pop()) not in seen:
            seen.add(id(e))
            if not (isinstance(e, c.Grad | c.Div) and isinstance(e.ufl_operands[0], CellField)):
                kinds.add(type(e))
                pending += e.ufl_operands
    return kinds


def _is_field(e: Expr) -> bool:
    if isinstance(e, c.Grad):
        (inner,) = e.ufl_operands
        return isinstance(inner, c.Coefficient | c.Grad) and _is_field(inner)
    return isinstance(e, c.Terminal)


def _scalar_key(e: Expr, component: Component, indices: Indices) -> tuple:
    return e if _is_field(e) else id(e), component, *[indices[i] for i in e.ufl_free_indices]


class Translator:
    """Turns UFL into operations that mean what DOLFINx's compiled code means, also at NaN.

    Attributes:
        fields: For the node of a coordinate or a field, that and its component.
    """

    # These need none of UFL's rewriting, which on a small mesh costs more than all else.
    _OWN: tuple[type, ...] = (c.Inner, c.Dot, c.Grad)

    def __init__(self, grid: Grid):
        self.grid, self.tape = grid, TapeBuilder()
        self.fields: dict[int, tuple[Expr, Component]] = {}
        self._angles: dict[int, tuple[int, int]] = {}

    def tape_of(self, expression: Expr) -> Tape:
        """The tape of the expression's components, operation for operation."""
        expression = self._rewritten(ufl.as_ufl(expression))
        outputs = [self.scalar(expression, i, {}) for i in np.ndindex(expression.ufl_shape)]
        return Tape(self.tape.nodes, outputs)

    def _rewritten(self, expression: Expr) -> Expr:
        kinds = _kinds(expression).difference(self._OWN)
        if any(issubclass(kind, fem.Function) for kind in kinds):
            split = {
                f: as_cell_fields(self.grid, "a function", f)
                for f in extract_coefficients(expression)
                if isinstance(f, fem.Function) and has_parts(f)
            }
            return expanded(substituted(expression, split))
        if any(issubclass(kind, c.Derivative) for kind in kinds):
            return expanded(expression)
        if any(issubclass(kind, c.CompoundTensorOperator | c.Variable) for kind in kinds):
            return apply_algebra_lowering(expression)
        return expression

    @memoised(_scalar_key)
    def scalar(self, e: Expr, component: Component, indices: Indices) -> int:
        """The node of a component, for these values of the free indices."""
        if not _is_field(e):
            return self._operator(e, component, indices)
        index = self._terminal(e, component)
        if isinstance(e, c.SpatialCoordinate | c.Coefficient | c.Grad):
            self.fields[index] = e, component
        return index

    @memoised(lambda index, axis: (index, axis))
    def _slope(self, index: int, axis: int) -> int:
        """A partial derivative of a node."""
        tape, node = self.tape, self.tape.nodes[index]
        field, component = self.fields.get(index, (None, ()))
        if node.is_piecewise_constant:
            return tape.number(0)
        if isinstance(field, c.SpatialCoordinate):
            return tape.number(component == (axis,))
        if field is not None:
            return self.scalar(c.Grad(field), (*component, axis), {})
        if not node.args:
            return self._polynomial(differentiate(self.grid, node.data)[axis])
        if point := self._angles.get(index):
            return turning(tape, *point, self._slope(point[0], axis), self._slope(point[1], axis))
        return chain_rule(tape, index, [self._slope(i, axis) for i in node.args])

    def _terminal(self, e: Expr, component: Component) -> int:
        match e:
            case c.Zero():
                return self.tape.number(0)
            case c.RealValue():
                return self.tape.number(e.value())
            case c.Identity():
                return self.tape.number(component[0] == component[1])
            case fem.Constant():
                return self.tape.number(e.value[component])
            case c.FacetNormal():
                return self.tape.input("normal", component[0])
            case PointValues():
                return self.tape.input("cell", e.values[component])
        return self._polynomial(self._coefficients(e)[component])

    @memoised()
    def _coefficients(self, e: Expr) -> np.ndarray:
        match e:
            case c.SpatialCoordinate():
                return self.grid.map.corners
            case CellField():
                return e.coefficients
            case fem.Function():
                check_element("a function", e)
                return CellField.of(self.grid, e).coefficients
            case c.Grad():
                return differentiate(self.grid, self._coefficients(*e.ufl_operands))
        raise _unsupported(e)

    def _polynomial(self, coefficients: np.ndarray) -> int:
        tape, degree = self.tape, degree_of(coefficients, self.grid.dim)
        if degree <= 1:
            return tape.input(*(("affine", coefficients) if degree else ("cell", coefficients[0])))
        # Terms that are only as large as the field's variation keep its enclosures narrow.
        base = coefficients.mean(axis=0)
        rest = tape.input("polynomial", coefficients - base, degree)
        return tape.apply("add", tape.input("cell", base), rest)

    def _operator(self, e: Expr, component: Component, indices: Indices) -> int:
        tape, operands = self.tape, e.ufl_operands
        match e:
            case c.Indexed():
                inner = [
                    int(i) if isinstance(i, c.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                ]
                return self.scalar(operands[0], tuple(inner), indices)
            case c.ComponentTensor():
                bound = {i.count(): k for i, k in zip(operands[1], component, strict=True)}
                return self.scalar(operands[0], (), indices | bound)
            case c.IndexSum():
                each = (indices | {operands[1][0].count(): k} for k in range(e.dimension()))
                return tape.fold("add", [self.scalar(operands[0], component, i) for i in each])
            case c.Inner() | c.Dot() | c.Div():
                return tape.fold("add", self._contracted(e, component, indices))
            case c.Grad():
                return self._slope(self.scalar(operands[0], component[:-1], indices), component[-1])
            case c.ListTensor():
                return self.scalar(operands[component[0]], component[1:], indices)
            case c.Variable() | c.Conj() | c.Real():
                return self.scalar(operands[0], component, indices)
            case c.Conditional():
                true, false = (self.scalar(branch, component, indices) for branch in operands[1:])
                return self._choose(operands[0], true, false, indices)
        if isinstance(e, c.Condition):
            raise InputError("a comparison is not a number: put it in ufl.conditional(…, 1, 0)")
        args = [self.scalar(o, component if o.ufl_shape else (), indices) for o in operands]
        polar = self._polar(e, args)
        return self._arithmetic(e, args) if polar is None else polar

    def _contracted(self, e: Expr, component: Component, indices: Indices) -> list[int]:
        """The terms of a product of tensors, or of a divergence."""
        first, last = e.ufl_operands[0], e.ufl_operands[-1]
        if isinstance(e, c.Div):
            slopes = differentiate(self.grid, self._coefficients(first))[component]
            return [self._polynomial(np.trace(slopes))]
        kept = len(first.ufl_shape) - 1 if isinstance(e, c.Dot) else 0
        pairs = (
            (component[:kept] + i, i + component[kept:]) for i in np.ndindex(first.ufl_shape[kept:])
        )
        return [
            self.tape.apply("mul", self.scalar(first, a, indices), self.scalar(last, b, indices))
            for a, b in pairs
        ]

    def _arithmetic(self, e: Expr, args: list[int]) -> int:
        apply = self.tape.apply
        match e:
            case c.Sum() | c.Product() | c.Division() | c.Power():
                return apply(_BINARY[type(e)], *args)
            case c.Sqrt():
                return self.tape.power(args[0], 0.5)
            case c.Abs():
                return self._absolute(*args)
            case c.MinValue() | c.MaxValue():
                return self._extreme("min" if isinstance(e, c.MinValue) else "max", *args)
            case c.Tan():
                return apply("div", apply("sin", *args), apply("cos", *args))
            case c.Atan2():
                return self._angle(*args)
            case c.MathFunction() if e._name in OPERATIONS:
                return apply(e._name, *args)
        raise _unsupported(e)

    def _polar(self, e: Expr, args: list[int]) -> int | None:
        """The node of an operation by way of a polar angle, if it hides one."""
        tape, nodes, apply, number = self.tape, self.tape.nodes, self.tape.apply, self.tape.number
        if isinstance(e, c.Acos | c.Asin) and (cosine := as_cosine(nodes, args[0])):
            a, b = apply("mul", number(cosine[0]), cosine[1]), self._absolute(cosine[2])
            return self._half_turn(cosine[2], a) if isinstance(e, c.Acos) else self._angle(a, b)
        if isinstance(e, c.Atan) and nodes[args[0]].op == "div":
            y, x = nodes[args[0]].args
            if nodes[x].degree == nodes[y].degree == 1:
                angle = self._angle(y, self._absolute(x))
                return apply("select", self._is_negative(x), tape.negative(angle), angle)
        is_root = isinstance(e, c.Sqrt) or (
            isinstance(e, c.Power) and number_of(nodes, args[1]) == 0.5
        )
        if is_root and (versine := as_versine(nodes, args[0])):
            factor, radius, sign, a, b = versine
            angle = self._half_turn(b, apply("mul", number(-sign), a))
            size = apply("mul", number(math.sqrt(2 * factor)), tape.power(radius, 0.5))
            return apply("mul", size, apply("sin", apply("mul", number(0.5), angle)))
        return None

    def _half_turn(self, y: int, x: int) -> int:
        return self.tape.apply("angle", self._absolute(y), x)

    def _angle(self, y: int, x: int) -> int:
        upper = self._half_turn(y, x)
        angle = self.tape.apply("select", self._is_negative(y), self.tape.negative(upper), upper)
        self._angles[angle] = y, x
        return angle

    def _is_negative(self, value: int) -> int:
        """The sign bit. As in C, the zero of −x counts as negative."""
        is_negated = without_factor(self.tape.nodes, value)[0] < 0
        return self.tape.apply("less_equal" if is_negated else "less", value, self.tape.number(0))

    def _absolute(self, value: int) -> int:
        return self.tape.apply("abs", value, self.tape.number(0))

    def _extreme(self, op: str, first: int, second: int) -> int:
        result = self.tape.apply(op, first, second)
        for one, other in ((first, second), (second, first)):
            result = self.tape.apply("select", self._is_undefined(one), other, result)
        return result

    @memoised(lambda condition, true, false, at: (id(condition), true, false, *at.items()))
    def _choose(self, condition: Expr, true: int, false: int, indices: Indices) -> int:
        operands = condition.ufl_operands
        match condition:
            case c.NotCondition():
                true, false = false, true
            case c.AndCondition():
                true = self._choose(operands[1], true, false, indices)
            case c.OrCondition():
                false = self._choose(operands[1], true, false, indices)
            case _:
                left, right = (self.scalar(side, (), indices) for side in operands)
                return self._compare(condition, left, right, true, false)
        return self._choose(operands[0], true, false, indices)

    def _compare(self, condition: Expr, left: int, right: int, true: int, false: int) -> int:
        apply = self.tape.apply
        if isinstance(condition, c.GT | c.GE):
            left, right = right, left
        if isinstance(condition, c.NE):
            true, false = false, true
        holds = apply(_CONDITIONS[type(condition)], left, right)
        for side in (left, right):
            holds = apply("select", self._is_undefined(side), self.tape.number(0), holds)
        return apply("select", holds, true, false)

    @memoised()
    def _is_undefined(self, index: int) -> int:
        """A node that is 1 where an argument outside a function's domain makes this one NaN.

        Enclosures hold only where a function is defined, so comparisons have to ask first. Values
        that are constant on a cell are compared as they are.
        """
        tape, (op, args, _, degree, *_) = self.tape, self.tape.nodes[index]
        result = no = tape.number(0)
        if op == "select":
            result = tape.apply(op, args[0], *map(self._is_undefined, args[1:]))
        elif degree > 0 and (op == "abs" or op not in COMPARISONS):
            # The outermost test is that of the innermost function.
            for test in (self._leaves_domain(op, args), *map(self._is_undefined, args)):
                result = (
                    test if result == no else tape.apply("select", test, tape.number(1), result)
                )
        return result

    def _leaves_domain(self, op: str, args: tuple[int, ...]) -> int:
        apply, number, nodes = self.tape.apply, self.tape.number, self.tape.nodes
        if op in ("asin", "acos"):
            return apply("less", number(1), self._absolute(args[0]))
        if op not in ("ln", "pow") or nodes[args[0]].is_nonnegative:
            return number(0)
        is_negative = apply("less", args[0], number(0))
        if op == "pow" and nodes[args[1]].is_piecewise_constant:
            unit = apply("pow", number(-1), args[1])  # It is NaN unless the exponent is whole.
            return apply("select", apply("equal", unit, unit), number(0), is_negative)
        return is_negative


def _unsupported(e: Expr) -> InputError:
    return InputError(
        f"UFL's {type(e).__name__} cannot be used in data or densities: use real arithmetic, "
        "elementary functions, conditionals, derivatives and DOLFINx functions"
    )
