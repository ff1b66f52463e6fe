"""Guaranteed bounds for a solution that was computed elsewhere."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..data import Shape, plus
from ..mesh import Grid, Meshlike, as_domain, lattice
from ..quadrature import Pieces, evaluate
from ..spaces import (
    CellField,
    ContinuousField,
    Flux,
    SplitField,
    averaged,
    check_element,
    split_field,
    without_z,
)
from ..support import (
    Expr,
    InputError,
    checks_arguments,
    deep_recursion,
    fail_together,
    largest,
    lengths,
)
from .level.given_error import error_of, with_remainder
from .level.magnitudes import numerical_faults
from .level.run import Accuracy, count_dofs, result_of, run_level
from .level.setting import Degree, Setting
from .model.problem import Problem
from .model.quantities import Quantity
from .results.result import Result

_ROUNDING = 1e-10


@checks_arguments
@deep_recursion()
def certify(
    problem: Problem,
    v: fem.Function,
    y: fem.Function | Sequence[fem.Function] | None = None,
    domain: Meshlike | None = None,
    *,
    quantities: Mapping[str, Quantity] | None = None,
    degree: Degree | None = None,
) -> Result:
    """Bound the error of a function on its own mesh, with no refinement. Collective.

    The arguments are not changed. If they are not admissible, copies are repaired, and the result's
    `repairs` say how. The energy bounds are those of the repaired `u`; `error_bound` holds for `v`
    itself.

    Args:
        problem: The problem that `v` is meant to solve.
        v: A Lagrange function of any degree, or a Crouzeix–Raviart function. Quadrilaterals and
            hexahedra are split, and the result's functions live on the simplices.
        y: A flux in H(div) of any degree, or one for each component of `v`. By default it is the
            Marini flux of the discrete solution.
        domain: The mesh of `v` with its tags, if the problem refers to names or tags.
        quantities: Numbers of the exact solution to enclose, by name.
        degree: That of the flux. "auto" is one more than that of `v`, if the problem offers higher
            degrees. So is the default, but for a linear `v` on simplices, for which it is 1.
    """
    if not isinstance(v, fem.Function):
        raise InputError(f"v must be a DOLFINx Function, not {type(v).__name__}")
    plain = as_domain(v.function_space.mesh)
    mesh, domain = plain.mesh, as_domain(plain if domain is None else domain)
    if domain.mesh._cpp_object is not mesh._cpp_object:
        raise InputError(
            "v lives on another mesh than the domain; pass the domain that v was computed on"
        )
    with fail_together(mesh.comm), numerical_faults():
        started, setting = time.perf_counter(), Setting(problem, domain, None, quantities)
        grid, given = setting.grid, _field(setting.grid, "v", v, setting.shape)
        continuous, repairs = _continuous(given, v.ufl_element())
        own: dict[str, Any] = {}
        if y is not None:
            own["y"] = problem._given_flux(partial(_flux, grid, setting.shape, y))
        problem._check(setting.first)
        data, record = setting.first, dict[str, Any]()
        offered = setting.degrees("auto" if degree is None else degree)
        order = given.order if isinstance(given, SplitField) else given.degree
        is_linear = given.degree == 1 and not isinstance(given, SplitField)
        if offered != [1] and (degree is not None or not is_linear or offered[0] > 1):
            # A flux of the same degree is as far off as v, which would add half to the bound.
            following = min(order, offered[-1]) + 1
            data = replace(data, degree=following if len(offered) > 1 else offered[0])
            if degree is None:
                record = {"degree": given.degree, "dofs": count_dofs(setting.first)}
        lowered = plus(given, -setting.offset), plus(continuous, -setting.offset)
        found = {"v": lowered[1], "is_given": True, **own}
        level = run_level(setting, data, Accuracy(), started, setting.goals, **found)
        bounds, u = level.bounds, plus(level.bounds.v, setting.offset)
        changes = [("v", continuous if repairs else given, u, problem._ADMISSIBILITY)]
        if own:
            changes += [("y", own["y"].field, bounds.y.field, "to satisfy the dual constraints")]
        for name, before, after, purpose in changes:
            if (change := _relative_change(grid, before, after)) > _ROUNDING:
                repairs.append(f"{name} was changed by up to {change:.1e} of its size, {purpose}")
        error = partial(error_of, *lowered, setting, level, not own)
        whole = with_remainder(error, given, bounds.norm)
        history = [replace(level.record, **record)]
        result = result_of(setting, level, history, True, "no tolerance was set", whole)
    return replace(result, repairs=tuple(repairs))._kept()


def _field(grid: Grid, name: str, function: fem.Function, shape: tuple[int, ...]) -> CellField:
    function = without_z(grid, name, function)
    field: CellField | None = split_field(grid, name, function)
    if field is None and function.function_space.mesh._cpp_object is not grid.mesh._cpp_object:
        raise InputError(f"{name} lives on another mesh than v")
    if function.ufl_shape != shape:
        raise InputError(
            f"{name} must have the shape {shape} for this problem, not {function.ufl_shape}"
        )
    if field is None:
        check_element(name, function)
        field = CellField.of(grid, function)
    if where := grid.locate_not_finite(field.coefficients):
        raise InputError(f"{name} is NaN or infinite near {where}")
    return field.in_h_div() if name == "y" and isinstance(field, SplitField) else field


def _continuous(
    v: CellField, element: ufl.AbstractFiniteElement
) -> tuple[ContinuousField, list[str]]:
    grid, is_cr = v.grid, getattr(element, "family_name", "") == "CR"
    if not is_cr and element.sobolev_space != ufl.H1:
        raise InputError("v must be a continuous Lagrange function or a Crouzeix–Raviart function")
    average = averaged(grid, v.coefficients)
    if isinstance(v, SplitField) and v.fit is not None:
        repair = f"v was replaced by the nearest polynomial of degree {v.degree} in each cell"
        return average, [repair]
    jumps = _relative_change(grid, v, average)
    repair = f"v has jumps of up to {jumps:.1e} of its size, and was averaged at the vertices"
    return average, [repair] if jumps > _ROUNDING else []


def _flux(grid: Grid, shape: Shape, y: object) -> Flux:
    if isinstance(y, ufl.classes.ListTensor):
        y = y.ufl_operands
    rows = list(y) if isinstance(y, list | tuple) else [y]
    if not all(isinstance(row, fem.Function) and _is_in_h_div(row.ufl_element()) for row in rows):
        raise InputError(
            "y must be a DOLFINx Function in H(div), such as Raviart–Thomas, or one for each "
            "component"
        )
    if isinstance(y, fem.Function):
        field = _field(grid, "y", y, (*shape, grid.dim))
    else:
        if (len(rows),) != shape:
            raise InputError(f"y has {len(rows)} rows, but the unknown has the shape {shape}")
        fields = [_field(grid, "y", row, (grid.dim,)) for row in rows]
        points = lattice(grid.dim, max(field.degree for field in fields))
        field = CellField.through(grid, points, np.array([field.at(points) for field in fields]))
    return Flux.split(field)


def _is_in_h_div(element: ufl.AbstractFiniteElement) -> bool:
    # Basix lists the Raviart–Thomas elements of quadrilaterals and hexahedra under H(curl).
    is_mislisted = (
        element.sobolev_space == ufl.HCurl and element.pullback == ufl.contravariant_piola
    )
    return is_mislisted or element.sobolev_space in (ufl.HDiv, ufl.H1)


def _relative_change(grid: Grid, before: CellField, after: Expr) -> float:
    points = 0.999 * lattice(grid.dim, max(before.degree, 3)) + 0.001 / (grid.dim + 1)
    old, new = before.at(points), evaluate(after, Pieces.of(grid), points)
    size = max(largest(grid.comm, lengths(values, keep=2)) for values in (old, new))
    return largest(grid.comm, lengths(new - old, keep=2)) / (size or 1)
