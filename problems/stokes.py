"""Stokes flow."""

from dataclasses import dataclass, replace
from functools import partial

from ufl import Form, Identity, div, dot, grad, inner

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    continuous,
    dirichlet_flows,
    equilibrate,
    incompressible,
)
from cr_rt_duality.bounds import Bounds, linear_bounds, with_boundary_rest
from cr_rt_duality.data import Data, LevelData, datum, trace_of
from cr_rt_duality.forms import Discretisation, Forms, Measures
from cr_rt_duality.solvers import Minimisation, load_potential, minimise_stokes, nearest_flow
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr, deviator


@dataclass(frozen=True, kw_only=True, eq=False)
class Stokes(Formulated[Flux], LoadedProblem[Flux]):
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

    def _phi(self, r: Expr) -> Expr:
        return inner(self.viscosity * r, r) / 2  # Infinite unless tr r = 0.

    def _phi_star(self, s: Expr) -> Expr:
        return inner(deviator(s), deviator(s)) / (2 * self.viscosity)

    def _constraint(self, v: Expr) -> Expr:
        """Zero everywhere."""
        return div(v)

    def _energy(self, v: Expr, on: Measures) -> Form:
        return (self._phi(grad(v)) - inner(self.f, v)) * on.dx - inner(self.g, v) * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For div y = −f, and y n = g on the Neumann boundary."""
        return inner(dot(y, on.n), self.u_D) * on.ds_D - self._phi_star(y) * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """The pressure p is the multiplier of the constraint."""
        (u, p), (v, q) = on.unknowns()
        dphi, dpsi = self.viscosity * grad(u) - p * Identity(len(u)), -self.f
        residual = (inner(dphi, grad(v)) + inner(dpsi, v)) * on.dx - inner(self.g, v) * on.ds_N
        residual -= self._constraint(u) * q * on.dx
        return on.forms(residual, dphi, dpsi)

    # The steps of a level.

    _ADMISSIBILITY = "to take the Dirichlet values and be divergence-free"
    _IS_VECTOR = _IS_LINEAR = _FLUX_HAS_MULTIPLIER = True

    def _check(self, data: LevelData) -> None:
        trace_of(data.u_D, data.grid.p1)
        dirichlet_flows(data.u_D)

    def _prepare(self, data: LevelData) -> LevelData:
        q = load_potential(data["f"], data.on_boundary("g"))
        return replace(data, potential=None if q is None else continuous(q))

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        return minimise_stokes(task, data["viscosity"], lambda: replace(data, potential=None).load)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = incompressible(found.v, data.u_D, partial(nearest_flow, task, data["viscosity"]))
        stress = data.load.plus_pressure(found.y, 1)
        return Pair(v, equilibrate(stress, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        nu, least, stress = data["viscosity"], data.infimum("viscosity"), pair.y.flux
        densities, shear = self._densities(data), deviator(stress.field)
        bounds = linear_bounds(pair, data.load, densities, nu, least, shear=shear)
        bounds = replace(bounds, y=data.load.plus_pressure(stress, -1))
        return with_boundary_rest(bounds, pair, data.load, data.u_D, nu, least)
