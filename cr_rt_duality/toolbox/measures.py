"""Errors against a known solution, and the residual estimator to compare the gap with."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..adapt.model.problem import Problem
from ..adapt.results.result import Result
from ..data import (
    Densities,
    Field,
    LevelData,
    as_differentiable,
    as_expression,
    as_tensor,
    derivative,
)
from ..mesh import Domain, Meshlike
from ..quadrature import Evaluator, Pieces
from ..solvers import Minimisation
from ..spaces import CellField, differentiate, rule
from ..support import Expr, InputError, check_kind, check_number, deep_recursion, lengths
from .arguments import as_grid, linear_field
from .energies import discrete_energies, integral, problem_data
from .operators import cr_interpolant, interpolated_flux, means_on_cells


def _exponent(p: object) -> Expr | float:
    if not isinstance(p, ufl.core.expr.Expr):
        return check_number("p", p, above=0)
    if isinstance(p, ufl.classes.Condition) or p.ufl_shape:
        raise InputError("p must be a scalar")
    return p


def _domain_of(result: Result) -> Domain:
    check_kind("result", result, Result, "what solve, certify or load returns")
    return result.domain


def F(r: Expr, p: Expr | float) -> Expr:
    """|r|^((p−2)/2) r, in which the error of a p-Dirichlet problem is a squared L² distance."""
    try:
        r, p = as_tensor(r), _exponent(p)
        square = ufl.inner(r, r)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"F and F_star take a UFL expression or numbers: {error}") from error
    if isinstance(square, ufl.classes.Zero):
        return r
    return ufl.conditional(square > 0, square ** ((p - 2) / 4), 0) * r


def F_star(s: Expr, p: Expr | float) -> Expr:
    """The same for fluxes: F with the conjugate exponent."""
    if not isinstance(p := _exponent(p), ufl.core.expr.Expr):
        check_number("p", p, above=1)
    return F(s, p / (p - 1))


@deep_recursion()
def natural_error(result: Result, u: Field, p: Field = 2) -> float:
    """ρ̃² = ‖F(∇v) − F(∇u)‖² + ‖F*(y) − F*(z)‖², with z = |∇u|^(p−2) ∇u, for a result's v and y."""
    grid = as_grid(_domain_of(result))
    gradient = ufl.grad(as_differentiable(grid, u, "u", result.u.ufl_shape))
    p = as_expression(grid, p, "p", ())
    p = float(p) if isinstance(p, ufl.classes.ScalarValue | ufl.classes.Zero) else p
    exact = F(gradient, p)  # It equals F*(z).
    misses = F(ufl.grad(result.u), p) - exact, F_star(result.z, p) - exact
    squares = sum(ufl.inner(miss, miss) for miss in misses)
    return integral(squares, Pieces.of(grid), 1e-3, rigorous=False)


def _data_for(problem: Problem, result: Result) -> tuple[LevelData, Densities]:
    data, densities = problem_data(problem, _domain_of(result))
    if data.shape != result.u.ufl_shape:
        raise InputError(f"the result is of another problem, {result.problem}")
    return data, densities


@deep_recursion()
def total_error(problem: Problem, result: Result, u: Field) -> float:
    """ρ², the sum of the Bregman distances from a result's v to u and from its y to Dφ(∇u).

    With cell-wise constant f and g, it equals the gap.
    """
    data, d = _data_for(problem, result)
    u, v, y = as_differentiable(data.grid, u, "u", data.shape), result.u, result.z
    t, z = derivative(d.psi, u) if d.psi else 0, derivative(d.phi, ufl.grad(u))
    density = d.young(v, ufl.grad(v), t, z) + d.young(u, ufl.grad(u), ufl.div(y) + data["f"], y)
    return integral(density, Pieces.of(data.grid))


class APriori(NamedTuple):
    """The two sides of the a priori identity, which agree to the accuracy of the solve."""

    discrete_error: float
    interpolation_gap: float


