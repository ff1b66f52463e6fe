"""Primal and dual energies of given functions, and the check of a conjugate."""

from typing import Any

import numpy as np
import ufl

from .. import domains, quadrature
from ..adapt.formulation import Formulated, data_of
from ..adapt.model.problem import Problem
from ..data import Field, LevelData, Sampler, as_density, as_differentiable, as_expression
from ..forms import Measures
from ..mesh import Meshlike
from ..quadrature import Pieces, evaluate
from ..spaces import CellField, cr_at_vertices, rule
from ..support import Expr, InputError, check_count, check_number, deep_recursion, total, totals
from .arguments import as_grid
from .operators import interpolated_flux, means_on_facets


def integral(integrand: Expr, pieces: Pieces, rtol: float = 1e-8, rigorous: bool = True) -> Any:
    """The integral over some cells or facets: a float, or an array of the integrand's shape."""
    found = quadrature.integrate(
        integrand, pieces, rtol, "the integrand", rigorous=rigorous, may_be_unknown=True
    )
    sums = totals(pieces.grid.comm, found.value)
    return sums if np.ndim(sums) else float(sums)


@deep_recursion()
def integrate(integrand: Field, mesh: Meshlike, rtol: float = 1e-8) -> float | np.ndarray:
    """The integral over the domain, with cells subdivided at jumps, kinks and singularities.

    Subdivision ends at `rtol`, or after a budget of about twice the number of cells.
    """
    grid, rtol = as_grid(mesh), check_number("rtol", rtol)
    if rtol < 0:
        raise InputError(f"rtol must not be negative, but is {rtol:g}")
    return integral(as_expression(grid, integrand, "the integrand"), Pieces.of(grid), rtol)


@deep_recursion()
def check_conjugate(
    phi: object, phi_star: object, shape: tuple[int, ...] = (2,), mesh: Meshlike | None = None
) -> None:
    """Raise `InputError` unless random samples confirm that `phi_star` is the conjugate of `phi`.

    Args:
        phi, phi_star: Functions of x and of one further argument that return UFL.
        shape: The shape of that argument: (dim,) for φ of a scalar unknown, () for its ψ.
        mesh: Where x is sampled; by default the unit square, or cube if `shape` ends in 3.
    """
    if not isinstance(shape, tuple | list) or len(shape) > 2:
        raise InputError(f"shape must be (), (n,) or (n, m), not {shape!r}")
    shape = tuple(check_count("each length in shape", length, most=100) for length in shape)
    dim = 3 if shape[-1:] == (3,) else 2
    grid = as_grid(domains.box([0] * dim, [1] * dim, 4) if mesh is None else mesh)
    primal, dual = (as_density(name, f, grid) for name, f in (("phi", phi), ("phi_star", phi_star)))  # type: ignore[arg-type]
    Sampler(grid, "phi", primal, dual, shape).check()


def posed(problem: Problem, mesh: Meshlike) -> tuple[Formulated, LevelData]:
    """The problem, which has to have its conjugate, and its data on a mesh."""
    data = data_of(problem, mesh)
    assert isinstance(problem, Formulated)
    if problem._densities(data).phi_star is None:
        raise InputError("this needs the conjugate of the density; give phi_star")
    return problem, data


def integrands(form: ufl.Form, kind: str) -> Expr:
    """The sum of those on the "cell" or on the "exterior_facet"."""
    return sum((term.integrand() for term in form.integrals_by_type(kind)), ufl.zero())


def integral_over(on: Measures, integrand: Expr, facets: np.ndarray | None = None) -> float:
    """Over the cells or some facets: adaptively, or for discrete measures by the barycentres."""
    pieces = Pieces.of(on.grid, facets)
    if not on.is_discrete:
        return integral(integrand, pieces)
    values = evaluate(integrand, pieces, rule(pieces.dim, 1)[0])
    return total(on.grid.comm, values * pieces.measures)


def value_of(form: ufl.Form, on: Measures) -> float:
    """The same for a form without test functions."""
    inside = integral_over(on, integrands(form, "cell"))
    return inside + integral_over(on, integrands(form, "exterior_facet"), on.grid.exterior)


def _both(problem: Formulated, on: Measures, v: Expr, y: Expr) -> tuple[float, float]:
    own = problem._on(on)
    return value_of(own._energy(v, on), on), value_of(own._dual_energy(y, on), on)


@deep_recursion()
def energies(problem: Problem, v: Field, y: Field, mesh: Meshlike) -> tuple[float, float]:
    """I(v) and D(y). They are bounds only if v and y are admissible, which is not checked."""
    problem, data = posed(problem, mesh)
    v = as_differentiable(data.grid, v, "v", data.shape)
    y = as_differentiable(data.grid, y, "y", (*data.shape, data.grid.dim))
    return _both(problem, Measures(data), v, y)


@deep_recursion()
def discrete_energies(problem: Problem, v: Field, y: Field, mesh: Meshlike) -> tuple[float, float]:
    """I_h(v) and D_h(y), of the Crouzeix–Raviart and Raviart–Thomas interpolants of v and y.

    The data are those of the discrete problem, and the densities have no regularisation. No
    constraint is checked.
    """
    problem, data = posed(problem, mesh)
    grid = data.grid
    v = as_expression(grid, v, "v", data.shape)
    y = as_expression(grid, y, "y", (*data.shape, grid.dim))
    v_h = CellField(grid, cr_at_vertices(grid, grid.facet_average(means_on_facets(grid, v, "v"))))
    return _both(problem, Measures(data, True), v_h, interpolated_flux(grid, y, "y").field)
