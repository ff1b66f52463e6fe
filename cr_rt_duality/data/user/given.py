"""Users' data: numbers, tuples, UFL functions, dicts and DOLFINx functions, on any level."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from typing import Any, Literal

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants, extract_type

from ...mesh import CellData, Grid, Parts, shown
from ...quadrature import Pieces, extremes
from ...spaces import CellField, as_cell_fields, check_element, has_parts, in_plane
from ...support import (
    Expr,
    InputError,
    anywhere,
    check_keywords,
    check_number,
    deep_recursion,
    expanded,
    substituted,
    total,
)
from ..measure.means import Piecewise
from .formulas import as_formula, as_tensor

type Data = float | Sequence | Callable[[Expr], Any] | Mapping[Any, Data] | fem.Function | Expr
type Shape = tuple[int, ...]
ALL_DIRICHLET = (
    "by default all of the boundary is Dirichlet, so name that part, or none with () "
    "or --dirichlet none"
)
_PRESSURE = ": it is a traction. For a pressure p, write lambda x: -p * ufl.FacetNormal(x)"


@dataclass(frozen=True)
class Slot:
    """What a problem expects of one of its data.

    Attributes:
        kind: A scalar, a vector, a value like the unknown's, or a scalar or a square matrix.
        on: The boundary part that the datum lives on; None for the cells.
        above: A strict lower bound for its values, or for its eigenvalues.
        below: A strict upper bound for numbers.
        slack: The share of the distance to that bound that its infimum may give away.
        is_nonnegative: Whether negative values are refused.
        is_optional: Whether a zero is as if the problem had no such datum.
    """

    kind: Literal["scalar", "vector", "unknown", "tensor"] = "scalar"
    on: Literal["dirichlet", "neumann", "contact", "any"] | None = None
    above: float = -math.inf
    below: float = math.inf
    slack: float = 0.5
    is_nonnegative: bool = False
    is_optional: bool = False

    def shapes(self, dim: int, unknown: Shape) -> list[Shape]:
        """The shapes that a value may have."""
        if self.kind == "tensor":
            return [(), (dim, dim)]
        return [{"scalar": (), "vector": (dim,), "unknown": unknown}[self.kind]]


def datum(default: Any = MISSING, **expectations: Any) -> Any:
    """Declare a field of a problem as data: a number, a function of x, a dict or a `Function`.

    Args:
        expectations: Those of `Slot`. For users, they are `kind` and `above`.
    """
    check_keywords("datum", expectations.keys() - vars(Slot()).keys(), ["default", "kind", "above"])
    slot = Slot(**expectations)
    if slot.kind not in (kinds := ("scalar", "vector", "tensor", "unknown")):
        raise InputError(f"kind must be one of {', '.join(map(repr, kinds))}, not {slot.kind!r}")
    if "above" in expectations:
        check_number("above", slot.above)
        if slot.kind in ("vector", "unknown"):
            raise InputError("above is for scalars and tensors, not for vectors")
    if default is not MISSING and type(default).__hash__ is None:  # Dataclasses refuse a dict.
        return field(default_factory=lambda: default, metadata={"slot": slot})
    return field(default=default, metadata={"slot": slot})


def check_numbers(name: str, value: object, slot: Slot) -> None:
    """Refuse what can be seen to be wrong without a mesh."""
    if isinstance(value, Mapping):
        for key, entry in value.items():
            check_numbers(f"{name}[{shown(key)}]", entry, slot)
    elif isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        for entry in value:
            check_numbers(f"each entry of {name}", entry, Slot())
    elif isinstance(value, str):
        raise InputError(f"{name} is the text {value!r}; write a function, like lambda x: x[0]**2")
    elif not (callable(value) or isinstance(value, ufl.core.expr.Expr)):
        scalar = value[()] if isinstance(value, np.ndarray) else value
        if (number := check_number(name, scalar, slot.above)) < 0 and slot.is_nonnegative:
            raise InputError(f"{name} must not be negative, but is {number:g}")
        if number >= slot.below:
            raise InputError(f"{name} must be less than {slot.below:g}, but is {number:g}")


def _by_cell_if_constant(grid: Grid, expression: Expr) -> Expr:
    """Conditions that follow the mesh need not be tested again on every level."""
    if not extract_type(expression, ufl.classes.Conditional):
        return expression
    found = extremes(expression, Pieces.of(grid))
    if anywhere(grid.comm, (found.low != found.high) | (found.least != found.low)):
        return expression
    return CellField.constant(grid, found.low)


class Datum:
    """One of a problem's data, resolved on the starting mesh and ready for any later one.

    Attributes:
        templates: One expression on the starting mesh for each piece of a dict, or just one.
        keys: Those of a dict; None for a single value.
        named: For each key, flags of what it names there, also beyond the datum's own part.
    """

    def __init__(
        self,
        name: str,
        value: Data,
        slot: Slot,
        shape: Shape,
        grid: Grid,
        cell_data: CellData,
        label: str | None = None,
    ):
        """Its arrays in the cell data go by the label, which is the name by default."""
        self.name, self.slot, self._start, self._label = name, slot, grid, label or name
        self.keys = list(value) if isinstance(value, Mapping) else None
        self.named: list[np.ndarray] = []
        values = list(value.values()) if isinstance(value, Mapping) else [value]
        if not values:
            raise InputError(f"{name} is an empty dict")
        with deep_recursion(name):
            self.templates = self._shaped([self._expression(entry) for entry in values], shape)
        if slot.on is None and self.keys is None:
            self.templates = [_by_cell_if_constant(grid, self.templates[0])]
        functions = dict.fromkeys(f for t in self.templates for f in extract_coefficients(t))
        self._functions = {f: f"{self._label} {i}" for i, f in enumerate(functions)}
        for function, key in self._functions.items():
            own = function if isinstance(function, CellField) else CellField.of(grid, function)
            cell_data.fields[key] = own.coefficients
            if where := grid.locate_not_finite(own.coefficients):
                raise InputError(f"{name} is NaN or infinite near {where}")

    def _expression(self, value: Any) -> Expr:
        if type(value) in (int, float):
            return ufl.as_ufl(float(value))
        grid, expression = self._start, as_formula(self.name, value, self._start)
        if self.slot.on is None and extract_type(expression, ufl.FacetNormal):
            raise InputError(f"{self.name} lives on cells, where there is no FacetNormal")
        numbers = {c: as_tensor(c.value) for c in extract_constants(expression)}
        expression = substituted(expression, numbers)
        expression = in_plane(grid, self.name, expression, self.slot.on not in (None, "any"))
        if any(d is not grid.mesh.ufl_domain() for d in ufl.domain.extract_domains(expression)):
            raise InputError(f"{self.name} is defined on another mesh than the one to start from")
        split = {}
        for function in extract_coefficients(expression):
            if not isinstance(function, fem.Function):
                raise InputError(f"{self.name} holds a UFL Coefficient, which has no values")
            if has_parts(function):
                split[function] = as_cell_fields(grid, self.name, function)
            else:
                check_element(self.name, function)
        return expanded(substituted(expression, split))

    def _shaped(self, expressions: list[Expr], shape: Shape) -> list[Expr]:
        allowed = self.slot.shapes(self._start.dim, shape)
        if self.slot.kind in ("vector", "unknown"):
            zero = ufl.zero(*allowed[0])
            expressions = [zero if e == 0 and not e.ufl_shape else e for e in expressions]
        for expression in expressions:
            if expression.ufl_shape not in allowed:
                wanted = " or ".join(f"of shape {one}" if one else "a scalar" for one in allowed)
                is_traction = self.slot.on == "neumann" and allowed == [(self._start.dim,)]
                raise InputError(
                    f"{self.name} must be {wanted}, not of shape {expression.ufl_shape}"
                    + _PRESSURE * (is_traction and not expression.ufl_shape)
                )
        if len({expression.ufl_shape for expression in expressions}) > 1:
            return [e if e.ufl_shape else e * ufl.Identity(self._start.dim) for e in expressions]
        return expressions

    def assign_pieces(self, parts: Parts, cell_data: CellData, support: np.ndarray) -> None:
        """Record which piece of a dict holds on each cell or facet of `support`."""
        if self.keys is None:
            return
        grid, owner = self._start, np.full(support.shape, -1, np.int32)
        self._parts = parts
        for index, key in enumerate(self.keys):
            self.named.append(self._flags(parts, key, support))
            flags, label = self.named[-1] & support, f"{self.name}: {shown(key)}"
            if not anywhere(grid.comm, flags):
                raise InputError(f"{label} {self._elsewhere(support)}")
            if where := grid.locate(flags & (owner >= 0)):
                raise InputError(f"{label} overlaps another of its parts near {where}")
            owner[flags] = index
        if self.slot.on != "neumann":
            self.check_covers(support)
        (cell_data.cells if self.slot.on is None else cell_data.facets)[self._label] = owner

    def check_covers(self, needed: np.ndarray, reason: str = "") -> None:
        """Refuse a dict without a value on some flagged cell or facet of the starting mesh."""
        if self.keys is None:
            return
        known = np.any(self.named, axis=0)
        if where := self._start.locate(needed & ~known):
            lacking = self._parts.describe(needed & ~known, known)
            raise InputError(
                f"{self.name} has no value near {where}: its dict lacks {lacking}{reason}"
            )

    def _elsewhere(self, support: np.ndarray) -> str:
        if self.slot.on is None or self.slot.on == "any":
            return "lies outside the part that it is given for"
        is_default = self.slot.on == "neumann" and not anywhere(self._start.comm, support)
        return f"is not on the {self.slot.on} boundary" + f"; {ALL_DIRICHLET}" * is_default

    def _flags(self, parts: Parts, key: Any, support: np.ndarray) -> np.ndarray:
        if self.slot.on is None:
            return parts.region(key, self.name)
        try:
            return parts.boundary(key, self.name)
        except InputError as no_boundary:
            try:
                flags = parts.region(key, self.name) & support
            except InputError:
                raise no_boundary from None
        grid = self._start
        if count := round(total(grid.comm, flags)):
            faces, size = (("edge", "length"), ("face", "area"))[grid.dim - 2]
            warnings.warn(
                f"{self.name}: {shown(key)} is a region, so the value holds on all of its boundary "
                f"that {self.name} can act on: {count:,} {faces}{'s' * (count > 1)} of cells, with "
                f"the {size} {total(grid.comm, grid.map.facet_measures[flags]):.6g}. For one side "
                "alone, use the name of a boundary part (in Abaqus, a *SURFACE) or a condition on "
                "the coordinates",
                stacklevel=2,
            )
        return flags

    def _bound(self, grid: Grid, cell_data: CellData) -> list[Expr]:
        new = {f: CellField(grid, cell_data.fields[label]) for f, label in self._functions.items()}
        for symbol in (ufl.SpatialCoordinate, ufl.FacetNormal):
            new[symbol(self._start.mesh)] = symbol(grid.mesh)
        return [substituted(template, new) for template in self.templates]

    def on_cells(self, grid: Grid, cell_data: CellData) -> Expr:
        """The datum on a grid, as one expression."""
        pieces = self._bound(grid, cell_data)
        if self.keys is None:
            return pieces[0]
        owner = cell_data.cells[self._label]
        if not any(ufl.domain.extract_domains(piece) for piece in pieces):
            shape = pieces[0].ufl_shape
            table = [[float(p[i] if i else p) for p in pieces] for i in np.ndindex(shape)]
            return CellField.constant(grid, np.reshape(table, (*shape, -1))[..., owner])
        return selected(CellField.constant(grid, owner), pieces)

    def on_facets(self, grid: Grid, cell_data: CellData, support: np.ndarray) -> Piecewise:
        """The datum on the flagged facets, as pairs of flags and expression."""
        pieces = self._bound(grid, cell_data)
        if self.keys is None:
            return [(support, pieces[0])]
        return [
            (cell_data.facets[self._label] == index, piece) for index, piece in enumerate(pieces)
        ]


def selected(index: Expr, pieces: list[Expr], first: int = 0) -> Expr:
    """The piece whose number the index is nearest to."""
    if len(pieces) == 1:
        return pieces[0]
    half = len(pieces) // 2
    lower, upper = (
        selected(index, pieces[:half], first),
        selected(index, pieces[half:], first + half),
    )
    return ufl.conditional(index < first + half - 0.5, lower, upper)
