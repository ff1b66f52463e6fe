"""Stokes flow."""

from dataclasses import dataclass, replace

import numpy as np
import ufl

from cr_rt_duality.adapt.level import Level
from cr_rt_duality.adapt.problem import LoadedProblem, Solution
from cr_rt_duality.admissible.equilibrium import equilibrate
from cr_rt_duality.bounds.convex import Bounds, quadratic_bounds
from cr_rt_duality.data.coefficient import infimum
from cr_rt_duality.data.datum import Data, Shape, datum
from cr_rt_duality.data.densities import dirichlet_density
from cr_rt_duality.data.means import cell_means, facet_means
from cr_rt_duality.data.trace import Trace
from cr_rt_duality.solvers.conforming_stokes import conforming_velocity
from cr_rt_duality.solvers.potential import potential
from cr_rt_duality.solvers.relax import relaxed
from cr_rt_duality.solvers.saddle import divergence_error, solve_stokes, stress_jets
from cr_rt_duality.solvers.stretching import averaging_is_poor
from cr_rt_duality.spaces.fields import CellField, ContinuousField
from cr_rt_duality.spaces.flux import Flux, dual_jets, marini
from cr_rt_duality.spaces.jets import Jets
from cr_rt_duality.spaces.solenoidal import divergence_free
from cr_rt_duality.spaces.transfer import (
    cr_interpolant,
    elevated,
    node_average,
    with_facet_means,
    without_mean,
)
from cr_rt_duality.support.errors import InputError
from cr_rt_duality.support.expressions import Expr
from cr_rt_duality.support.parallel import anywhere, total
from cr_rt_duality.support.timing import stage


def _without_net_inflow(level: Level, u: np.ndarray) -> np.ndarray:
    """Refuse inflow into an enclosed domain, or take off what is only quadrature error."""
    grid = level.grid
    if anywhere(level.comm, level.neumann):
        return u
    normals = -grid.dim * grid.volumes * grid.gradients * grid.exterior
    inflow = -total(level.comm, grid.cr.local(u) * normals)
    error = (
        facet_means(grid, level.boundary_data("u_D"), "u_D")[1]
        + 1e-12 * Trace(level, "u_D", grid.p1).size
    )
    if abs(inflow) > total(level.comm, error * grid.facet_measures * grid.exterior):
        raise InputError(
            f"u_D has a net inflow of {inflow:.6g} through a boundary that is all Dirichlet, "
            "which no divergence-free velocity has; balance it, or leave an outlet out of "
            "dirichlet"
        )
    return u + grid.cr.sum(normals) * inflow / total(level.comm, normals**2)


def _conforming(level: Level, v: ContinuousField, means: np.ndarray) -> ContinuousField:
    """The velocity with the interpolant of u_D on the boundary, and with these facet means."""
    v = elevated(v, max(v.degree, level.grid.dim))
    trace = Trace(level, "u_D", v.nodes)
    if any(anywhere(level.comm, piece.curved) for piece in trace.pieces):
        level.projected.add("u_D")
    return with_facet_means(v.with_nodal(np.where(trace.on, trace.nodal, v.nodal)), means)


def _pressing(level: Level) -> Flux:
    """q I, for the potential q of the load."""
    assert level.load.potential is not None
    identity = np.eye(level.grid.dim)[..., None, None]
    return Flux.split(CellField(level.grid, identity * level.load.potential.coefficients))


@dataclass(frozen=True, kw_only=True, eq=False)
class Stokes(LoadedProblem):
    """Minimise ∫ viscosity/2 |∇v|² − (f, v) − (g, v) over div v = 0.

    The stress is z = ν ∇u_cr − p I − f_h ⊗ (x − x_T) / d, and the gap is ∫ |ν ∇v − dev z|² / 2ν.
    The velocity v is continuous and pointwise divergence-free: the node average, with bubbles that
    restore the facet means, relaxed, and with a correction on each cell's barycentric split. A
    gradient in f, such as gravity, goes straight into the pressure.

    The result has the field `pressure`, with mean zero if the whole boundary is Dirichlet.

    Attributes:
        viscosity: ν, a positive scalar.
    """

    viscosity: Data = datum(1, above=0)
    _ADMISSIBILITY = "to take the Dirichlet values and be divergence-free"

    def _shape(self, dim: int) -> Shape:
        return (dim,)

    def _check(self, level: Level) -> None:
        infimum(level, "viscosity")
        Trace(level, "u_D", level.grid.p1)

    def _potential(self, level: Level) -> ContinuousField | None:
        return potential(level)

    def _viscosity(self, level: Level) -> np.ndarray:
        return cell_means(level.grid, level.data("viscosity"), "viscosity", rtol=1e-3)[0]

    def _solve(self, level: Level) -> Solution:
        grid, load, viscosity, jets = (
            level.grid,
            level.load,
            self._viscosity(level),
            Jets(level.grid),
        )
        start, force = (
            _without_net_inflow(level, level.start()),
            grid.cr.sum(jets.of_load(load.means, load.outflow)),
        )
        u_cr, pressure, iterations = solve_stokes(
            level, viscosity, start, force, level.setting.options
        )
        z = marini(
            grid, dual_jets(-load.means, stress_jets(jets.of(u_cr), viscosity, pressure)[:, 1:])
        )
        u_cr = without_mean(grid, u_cr) if level.is_pinned else u_cr
        with stage("estimate"):
            average = node_average(grid, u_cr, viscosity)
            v = relaxed(_conforming(level, average, u_cr), z, viscosity, level.dirichlet)
        if averaging_is_poor(level, u_cr, average, viscosity):
            v = conforming_velocity(level, v, viscosity)
        if load.potential is not None:
            z = z.plus(level.remember("pressing", _pressing), -1)
            pressure = pressure + load.potential.coefficients.mean(axis=0)
        return Solution(u_cr, v, z, iterations, {"pressure": pressure})

    def _bound(self, level: Level, v: ContinuousField, y: Flux) -> Bounds:
        modulus = infimum(level, "viscosity")
        static = None if level.load.potential is None else level.remember("pressing", _pressing)
        nu, u = level.data("viscosity"), self._admissible(level, v)
        z = equilibrate(level, y if static is None else y.plus(static))

        def density(r: Expr) -> Expr:
            return nu * dirichlet_density(r)

        gap = density(ufl.grad(u) - ufl.dev(z.flux.field) / nu)
        bounds = quadratic_bounds(level, u, z, density, gap, modulus)
        return bounds if static is None else replace(bounds, y=z.flux.plus(static, -1))

    def _admissible(self, level: Level, v: ContinuousField) -> Expr:
        grid = level.grid
        boundary = _without_net_inflow(level, level.start())
        means = np.where(grid.cr.closure(level.dirichlet), boundary, cr_interpolant(v))
        if divergence_error(level, means) > 200:
            # A velocity from elsewhere: take the nearest facet means that conserve mass.
            jets, viscosity = Jets(grid), self._viscosity(level)
            own = grid.cr.sum(jets.tested(stress_jets(jets.of(means), viscosity, 0 * viscosity)))
            means = solve_stokes(level, viscosity, means, own, {})[0]
        return divergence_free(_conforming(level, v, means))
