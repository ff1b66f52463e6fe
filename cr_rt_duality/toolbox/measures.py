"""Errors against a known solution, and the residual estimator to compare the gap with."""

from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ..adapt.formulation import Formulated, data_of
from ..adapt.model.problem import Problem
from ..adapt.results.result import Result
from ..data import Field, LevelData, as_differentiable, as_expression, as_tensor, derivative
from ..forms import Measures
from ..mesh import Domain, Meshlike
from ..quadrature import Pieces
from ..solvers import Minimisation
from ..spaces import CellField, differentiate, rule
from ..support import Expr, InputError, anywhere, check_kind, check_number, deep_recursion, lengths
from .arguments import as_grid, linear_field
from .energies import discrete_energies, integral, integral_over, integrands, posed, value_of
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


def _posed_for(problem: Problem, result: Result) -> tuple[Formulated, LevelData]:
    problem, data = posed(problem, _domain_of(result))
    if data.shape != result.u.ufl_shape:
        raise InputError(f"the result is of another problem, {result.problem}")
    return problem, data


def _young(problem: Formulated, on: Measures, v: Expr, y: Expr, t: Expr | None = None) -> float:
    """The integral of the Fenchel–Young terms of v against y, and against t = div y + f."""
    data, own = on.data, problem._on(on)
    on_cells = {name: getattr(own, name) for name, slot in own._slots().items() if not slot.on}
    t = ufl.div(y) + on_cells.get("f", 0) if t is None else t
    inside = integral_over(on, problem._densities(data, **on_cells).young(v, ufl.grad(v), t, y))
    acting = data.boundary.contact
    if data.reaction is not None:
        acting = acting | (data.reaction.robin_means[0] > 0)
    if not anywhere(on.grid.comm, acting):
        return inside
    difference = integrands(own._energy(v, on) - own._dual_energy(y, on), "exterior_facet")
    return inside + integral_over(on, difference + v * ufl.dot(y, on.n), acting)


@deep_recursion()
def total_error(problem: Problem, result: Result, u: Field) -> float:
    """ρ², the sum of the Bregman distances from a result's v to u and from its y to the exact flux.

    With cell-wise constant f and g, it equals the gap.
    """
    problem, data = _posed_for(problem, result)
    on, d, v, y = Measures(data), problem._densities(data), result.u, result.z
    u, own = as_differentiable(data.grid, u, "u", data.shape), problem._on(on)
    if problem._MAY_JUMP:  # The energy of u, whose jumps no quadrature sees, cancels from the sum.
        return value_of(own._energy(v, on) - own._dual_energy(y, on), on)
    if problem._HAS_CONES:  # A multiplier is no function of u at a point, and may be a measure.
        primal = value_of(own._energy(v, on) - own._energy(u, on), on)
    else:
        t = derivative(d.psi, u) if d.psi else 0
        primal = _young(problem, on, v, derivative(d.phi, ufl.grad(u)), t)
    return primal + _young(problem, on, u, y)


class APriori(NamedTuple):
    """The two sides of the a priori identity, which agree to the accuracy of the solve."""

    discrete_error: float
    interpolation_gap: float


@deep_recursion()
def a_priori_identity(
    problem: Problem, result: Result, u: Field, z: Field | None = None
) -> APriori:
    """Compare the discrete error of the interpolants v_h and y_h of u and z with their gap.

    The discrete error is the sum of the Bregman distances from v_h to u_cr and from y_h to the
    discrete flux. The gap I_h(v_h) − D_h(y_h) needs no discrete solution.

    Args:
        z: The exact flux; by default Dφ(∇u), unless a multiplier is a part of it.
    """
    problem, data = _posed_for(problem, result)
    grid, u = data.grid, as_differentiable(data.grid, u, "u", data.shape)
    if z is None and problem._FLUX_HAS_MULTIPLIER:
        raise InputError(
            f"the flux of {type(problem).__name__} does not follow from ∇u alone; give it as z"
        )
    z = derivative(problem._densities(data).phi, ufl.grad(u)) if z is None else z
    y = interpolated_flux(grid, as_expression(grid, z, "z", (*data.shape, grid.dim)), "z").field
    v_h, on = cr_interpolant(u, result.domain), Measures(data, is_discrete=True)
    distances = _young(problem, on, v_h, result.z) + _young(problem, on, result.u_cr, y)
    primal, dual = discrete_energies(problem, v_h, y, result.domain)
    return APriori(distances, primal - dual)


@deep_recursion()
def conforming_solution(problem: Problem, mesh: Meshlike) -> fem.Function:
    """The minimiser among continuous piecewise linear functions, for the data's means."""
    data = data_of(problem, mesh)
    if problem._IS_VECTOR:
        raise InputError(
            f"piecewise linear functions lock for {type(problem).__name__}; the conforming "
            "solution of a stable element is solve(problem, mesh, max_levels=1).u"
        )
    problem._check(data)
    data = problem._prepare(data)
    with ExitStack() as resources:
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
