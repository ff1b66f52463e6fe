"""Projections, quasi-interpolants and the two Marini formulas, for scalar and vector fields."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients

from ..data import Field, Shape, as_expression
from ..data.measure import means
from ..mesh import Grid, Meshlike
from ..spaces import CellField, Flux
from ..spaces.dual import flux
from ..support import Expr, InputError, deep_recursion, largest, substituted
from .arguments import as_grid, linear_field

_ACCURACY = 1e-12


def means_on_cells(grid: Grid, field: Field, name: str, shape: Shape | None = None) -> np.ndarray:
    """Π_h of a field, as an array."""
    return means.cell_means(grid, as_expression(grid, field, name, shape), name, _ACCURACY)[0]


def means_on_facets(grid: Grid, field: Field, name: str) -> np.ndarray:
    """π_h of a field from within each cell, as an array."""
    pieces = [(np.ones((grid.dim + 1, grid.size), bool), as_expression(grid, field, name))]
    return means.facet_means(grid, pieces, name, _ACCURACY)[0]


@deep_recursion()
def cell_projection(v: Field, mesh: Meshlike) -> fem.Function:
    """Π_h v: the piecewise constant function with the same cell means."""
    grid = as_grid(mesh)
    return CellField.constant(grid, means_on_cells(grid, v, "v")).function()


@deep_recursion()
def cr_interpolant(v: Field, mesh: Meshlike) -> fem.Function:
    """The Crouzeix–Raviart function with the same facet means. Its gradient is Π_h ∇v.

    Where v jumps, the mean of both sides counts.
    """
    grid = as_grid(mesh)
    return grid.cr.function(grid.facet_average(means_on_facets(grid, v, "v")))


@deep_recursion()
def facet_projection(v: Field, mesh: Meshlike) -> np.ndarray:
    """π_h v: the means over the facets, by DOLFINx's facet numbers along the first axis."""
    grid, function = as_grid(mesh), cr_interpolant(v, mesh)
    facets = grid.mesh.topology.connectivity(grid.dim, grid.dim - 1).array
    values = function.x.array.reshape(-1, *function.ufl_shape)
    means = np.empty_like(values)
    means[facets] = values[function.function_space.dofmap.list.ravel()]
    return means


def interpolated_flux(grid: Grid, y: Field, name: str) -> Flux:
    """The Raviart–Thomas interpolant, in the package's own form."""
    y = as_expression(grid, y, name)
    if y.ufl_shape[-1:] != (grid.dim,):
        raise InputError(
            f"the last axis of {name} must have length {grid.dim}; its shape is {y.ufl_shape}"
        )
    normal = ufl.dot(y, ufl.FacetNormal(grid.mesh))
    outflow = means_on_facets(grid, normal, name) * grid.map.facet_measures
    return Flux(grid, outflow).joined(np.array(False))


@deep_recursion()
def rt_interpolant(y: Field, mesh: Meshlike) -> Expr:
    """The Raviart–Thomas function with the same facet fluxes. Its divergence is Π_h div y.

    For a matrix field, it is a tensor of one function a row.
    """
    return interpolated_flux(as_grid(mesh), y, "y").function()


@deep_recursion()
def node_average(v: fem.Function, weights: Field = 1) -> fem.Function:
    """The Lagrange function with the weighted mean of a Crouzeix–Raviart one at each vertex."""
    field = linear_field(v, "CR")
    shares, nodes = means_on_cells(field.grid, weights, "weights", ()), field.grid.p1
    return nodes.function(nodes.mean(field.coefficients, shares))


def _check_continuity(
    grid: Grid, jumps: np.ndarray, sizes: np.ndarray, what: str, noise: Callable[[], float] = float
) -> None:
    worst = largest(grid.comm, np.abs(jumps[..., grid.facet_sharing == 2]))
    size = largest(grid.comm, np.abs(sizes))
    if worst > 1e-6 * size and worst > noise():
        raise InputError(
            f"{what} jump by {worst / size:.1e} of their size: the arguments are not those of a "
            "discrete solution"
        )


def _shaken(expression: Expr) -> Expr:
    """The expression with the last digits of its functions changed."""
    functions = [f for f in extract_coefficients(expression) if isinstance(f, fem.Function)]
    copies = {function: function.copy() for function in functions}
    for values in (function.x.array for function in copies.values()):
        values *= 1 + 1e-12 * np.cos(np.arange(len(values)))
    return substituted(expression, copies)


def _pair(grid: Grid, values: Field, slopes: Field, names: tuple[str, str]) -> np.ndarray:
    value, slope = means_on_cells(grid, values, names[0]), means_on_cells(grid, slopes, names[1])
    if slope.shape[:-1] != (*value.shape[:-1], grid.dim):
        raise InputError(f"{names[1]} must have the shape of {names[0]}, followed by {grid.dim}")
    return flux.dual_jets(value, slope)


@deep_recursion()
def marini(dphi: Field, dpsi: Field, mesh: Meshlike) -> Expr:
    """The discrete dual solution Dφ_h + Dψ_h ⊗ (x − x_T) / d, in the Raviart–Thomas space.

    Args:
        dphi: Dφ_h(∇_h u_cr); for the Poisson problem, the gradient.
        dpsi: Dψ_h(Π_h u_cr); for a load, −f.
    """
    grid = as_grid(mesh)
    names = "dpsi", "dphi"
    z = flux.marini(grid, _pair(grid, dpsi, dphi, names))

    def noise() -> float:
        """Where u is nearly a constant, a solver's rounding errors are all of the flux."""
        given = (_shaken(as_expression(grid, e, n)) for e, n in ((dpsi, "dpsi"), (dphi, "dphi")))
        other = flux.marini(grid, _pair(grid, next(given), next(given), names))
        return largest(grid.comm, np.abs(other.outflow - z.outflow))

    _check_continuity(grid, grid.cr.sum(z.outflow), z.outflow, "the normal components", noise)
    return z.joined(np.array(False)).function()


@deep_recursion()
def inverse_marini(dphi_star: Field, mean: Field, mesh: Meshlike) -> fem.Function:
    """The discrete primal solution mean + Dφ_h* (x − x_T), in the Crouzeix–Raviart space.

    Args:
        dphi_star: Dφ_h*(Π_h z); for the Poisson problem, the flux.
        mean: Dψ_h*(div z); for a load, the multiplier of the constraint div z = −f_h.
    """
    grid = as_grid(mesh)
    jets = _pair(grid, mean, dphi_star, ("mean", "dphi_star"))
    steps = np.einsum("...kn,kin->...in", jets[..., 1:, :], grid.map.centred_corners)
    local = jets[..., :1, :] - steps / grid.dim
    u = grid.facet_average(local)
    _check_continuity(grid, grid.cr.sum(np.abs(local - grid.cr.local(u))), local, "the facet means")
    return grid.cr.function(u, "u_cr")