@deep_recursion()
def a_priori_identity(problem: Problem, result: Result, u: Field) -> APriori:
    """Compare the discrete error of the interpolants v_h and y_h of u and z with their gap.

    The discrete error is the sum of the Bregman distances from v_h to u_cr and from y_h to the
    discrete flux. The gap I_h(v_h) − D_h(y_h) needs no discrete solution.
    """
    data, d = _data_for(problem, result)
    grid, u = data.grid, as_differentiable(data.grid, u, "u", data.shape)
    z = derivative(d.phi, ufl.grad(u))
    y = interpolated_flux(grid, z, "z")
    v_h = cr_interpolant(u, result.domain)

    def young(v: Expr, flux: Expr) -> Expr:
        source = ufl.div(flux) + CellField.constant(grid, data.load.means)
        return d.young(v, ufl.grad(v), source, flux)

    distances = Evaluator(grid, young(v_h, result.z) + young(result.u_cr, y.field))()
    primal, dual = discrete_energies(problem, v_h, y.field, result.domain)
    return APriori(grid.integral(distances), primal - dual)


@deep_recursion()
def conforming_solution(problem: Problem, mesh: Meshlike) -> fem.Function:
    """The minimiser among continuous piecewise linear functions, for the data's means."""
    data, d = problem_data(problem, mesh)
    with ExitStack() as resources:
        problem._check(data)
        task = Minimisation(data.u_D, data.load, resources, {}, is_conforming=True)
        return problem._solve(data, task).v.function("u")


def _shifted_conjugate(p: np.ndarray, shift: np.ndarray, s: np.ndarray) -> np.ndarray:
    """(φ_a)*(s) for φ_a′(t) = (a + t)^(p−2) t: the integral of s − φ_a′ up to where they meet."""

    def slope(t: np.ndarray) -> np.ndarray:
        return (shift + t) ** (p - 2) * t

    t = np.ones_like(s)
    with np.errstate(all="ignore"):
        for halvings in range(1, 50):
            t *= np.where(slope(t) < s, 10.0 ** (200 / 2**halvings), 10.0 ** (-200 / 2**halvings))
    # The substitution τ = t q⁴ smooths the root at τ = 0.
    terms = (4 * w * q**3 * (s - slope(t * q**4)) for (_, q), w in zip(*rule(1, 31), strict=True))
    return np.where(s > 0, t * sum(terms), 0)


@deep_recursion()
def residual_estimator(v: fem.Function, p: Field = 2, f: Field = 0) -> fem.Function:
    """The residual indicators of a piecewise linear v for the p-Dirichlet problem.

    On a cell T, they are ∫_T (φ_|∇v|)*(h_T |f_h|) + Σ_S h_S ‖[F(∇v)]‖²_S over its inner facets S,
    with the shifted N-function of φ(t) = t^p / p. Their sum is no bound: it is equivalent to the
    error, up to unknown constants.
    """
    grid = (field := linear_field(v, "P")).grid
    exponents, load = means_on_cells(grid, p, "p", ()), lengths(means_on_cells(grid, f, "f"))
    if where := grid.locate(exponents <= 1):
        raise InputError(f"p must be greater than 1, but is not near {where}")
    gradients = differentiate(grid, field.coefficients)
    slopes = lengths(gradients)
    inside = _shifted_conjugate(exponents, slopes, grid.map.diameters * load) * grid.map.volumes
    natural = np.where(slopes > 0, slopes, 1) ** (exponents / 2 - 1) * gradients
    jumps = lengths(grid.cr.local(grid.cr.sum(natural)) - 2 * natural, keep=2) * ~grid.exterior
    others = [np.delete(grid.map.corners, i, axis=1) for i in range(grid.dim + 1)]
    widths = np.array([lengths(c - np.roll(c, 1, axis=1), keep=2).max(axis=0) for c in others])
    values = inside + (widths * grid.map.facet_measures * jumps**2).sum(axis=0)
    return CellField.constant(grid, values).function("residual")
