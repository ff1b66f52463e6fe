"""The obstacle problem."""

from dataclasses import dataclass

from ufl import Form, div, dot, grad, inner

from cr_rt_duality.adapt.formulation import Formulated
from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    above_obstacle,
    check_has_minimum,
    check_obstacle,
    obstacle_values,
    room_above_obstacle,
    with_multiplier,
)
from cr_rt_duality.bounds import Bounds, quadratic_bounds
from cr_rt_duality.data import Data, Functional, LevelData, datum
from cr_rt_duality.forms import Discretisation, Forms, Measures
from cr_rt_duality.solvers import Minimisation, minimise_above_obstacle
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr


@dataclass(frozen=True, kw_only=True, eq=False)
class Obstacle(Formulated[Flux], LoadedProblem[Flux]):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over v ≥ chi.

    At degree 1 the discrete constraint is on the cell means. With its multiplier λ ≥ 0, the flux is
    z = ∇u_cr − (f_h + λ) (x − x_T) / d, and the gap is ½ ‖∇v − z‖² + (λ, v − chi).

    The result has the fields `multiplier` and `contact`.

    Attributes:
        chi: The obstacle: continuous, and not above u_D on the Dirichlet boundary.
    """

    chi: Data = datum()

    def _phi(self, r: Expr) -> Expr:
        return inner(r, r) / 2

    def _phi_star(self, s: Expr) -> Expr:
        return inner(s, s) / 2

    def _psi(self, v: Expr) -> Expr:
        return 0 * v  # Infinite below chi.

    def _psi_star(self, t: Expr) -> Expr:
        return t * self.chi  # Infinite for t > 0.

    def _constraint(self, v: Expr) -> Expr:
        """Nowhere negative."""
        return v - self.chi

    def _energy(self, v: Expr, on: Measures) -> Form:
        return (self._phi(grad(v)) - self.f * v) * on.dx - self.g * v * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For div y + f ≤ 0, and y·n = g on the Neumann boundary."""
        inside = self._phi_star(y) + self._psi_star(div(y) + self.f)
        return dot(y, on.n) * self.u_D * on.ds_D - inside * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """On each cell, λ ≥ 0 and Π_h u ≥ χ_h, and one of the two is an equality."""
        (u, lam), (v, mu) = on.unknowns()
        dphi, dpsi = grad(u), -self.f - lam
        residual = (inner(dphi, grad(v)) + dpsi * v) * on.dx - self.g * v * on.ds_N
        give = on.regularisation([1e-8]) * lam  # It keeps rounding from choosing the active set.
        residual += (self._constraint(u) / on.h**2 + give) * mu * on.dx
        return on.forms(residual, dphi, dpsi, least_multiplier=0)

    # The steps of a level.

    _ADMISSIBILITY = "to take the Dirichlet values and lie above chi"
    _HAS_CONES = True
    _CONSTANT = "bounded below"
    _MOVING = "u_D", "chi"

    def _room(self, Q: Functional) -> float:
        assert Q.through is not None
        return room_above_obstacle(Q.data["chi"], Q.data.u_D, Q.through)

    def _check(self, data: LevelData) -> None:
        check_obstacle(data["chi"], data.u_D)
        check_has_minimum(data.load)

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        nodal = obstacle_values(data.grid, data["chi"], data.grid.lagrange(task.degree))
        return minimise_above_obstacle(task, data["chi"], nodal)

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        v = above_obstacle(found.v, data["chi"], data.u_D, "chi" in data.replaced)
        return Pair(v, with_multiplier(found, v.height, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        assert pair.y.source is not None
        slack = -pair.y.source * pair.v.height
        return quadratic_bounds(pair, data.load, self._phi, slack=slack)
