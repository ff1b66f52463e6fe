"""From a UFL expression to a tape of scalar operations."""

from functools import reduce

import numpy as np
import ufl
import ufl.classes as c
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..errors import InputError
from ..mesh.fields import CellField, degree_of, differentiate, exponents, multinomial
from ..mesh.grid import Grid
from .tape import OPERATIONS, Tape, TapeBuilder

type Expr = ufl.core.expr.Expr
type Component = tuple[int, ...]
type Indices = dict[int, int]

_BINARY = {c.Sum: "add", c.Product: "mul", c.Division: "div", c.Power: "pow"}


def translate(grid: Grid, expression: Expr) -> Tape:
    """The tape whose outputs are the components of the expression. Collective."""
    expression = expand_derivatives(ufl.as_ufl(expression))
    translator = _Translator(grid)
    try:
        outputs = [translator.scalar(expression, i, {}) for i in np.ndindex(expression.ufl_shape)]
    except RecursionError:
        raise InputError("an expression is nested too deeply; split or simplify it") from None
    return Tape(translator.tape.nodes, outputs)


class _Translator:
    def __init__(self, grid: Grid):
        self.grid, self.tape = grid, TapeBuilder()
        self._nodes: dict[tuple, int] = {}
        self._fields: dict[Expr, np.ndarray] = {}
        self._barycentric = [
            np.broadcast_to(row[:, None], (grid.dim + 1, grid.size)) for row in np.eye(grid.dim + 1)
        ]

    def scalar(self, e: Expr, component: Component, indices: Indices) -> int:
        is_field = isinstance(e, c.Terminal | c.Grad)
        key = (e if is_field else id(e), component, *[indices[i] for i in e.ufl_free_indices])
        if key not in self._nodes:
            self._nodes[key] = (
                self._terminal(e, component) if is_field else self._operator(e, component, indices)
            )
        return self._nodes[key]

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
        return self._polynomial(self._coefficients(e)[component])

    def _coefficients(self, e: Expr) -> np.ndarray:
        if e not in self._fields:
            match e:
                case c.SpatialCoordinate():
                    self._fields[e] = self.grid.corners
                case CellField():
                    self._fields[e] = e.coefficients
                case fem.Function():
                    self._fields[e] = CellField.of(self.grid, e).coefficients
                case c.Grad():
                    self._fields[e] = differentiate(self.grid, self._coefficients(*e.ufl_operands))
                case _:
                    raise _unsupported(e)
        return self._fields[e]

    def _polynomial(self, coefficients: np.ndarray) -> int:
        tape, degree = self.tape, degree_of(coefficients, self.grid.dim)
        if degree <= 1:
            return tape.input(*(("affine", coefficients) if degree else ("cell", coefficients[0])))
        coordinates = [tape.input("affine", values) for values in self._barycentric]
        terms = []
        for index, values in zip(exponents(self.grid.dim, degree), coefficients, strict=True):
            factors = [coordinates[i] for i in np.repeat(np.arange(len(index)), index)]
            factors.append(tape.input("cell", multinomial(index) * values))
            terms.append(reduce(lambda a, b: tape.apply("mul", a, b), factors))
        return reduce(lambda a, b: tape.apply("add", a, b), terms)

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
                count = operands[1][0].count()
                terms = [
                    self.scalar(operands[0], component, indices | {count: k})
                    for k in range(e.dimension())
                ]
                return reduce(lambda a, b: tape.apply("add", a, b), terms)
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
        return self._arithmetic(e, args)

    def _arithmetic(self, e: Expr, args: list[int]) -> int:
        apply, number = self.tape.apply, self.tape.number

        def signed_like(sign: int, value: int) -> int:
            negative = apply("less", sign, number(0))
            return apply("select", negative, apply("mul", number(-1), value), value)

        match e:
            case c.Sum() | c.Product() | c.Division() | c.Power():
                return apply(_BINARY[type(e)], *args)
            case c.Sqrt():
                return apply("pow", *args, number(0.5))
            case c.Abs():
                return signed_like(args[0], args[0])
            case c.MinValue():
                return apply("select", apply("less", *args), *args)
            case c.MaxValue():
                return apply("select", apply("less", *args[::-1]), *args)
            case c.Tan():
                return apply("div", apply("sin", *args), apply("cos", *args))
            case c.Atan2():
                upper = apply("angle", signed_like(args[0], args[0]), args[1])
                return signed_like(args[0], upper)
            case c.MathFunction() if e._name in OPERATIONS:
                return apply(e._name, *args)
        raise _unsupported(e)

    def _choose(self, condition: Expr, true: int, false: int, indices: Indices) -> int:
        operands = condition.ufl_operands
        match condition:
            case c.NotCondition():
                return self._choose(operands[0], false, true, indices)
            case c.AndCondition():
                true = self._choose(operands[1], true, false, indices)
                return self._choose(operands[0], true, false, indices)
            case c.OrCondition():
                false = self._choose(operands[1], true, false, indices)
                return self._choose(operands[0], true, false, indices)
        left, right = (self.scalar(side, (), indices) for side in operands)
        below = true if isinstance(condition, c.LT | c.LE | c.NE) else false
        above = true if isinstance(condition, c.GT | c.GE | c.NE) else false
        equal = true if isinstance(condition, c.LE | c.GE | c.EQ) else false
        apply = self.tape.apply
        if below == equal:
            return apply("select", apply("less", right, left), above, equal)
        not_below = apply("select", apply("less", right, left), above, equal)
        return apply("select", apply("less", left, right), below, not_below)


def _unsupported(e: Expr) -> InputError:
    return InputError(
        f"UFL's {type(e).__name__} cannot be used in data or densities: use real arithmetic, "
        "elementary functions, conditionals, derivatives and DOLFINx functions"
    )
