"""Primal and dual energies of given functions, and the check of a conjugate."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from .. import domains, quadrature
from ..adapt.level.setting import Setting
from ..adapt.model.problem import Problem
from ..data import (
    Densities,
    Field,
    LevelData,
    Sampler,
    as_density,
    as_differentiable,
    as_expression,
)
from ..mesh import Meshlike
from ..quadrature import Evaluator, Pieces
from ..spaces import CellField, Jets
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


def problem_data(problem: Problem, mesh: Meshlike) -> tuple[LevelData, Densities]:
    """A problem on a mesh, and its densities; only problems without constraints have them."""
    data = replace(Setting(problem, mesh).as_given, is_for_bounds=False)
    if (densities := problem._densities(data)) is None or densities.phi_star is None:
        raise InputError(
            "this needs Poisson, JumpingCoefficients, PDirichlet, or ConvexEnergy with phi_star"
        )
    if any(robin != 0 for _, robin in data.on_boundary("robin").pieces):
        raise InputError("this takes densities on the cells only, and so no robin")
    return data, densities


def _on_boundary(data: LevelData, name: str, factor: Expr) -> float:
    pieces = data.on_boundary(name).pieces
    return sum(
        integral(ufl.inner(datum, factor), Pieces.of(data.grid, flags)) for flags, datum in pieces
    )


@deep_recursion()
def energies(problem: Problem, v: Field, y: Field, mesh: Meshlike) -> tuple[float, float]:
    """I(v) and D(y). They are bounds only if v and y are admissible, which is not checked."""
    data, d = problem_data(problem, mesh)
    grid, f = data.grid, data["f"]
    v = as_differentiable(grid, v, "v", data.shape)
    y = as_differentiable(grid, y, "y", (*data.shape, grid.dim))
    primal = d.phi(ufl.grad(v)) - ufl.inner(f, v) + (d.psi(v) if d.psi else 0)
    dual = d.phi_star(y) + (d.psi_star(ufl.div(y) + f) if d.psi_star else 0)  # type: ignore[misc]
    inflow = _on_boundary(data, "u_D", ufl.dot(y, ufl.FacetNormal(grid.mesh)))
    cells = Pieces.of(grid)
    return integral(primal, cells) - _on_boundary(data, "g", v), inflow - integral(dual, cells)


@deep_recursion()
def discrete_energies(problem: Problem, v: Field, y: Field, mesh: Meshlike) -> tuple[float, float]:
    """I_h(v) and D_h(y), of the Crouzeix–Raviart and Raviart–Thomas interpolants of v and y.

    The densities are taken at the barycentres, and without any regularisation. The constraints on
    the boundary values and on the divergence are not checked.
    """
    data, d = problem_data(problem, mesh)
    grid, load = data.grid, data.load
    v = as_expression(grid, v, "v", data.shape)
    y = as_expression(grid, y, "y", (*data.shape, grid.dim))
    jets = Jets(grid).of(grid.facet_average(at_facets := means_on_facets(grid, v, "v")))
    z = interpolated_flux(grid, y, "y")
    mean, slope, flux, source = (
        CellField.constant(grid, a)
        for a in (jets[..., 0, :], jets[..., 1:, :], z.means, z.divergence + load.means)
    )
    primal = d.phi(slope) + (d.psi(mean) if d.psi else 0)
    dual = d.phi_star(flux) + (d.psi_star(source) if d.psi_star else 0)  # type: ignore[misc]
    inside = totals(grid.comm, Evaluator(grid, ufl.as_vector([primal, dual]))() * grid.map.volumes)
    work = total(grid.comm, Jets(grid).of_load(load.means, load.outflow) * at_facets)
    u_D = data.u_D.means[0]
    return float(inside[0]) - work, total(grid.comm, u_D * z.outflow) - float(inside[1])
